"""Puts back the packet that FFmpeg holds until the file's end when the video's PID changes."""

from collections.abc import Iterator
from contextlib import suppress
from types import SimpleNamespace
from typing import Any

import av

from gpuvivid.errors import MediaError
from gpuvivid.media.source import Part, SourceFile, WatchedFile
from gpuvivid.media.video.container import open_container


def _pid_at(file: SourceFile, position: int) -> int:
    header = file.read_at(position, 8)
    at = 0 if header[:1] == b"G" else 4  # M2TS
    return int.from_bytes(header[at + 1 : at + 3]) & 0x1FFF


def _last_packets(file: SourceFile, after: Any, before: Any) -> Iterator[Any]:
    with (
        WatchedFile(Part(file, after.pos, before.pos - after.pos)) as between,
        suppress(MediaError, av.error.FFmpegError, IndexError),
        open_container(between, "mpegts") as part,
    ):
        for packet in part.demux(video=0):
            if (
                packet.size
                and packet.dts is not None
                and (packet.dts - after.dts - 1) % 2**33 < 2**20
            ):
                packet.stream = after.stream
                yield packet


def in_file_order(packets: Iterator[Any], file: SourceFile, video: int) -> Iterator[Any]:
    last, has_changed = None, False
    for packet in packets:
        if packet.stream_index == video and packet.pos is not None and packet.dts is not None:
            if last and packet.pos < last.pos and has_changed:
                continue
            if last and packet.is_keyframe and _pid_at(file, packet.pos) != _pid_at(file, last.pos):
                has_changed = True
                yield from _last_packets(file, last, packet)
            last = SimpleNamespace(pos=packet.pos, dts=packet.dts, stream=packet.stream)
        yield packet
