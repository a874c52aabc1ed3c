"""Puts back the packet that FFmpeg holds until the file's end when the video's PID changes."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import av

from gpuvivid.errors import MediaError
from gpuvivid.media.source import Part, SourceFile, WatchedFile
from gpuvivid.media.video.container import Packet, open_container

_PID_MASK = 0x1FFF
_TIMESTAMP_WRAP = 2**33
_MAX_DTS_GAP = 2**20
"""About 12 seconds of the 90 kHz clock."""


class _PacketPlace(NamedTuple):
    """Where a packet lay, kept because the packet's own timestamps are rewritten later."""

    pos: int
    dts: int
    stream: av.stream.Stream


def _pid_at(file: SourceFile, position: int) -> int:
    header = file.read_at(position, 8)
    at = 0 if header[:1] == b"G" else 4  # M2TS puts four bytes before the sync byte
    return int.from_bytes(header[at + 1 : at + 3]) & _PID_MASK


def _withheld_packets(file: SourceFile, after: _PacketPlace, end: int) -> Iterator[Packet]:
    """Demux the bytes from `after` to `end` on their own, and yield the later video packets."""
    with (
        WatchedFile(Part(file, after.pos, end - after.pos)) as between,
        suppress(MediaError, av.error.FFmpegError, IndexError),
        open_container(between, "mpegts") as part,
    ):
        for packet in part.demux({"video": 0}):
            if (
                packet.size
                and packet.dts is not None
                and (packet.dts - after.dts - 1) % _TIMESTAMP_WRAP < _MAX_DTS_GAP
            ):
                packet.stream = after.stream
                yield packet


def in_file_order(
    packets: Iterator[Packet], file: SourceFile, video_index: int
) -> Iterator[Packet]:
    """Yield a transport stream's packets, with those withheld at a PID change in their place."""
    last: _PacketPlace | None = None
    has_pid_changed = False
    for packet in packets:
        if packet.stream_index == video_index and packet.pos is not None and packet.dts is not None:
            if last and packet.pos < last.pos and has_pid_changed:
                continue
            if last and packet.is_keyframe and _pid_at(file, packet.pos) != _pid_at(file, last.pos):
                has_pid_changed = True
                yield from _withheld_packets(file, last, packet.pos)
            last = _PacketPlace(pos=packet.pos, dts=packet.dts, stream=packet.stream)
        yield packet
