"""Faults in a container's structure, which demuxers pass over in silence."""

import itertools
from typing import Any

from gpuvivid.media.boxes import boxes
from gpuvivid.media.source import SourceFile
from gpuvivid.media.video.ebml import element_of, elements

_SEGMENT, _CLUSTER = 0x18538067, 0x1F43B675
_EBML, _BLOCKS = 0x1A45DFA3, (0xA3, 0xA0)
_MEDIA_BOXES = (b"mdat", b"moov", b"moof")


def structural_damage(file: SourceFile, demuxer: str, thorough: bool) -> str:
    """The fault, or "". A `thorough` check reads from all through the file."""
    if demuxer.startswith("mov"):
        ends = (end for kind, _, end in boxes(file.read_at, 0, file.size) if kind in _MEDIA_BOXES)
        return cut_short(file, max(ends, default=0))
    if demuxer.startswith("matroska"):
        return _matroska(file, thorough)
    if demuxer == "avi":
        at = 0
        while (header := file.read_at(at, 8))[:4] == b"RIFF" and header[4:] != b"\xff" * 4:
            at += 8 + int.from_bytes(header[4:], "little")
        return cut_short(file, at)
    if demuxer == "mpegts":
        return _transport_stream(file)
    return ""


def cut_short(file: SourceFile, expected: int) -> str:
    if expected <= file.size:
        return ""
    return f"the file is truncated: it has {file.size:,} bytes of at least {expected:,}"


def _transport_stream(file: SourceFile) -> str:
    """A packet starts with G. M2TS puts four bytes between packets, and DVB sixteen."""
    tail = file.read_at(max(file.size - 4096, 0), 4096)
    for step in (188, 192, 204):
        for last in range(len(tail) - 1, max(len(tail) - step - 1, 4 * step), -1):
            if tail[last - 4 * step : last + 1 : step] == b"GGGGG":
                return (
                    ""
                    if last + 188 <= len(tail)
                    else "the file is truncated: it ends inside a transport packet"
                )
    return ""


def is_padding(file: SourceFile, start: int) -> bool:
    """Whether one byte fills the rest of the file."""
    filler = file.read_at(start, 1)
    return filler in (b"\0", b"\xff", b" ") and not any(
        file.read_at(at, 1 << 20).strip(filler) for at in range(start, file.size, 1 << 20)
    )


def is_joined(file: SourceFile, demuxer: str) -> bool:
    """Whether a second Matroska file follows the first, whose index then covers only a part."""
    parts = (
        itertools.islice(elements(file.read_at, 0, file.size), 3) if demuxer == "matroska" else ()
    )
    return sum(name == _EBML for name, _, _ in parts) > 1


def _has_cluster(file: SourceFile, start: int) -> bool:
    places = range(start, file.size, 1 << 20)
    return any(_CLUSTER.to_bytes(4) in file.read_at(at, (1 << 20) + 3) for at in places)


def _matroska(file: SourceFile, thorough: bool) -> str:
    at, end, is_sized = 0, file.size, False
    while at < end:
        element = element_of(file.read_at(at, 12))
        name, length, size = element or (0, 0, None)
        if not element or at + length + (size or 0) > file.size:
            if name in (_SEGMENT, _CLUSTER, *_BLOCKS):
                return cut_short(file, at + length + (size or 0))
            # A recording that states no size has lost nothing if no pictures follow.
            is_lost = is_sized or not at or _has_cluster(file, at)
            return f"the container is damaged at byte {at:,}" if is_lost else ""
        at += length
        if name == _SEGMENT:
            if not thorough and size is not None:
                break
            end, is_sized = (end, False) if size is None else (at + size, True)
        at += 0 if name in (_SEGMENT, _CLUSTER) else size or 0
    return ""


def index_damage(file: SourceFile, demuxer: str, stream: Any) -> str:
    index = stream.index_entries
    if demuxer != "mov" or not len(index):
        return ""
    last = index[len(index) - 1]
    return cut_short(file, last.pos + last.size)
