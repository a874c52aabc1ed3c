"""Where a file's bytes are, and what kind of file they make."""

import os
import stat
from typing import NamedTuple

from gpuvivid.errors import MediaError

MOST_STILL_PIXELS = 400_000_000
MOST_FRAME_PIXELS = 16384 * 8640
MOST_STILL_BYTES = 1 << 32

MEDIA_EXTENSIONS = frozenset(
    """jpg jpeg jpe jfif png apng tif tiff webp avif heic heif hif gif bmp exr hdr pic mp4 m4v mov
    mkv webm avi flv ts mts m2ts mpg mpeg m2v vob mxf wmv asf ogv nut y4m ivf obu h264 264 h265 265
    hevc 3gp mjpeg mjpg dv jxl jp2 ppm pgm pnm tga psd dpx dng cr2 cr3 nef arw raf""".split()
)


class NoPictureError(MediaError):
    """The file is sound, but holds nothing to look at."""


class UnknownFormatError(MediaError):
    """The content is no kind of media that is read."""


class Source(NamedTuple):
    """A file, or a member of a tar shard."""

    path: str
    offset: int = 0
    size: int | None = None


class SourceFile:
    """The source's bytes."""

    def __init__(self, source: Source) -> None:
        self._descriptor = os.open(source.path, os.O_RDONLY | os.O_NONBLOCK)
        status = os.fstat(self._descriptor)
        self._offset = source.offset
        self.size = status.st_size if source.size is None else source.size
        if not stat.S_ISREG(status.st_mode):
            self.close()
            kind = "a folder" if stat.S_ISDIR(status.st_mode) else "a pipe or a device"
            raise MediaError(f"it is {kind}, not a regular file")

    def read_at(self, position: int, size: int) -> bytes:
        size = min(size, self.size - position)
        return os.pread(self._descriptor, size, self._offset + position) if size > 0 else b""

    def read_all(self) -> bytes:
        if self.size > MOST_STILL_BYTES:
            raise MediaError(f"it has {self.size:,} bytes; the limit for an image is 4 GiB")
        return b"".join(self.read_at(at, 1 << 30) for at in range(0, self.size, 1 << 30))

    def close(self) -> None:
        if self._descriptor >= 0:
            os.close(self._descriptor)
        self._descriptor = -1


def check_size(width: int, height: int, limit: int = MOST_STILL_PIXELS) -> None:
    if width * height > limit:
        raise MediaError(f"it is {width}x{height}; the limit is {limit // 10**6} megapixels")
    if width <= 0 or height <= 0:
        raise MediaError(f"its header gives the size {width}x{height}")


_SIGNATURES = {
    b"\xff\xd8\xff": "jpeg",
    b"\x89PNG\r\n\x1a\n": "png",
    b"GIF87a": "gif",
    b"GIF89a": "gif",
    b"II*\0": "tiff",
    b"MM\0*": "tiff",
    b"II+\0": "tiff",
    b"MM\0+": "tiff",
    b"v/1\x01": "exr",
    b"#?RADIANCE": "radiance",
    b"#?RGBE": "radiance",
    b"\x1aE\xdf\xa3": "matroska",
}


def sniff(head: bytes) -> str:
    """The kind of file that starts with these bytes, or "" if that is for FFmpeg to tell."""
    for signature, kind in _SIGNATURES.items():
        if head.startswith(signature):
            return kind
    if head[:4] == b"RIFF":
        return "webp" if head[8:12] == b"WEBP" else "riff"
    if head[:2] == b"BM" and head[14:18] in (
        bytes([n, 0, 0, 0]) for n in (12, 40, 52, 56, 64, 108, 124)
    ):
        return "bmp"
    if head[4:8] == b"ftyp":
        brands = {head[i : i + 4] for i in range(8, min(int.from_bytes(head[:4]), len(head)), 4)}
        if b"avis" not in brands and brands & {b"avif", b"heic", b"heix", b"mif1"}:
            return "avif" if b"avif" in brands else "heic"
    return "mp4" if head[4:8] in (b"ftyp", b"moov", b"mdat", b"wide", b"styp") else ""
