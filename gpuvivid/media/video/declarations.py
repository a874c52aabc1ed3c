"""Reads what MP4, MOV and Matroska headers say of a track, and PyAV does not pass on."""

import itertools
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import av

from gpuvivid.media.boxes import NO_MARGINS, Box, Margins, boxes, clean_aperture
from gpuvivid.media.source import SourceFile
from gpuvivid.media.video import ebml
from gpuvivid.media.video.damage import TS_PACKET_BYTES, TS_SYNC_BYTE

ENCRYPTED = "it is encrypted, so its pictures cannot be read"
_ENCRYPTION_PATH = ebml.CONTENT_ENCODINGS, ebml.CONTENT_ENCODING, ebml.CONTENT_ENCRYPTION
_ENCRYPTED_SAMPLE_ENTRIES = (b"encv", b"drmi")
_STSD_HEADER_BYTES = 8
_SAMPLE_ENTRY_BYTES = 78
_TS_SCRAMBLED_BIT = 0x80


class TrackHeader(NamedTuple):
    """A video track's declared crop, and whether it is encrypted."""

    margins: Margins = NO_MARGINS
    is_encrypted: bool = False


class _Span(NamedTuple):
    """A range of a file's bytes."""

    start: int
    end: int


def read_track_header(file: SourceFile, demuxer: str, stream: av.VideoStream) -> TrackHeader:
    """Read a stream's header from an MP4, MOV or Matroska file. Others give the defaults."""
    codec = stream.codec_context
    if demuxer == "mov":
        return _mp4_track_header(file, stream.id, codec.width, codec.height)
    if demuxer == "matroska":
        video_number = [s.index for s in stream.container.streams.video].index(stream.index)
        return _matroska_track_header(file, video_number)
    return TrackHeader()


def why_unplayable(file: SourceFile) -> str:
    """Explain a file that gives no picture if it is encrypted or part of a stream, or return ""."""
    head = file.read_at(0, 64 * TS_PACKET_BYTES)
    if head[:4] == ebml.CLUSTER.to_bytes(4):
        return "it is one segment of a DASH stream; join it to its initialisation segment"
    if set(head[::TS_PACKET_BYTES]) == set(TS_SYNC_BYTE):
        scrambled = [flags for flags in head[3::TS_PACKET_BYTES] if flags & _TS_SCRAMBLED_BIT]
        if len(scrambled) > 8:
            return ENCRYPTED
    walk = partial(boxes, file.read_at)
    types = {box.type for box in itertools.islice(walk(0, file.size), 16)}
    if b"moof" in types and b"moov" not in types:
        return "it is one segment of a DASH or HLS stream; join it to its initialisation segment"
    is_fragmented = b"moov" in types and any(_find(walk, _whole(file), b"moov", b"mvex"))
    if is_fragmented and b"mdat" not in types:
        return "it is the initialisation segment of a DASH or HLS stream, and holds no frames"
    return ""


def _whole(file: SourceFile) -> _Span:
    return _Span(start=0, end=file.size)


def _find(
    walk: Callable[[int, int], Iterator[Box | ebml.Element]], span: _Span, *path: bytes | int
) -> Iterator[_Span]:
    """Yield the content of each box or element at this path of types or IDs inside `span`."""
    if not path:
        yield span
        return
    for name, start, end in walk(span.start, span.end):
        if name == path[0]:
            yield from _find(walk, _Span(start=start, end=min(end, span.end)), *path[1:])
            if name in (b"moov", ebml.TRACKS):  # a file has only one
                return
        elif name == ebml.CLUSTER:  # the headers are over
            return


def _mp4_track_header(file: SourceFile, track_id: int, width: int, height: int) -> TrackHeader:
    walk = partial(boxes, file.read_at)
    for track in _find(walk, _whole(file), b"moov", b"trak"):
        if track_id not in (_track_id(file, tkhd) for tkhd in _find(walk, track, b"tkhd")):
            continue
        for stsd in _find(walk, track, b"mdia", b"minf", b"stbl", b"stsd"):
            entries = list(itertools.islice(walk(stsd.start + _STSD_HEADER_BYTES, stsd.end), 8))
            if any(entry.type in _ENCRYPTED_SAMPLE_ENTRIES for entry in entries):
                return TrackHeader(is_encrypted=True)
            if not entries:
                continue
            extensions = _Span(start=entries[0].start + _SAMPLE_ENTRY_BYTES, end=entries[0].end)
            if clap := next(_find(walk, extensions, b"clap"), None):
                margins = clean_aperture(file.read_at(clap.start, 32), width, height)
                return TrackHeader(margins=margins)
    return TrackHeader()


def _track_id(file: SourceFile, tkhd: _Span) -> int:
    content = file.read_at(tkhd.start, 24)
    has_64_bit_times = content[:1] == b"\1"
    return int.from_bytes(content[20:24] if has_64_bit_times else content[12:16])


def _matroska_track_header(file: SourceFile, video_number: int) -> TrackHeader:
    walk = partial(ebml.elements, file.read_at)
    tracks = _find(walk, _whole(file), ebml.SEGMENT, ebml.TRACKS, ebml.TRACK_ENTRY)
    videos = [(track, video) for track in tracks for video in _find(walk, track, ebml.VIDEO)]
    if video_number >= len(videos):
        return TrackHeader()
    track, video = videos[video_number]
    values = {
        element.id: int.from_bytes(file.read_at(element.start, min(element.end - element.start, 8)))
        for element in walk(video.start, video.end)
    }
    margins = Margins(
        top=values.get(ebml.PIXEL_CROP_TOP, 0),
        bottom=values.get(ebml.PIXEL_CROP_BOTTOM, 0),
        left=values.get(ebml.PIXEL_CROP_LEFT, 0),
        right=values.get(ebml.PIXEL_CROP_RIGHT, 0),
    )
    return TrackHeader(margins=margins, is_encrypted=any(_find(walk, track, *_ENCRYPTION_PATH)))
