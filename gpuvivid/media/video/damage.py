"""Faults in a container's structure, which demuxers pass over in silence."""

from gpuvivid.media.boxes import boxes
from gpuvivid.media.source import SourceFile

_SEGMENT, _CLUSTER = 0x18538067, 0x1F43B675
_TRANSPORT_PACKETS = (188, 188), (188, 192), (204, 204)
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
        tail = file.read_at(max(file.size - 3 * 204, 0), 3 * 204)
        # A packet starts with G. M2TS puts four bytes before it, and DVB sixteen after it.
        if not any(set(tail[-last::-step][:3]) == {ord("G")} for last, step in _TRANSPORT_PACKETS):
            return "the file is truncated: it ends inside a transport packet"
    return ""


def cut_short(file: SourceFile, expected: int) -> str:
    if expected <= file.size:
        return ""
    return f"the file is truncated: it has {file.size:,} bytes of at least {expected:,}"


def _element(header: bytes) -> tuple[int, int, int | None] | None:
    """An EBML element's ID, the length of its header, and its size if that is known."""
    id_length = 9 - header[0].bit_length()
    if id_length > 4 or len(header) <= id_length or not header[id_length]:
        return None
    size_length = 9 - header[id_length].bit_length()
    unknown = (1 << 7 * size_length) - 1
    size = int.from_bytes(header[id_length : id_length + size_length]) & unknown
    return (
        int.from_bytes(header[:id_length]),
        id_length + size_length,
        None if size == unknown else size,
    )


def _matroska(file: SourceFile, thorough: bool) -> str:
    at, end = 0, file.size
    while at < end:
        element = _element(file.read_at(at, 12))
        if element is None:
            return f"the container is damaged at byte {at:,}"
        name, length, size = element
        at += length
        if at + (size or 0) > file.size:
            return cut_short(file, at + (size or 0))
        if name == _SEGMENT and size is not None:
            if not thorough:
                break
            end = at + size
        at += 0 if name in (_SEGMENT, _CLUSTER) else size or 0
    return ""
