"""What MP4, MOV and Matroska headers say of a track, and PyAV does not pass on."""

import itertools
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

from gpuvivid.media.boxes import boxes, clean_aperture
from gpuvivid.media.source import SourceFile
from gpuvivid.media.video.ebml import elements

_SEGMENT, _TRACKS, _TRACK, _VIDEO, _CLUSTER = 0x18538067, 0x1654AE6B, 0xAE, 0xE0, 0x1F43B675
_CROPS = 0x54BB, 0x54AA, 0x54CC, 0x54DD
_ENCRYPTION = 0x6D80, 0x6240, 0x5035
_SAMPLE_ENTRY_BYTES = 78
ENCRYPTED = "it is encrypted, so its pictures cannot be read"


class Declared(NamedTuple):
    margins: tuple[int, ...] = (0, 0, 0, 0)
    """The stored pixels that are not shown: top, bottom, left and right."""
    is_encrypted: bool = False


def declared(file: SourceFile, demuxer: str, stream: Any) -> Declared:
    codec = stream.codec_context
    if demuxer == "mov":
        return _of_boxes(file, stream.id, codec.width, codec.height)
    if demuxer == "matroska":
        place = [s.index for s in stream.container.streams.video].index(stream.index)
        return _of_elements(file, place)
    return Declared()


def _within(
    walk: Callable[[int, int], Iterator[Any]], span: tuple[int, int], *path: object
) -> Iterator[tuple[int, int]]:
    """The content of everything that lies at this path."""
    if not path:
        yield span
        return
    for name, start, end in walk(*span):
        if name == path[0]:
            yield from _within(walk, (start, min(end, span[1])), *path[1:])
            if name in (b"moov", _TRACKS):
                return
        elif name == _CLUSTER:
            return


def _of_boxes(file: SourceFile, track: int, width: int, height: int) -> Declared:
    walk = partial(boxes, file.read_at)
    for trak in _within(walk, (0, file.size), b"moov", b"trak"):
        headers = (file.read_at(start, 24) for start, _ in _within(walk, trak, b"tkhd"))
        if not any(
            int.from_bytes(h[20:] if h[:1] == b"\1" else h[12:16]) == track for h in headers
        ):
            continue
        for table, end in _within(walk, trak, b"mdia", b"minf", b"stbl", b"stsd"):
            entries = list(itertools.islice(walk(table + 8, end), 8))
            if any(name in (b"encv", b"drmi") for name, _, _ in entries):
                return Declared(is_encrypted=True)
            for _, start, stop in entries[:1]:
                for at, _ in _within(walk, (start + _SAMPLE_ENTRY_BYTES, stop), b"clap"):
                    return Declared(clean_aperture(file.read_at(at, 32), width, height))
    return Declared()


def _of_elements(file: SourceFile, place: int) -> Declared:
    walk = partial(elements, file.read_at)
    tracks = _within(walk, (0, file.size), _SEGMENT, _TRACKS, _TRACK)
    videos = [(track, video) for track in tracks for video in _within(walk, track, _VIDEO)]
    for track, video in videos[place : place + 1]:
        found = {
            name: int.from_bytes(file.read_at(a, min(b - a, 8))) for name, a, b in walk(*video)
        }
        return Declared(
            tuple(found.get(name, 0) for name in _CROPS), any(_within(walk, track, *_ENCRYPTION))
        )
    return Declared()


def why_unplayable(file: SourceFile) -> str:
    """For a file that gives no picture: what it is, if that explains it."""
    head = file.read_at(0, 188 * 64)
    if head[:4] == _CLUSTER.to_bytes(4):
        return "it is one segment of a DASH stream; join it to its initialisation segment"
    if set(head[::188]) == {0x47} and sum(flags >> 7 for flags in head[3::188]) > 8:
        return ENCRYPTED
    names = {name for name, _, _ in itertools.islice(boxes(file.read_at, 0, file.size), 16)}
    if b"moof" in names and b"moov" not in names:
        return "it is one segment of a DASH or HLS stream; join it to its initialisation segment"
    is_fragmented = (
        any(_within(partial(boxes, file.read_at), (0, file.size), b"moov", b"mvex"))
        if b"moov" in names
        else False
    )
    if is_fragmented and b"mdat" not in names:
        return "it is the initialisation segment of a DASH or HLS stream, and holds no frames"
    return ""
