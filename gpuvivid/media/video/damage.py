"""Finds faults in a container's structure, which demuxers do not report."""

import itertools

import av

from gpuvivid.media.boxes import boxes
from gpuvivid.media.source import SourceFile
from gpuvivid.media.video import ebml

TS_PACKET_BYTES = 188
TS_SYNC_BYTE = b"G"
_TS_PACKET_STRIDES = (188, 192, 204)
"""M2TS puts four bytes between packets, and DVB sixteen."""
_TS_TAIL_BYTES = 4096
_MEDIA_BOXES = (b"mdat", b"moov", b"moof")
_MEDIA_ELEMENTS = (ebml.SEGMENT, ebml.CLUSTER, ebml.SIMPLE_BLOCK, ebml.BLOCK_GROUP)
_UNKNOWN_RIFF_SIZE = b"\xff" * 4
_CHUNK_BYTES = 1 << 20


def structural_damage(file: SourceFile, demuxer: str, thorough: bool) -> str:
    """Describe a fault in the container, or return "". A `thorough` check reads all through it."""
    if demuxer.startswith("mov"):
        ends = (box.end for box in boxes(file.read_at, 0, file.size) if box.type in _MEDIA_BOXES)
        return _truncation(file, max(ends, default=0))
    if demuxer.startswith("matroska"):
        return _matroska_damage(file, thorough)
    if demuxer == "avi":
        return _avi_damage(file)
    if demuxer == "mpegts":
        return _transport_stream_damage(file)
    return ""


def index_damage(file: SourceFile, demuxer: str, stream: av.VideoStream) -> str:
    """Describe the truncation if an MP4 or MOV index points past the file's end, or return ""."""
    index = stream.index_entries
    if demuxer != "mov" or not len(index):
        return ""
    last = index[len(index) - 1]
    return _truncation(file, last.pos + last.size)


def is_padding(file: SourceFile, start: int) -> bool:
    """Return whether one filler byte fills the file from `start` to its end."""
    filler = file.read_at(start, 1)
    if filler not in (b"\0", b"\xff", b" "):
        return False
    chunks = (file.read_at(at, _CHUNK_BYTES) for at in range(start, file.size, _CHUNK_BYTES))
    return not any(chunk.strip(filler) for chunk in chunks)


def is_concatenated(file: SourceFile, demuxer: str) -> bool:
    """Return whether a second Matroska file follows the first, whose index then misses it."""
    if demuxer != "matroska":
        return False
    first_elements = itertools.islice(ebml.elements(file.read_at, 0, file.size), 3)
    return [element.id for element in first_elements].count(ebml.EBML_HEADER) > 1


def _truncation(file: SourceFile, expected_size: int) -> str:
    if expected_size <= file.size:
        return ""
    return f"the file is truncated: it has {file.size:,} bytes of at least {expected_size:,}"


def _avi_damage(file: SourceFile) -> str:
    end = 0
    while True:
        header = file.read_at(end, 8)
        if header[:4] != b"RIFF" or header[4:] == _UNKNOWN_RIFF_SIZE:
            return _truncation(file, end)
        end += 8 + int.from_bytes(header[4:], "little")


def _transport_stream_damage(file: SourceFile) -> str:
    """Find the last packet, as the last of five evenly spaced sync bytes, and check its length."""
    tail = file.read_at(max(file.size - _TS_TAIL_BYTES, 0), _TS_TAIL_BYTES)
    for stride in _TS_PACKET_STRIDES:
        for last in range(len(tail) - 1, max(len(tail) - stride - 1, 4 * stride), -1):
            if tail[last - 4 * stride : last + 1 : stride] == TS_SYNC_BYTE * 5:
                if last + TS_PACKET_BYTES <= len(tail):
                    return ""
                return "the file is truncated: it ends inside a transport packet"
    return ""


def _matroska_damage(file: SourceFile, thorough: bool) -> str:
    """Walk the elements, entering segments and clusters, until one is invalid or cut off."""
    at = 0
    end = file.size
    has_stated_size = False
    while at < end:
        header = ebml.parse_header(file.read_at(at, ebml.MAX_HEADER_BYTES))
        if header is None:
            return _invalid_element(file, at, has_stated_size)
        content_start = at + header.header_size
        content_end = content_start + (header.content_size or 0)
        if content_end > file.size:
            if header.id in _MEDIA_ELEMENTS:
                return _truncation(file, content_end)
            return _invalid_element(file, at, has_stated_size)
        if header.id == ebml.SEGMENT:
            has_stated_size = header.content_size is not None
            if has_stated_size:
                if not thorough:
                    break
                end = content_end
        at = content_start if header.id in (ebml.SEGMENT, ebml.CLUSTER) else content_end
    return ""


def _invalid_element(file: SourceFile, at: int, has_stated_size: bool) -> str:
    # A recording that states no size has lost nothing if no pictures follow.
    if has_stated_size or at == 0 or _has_cluster(file, at):
        return f"the container is damaged at byte {at:,}"
    return ""


def _has_cluster(file: SourceFile, start: int) -> bool:
    marker = ebml.CLUSTER.to_bytes(4)
    overlap = len(marker) - 1
    starts = range(start, file.size, _CHUNK_BYTES)
    return any(marker in file.read_at(at, _CHUNK_BYTES + overlap) for at in starts)
