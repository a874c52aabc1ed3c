"""PNG: pixels through libpng, and colour from its chunks."""

import struct
import zlib
from collections.abc import Iterator

import numpy as np

from gpuvivid.color.encoding import Tags, Unreadable
from gpuvivid.color.primaries import (
    BT709,
    Primaries,
    stated_primaries,
)
from gpuvivid.color.transfer import SRGB, gamma
from gpuvivid.errors import MediaError
from gpuvivid.media import cicp
from gpuvivid.media.source import MOST_FRAME_PIXELS, MOST_STILL_PIXELS, check_size
from gpuvivid.media.stills.exif import exif_orientation
from gpuvivid.media.stills.still import NO_TAGS, Notes, Still, exif_of

COLOR_CHUNKS = (b"cICP", b"sRGB", b"gAMA", b"cHRM", b"mDCV", b"cLLI")
_PIXEL_CHUNKS = (b"IHDR", b"PLTE", b"tRNS", b"IDAT")
XMP_KEY, IPTC_KEY = b"XML:com.adobe.xmp", b"Raw profile type iptc"
_END = b"\0\0\0\0IEND\xaeB`\x82"
_LARGEST_PROFILE = 1 << 24


def chunks_of(data: bytes) -> Iterator[tuple[bytes, memoryview]]:
    """Each chunk's type, and the whole chunk."""
    at, view = 8, memoryview(data)
    while at + 12 <= len(data):
        size, kind = struct.unpack_from(">I4s", data, at)
        yield kind, view[at : at + size + 12]
        at = len(data) if kind == b"IEND" else at + size + 12


def metadata(data: bytes) -> dict[bytes, bytes]:
    return {
        kind: bytes(chunk[8:-4])
        for kind, chunk in chunks_of(data)
        if kind[1:] != b"dAT" and kind != b"IDAT"
    }


def without_metadata(data: bytes) -> bytes:
    """Drop an animation's text and profile, which decoders refuse when they are long."""
    kept = (*_PIXEL_CHUNKS, b"acTL", b"fcTL", b"fdAT", b"eXIf", b"IEND")
    return b"".join([data[:8], *(chunk for kind, chunk in chunks_of(data) if kind in kept)])


def gamma_tags(file_gamma: float | None, chromaticities: tuple[float, ...] | None) -> Tags:
    transfer = None
    if file_gamma:
        transfer = SRGB if abs(file_gamma * 2.2 - 1) < 0.005 else gamma(round(1 / file_gamma, 4))
    primaries: Primaries | Unreadable | None = None
    if chromaticities:
        try:
            primaries = stated_primaries([*chromaticities[2:], *chromaticities[:2]])
        except ValueError:
            primaries = Unreadable("a cHRM chunk that spans no colour space")
    return Tags(None, None, transfer, primaries)


def color_of(chunks: dict[bytes, bytes]) -> tuple[Tags, bytes | None]:
    profile = None
    if b"iCCP" in chunks:
        packed = chunks[b"iCCP"].partition(b"\0")[2][1:]
        profile = zlib.decompressobj().decompress(packed, _LARGEST_PROFILE)
    if b"cICP" in chunks:
        primaries, transfer, _, full = chunks[b"cICP"]
        return cicp.tags_of(primaries, transfer, range="full" if full else "limited"), profile
    if profile:
        return NO_TAGS, profile
    if b"sRGB" in chunks:
        return Tags(None, None, SRGB, BT709), None
    points = tuple(n / 1e5 for (n,) in struct.iter_unpack(">I", chunks.get(b"cHRM", b"")))
    return gamma_tags(int.from_bytes(chunks.get(b"gAMA", b"")) / 1e5, points), None


def read(kind: str, data: bytes) -> Still:
    import imagecodecs

    chunks = metadata(data)
    check_size(*struct.unpack_from(">II", chunks[b"IHDR"]))
    # libpng gets only the pixels, so that it neither applies colour chunks nor warns about them.
    whole = (
        c
        for name, c in chunks_of(data)
        if name in _PIXEL_CHUNKS and len(c) == int.from_bytes(c[:4]) + 12
    )
    bare = b"".join([data[:8], *whole, _END])
    exif = chunks.get(b"eXIf")
    return Still(
        np.atleast_3d(imagecodecs.png_decode(bare)),
        *color_of(chunks),
        orientation=exif_orientation(exif),
        exif=exif,
        kept={"png": {name: chunks[name] for name in (*COLOR_CHUNKS, b"pHYs") if name in chunks}},
    )


def deep_frames(data: bytes) -> Iterator[tuple[Still, float]]:
    """The frames of a 16-bit animation, which Pillow would cut to 8 bits, and their seconds."""
    import imagecodecs

    kinds = [(kind, chunk) for kind, chunk in chunks_of(data) if kind in (b"fcTL", b"IDAT")]
    delays = [struct.unpack_from(">HH", chunk, 28) for kind, chunk in kinds if kind == b"fcTL"]
    width, height = struct.unpack_from(">II", data, 16)
    check_size(width, height, MOST_FRAME_PIXELS)
    if width * height * len(delays) > MOST_STILL_PIXELS:
        raise MediaError(
            "a 16-bit animation is decoded whole, and the limit is 400 megapixels in all"
        )
    frames = imagecodecs.apng_decode(without_metadata(data))
    frames = frames.reshape(-1, height, width, frames.shape[-1] if data[25] else 1)
    for pixels, (count, per_second) in zip(frames[-len(delays) :], delays):
        yield Still(pixels), count / (per_second or 100)


def _text_chunks(notes: Notes) -> Iterator[tuple[bytes, bytes]]:
    for key, text in notes.text.items():
        name = key.encode("latin-1", "replace")[:79]
        if text.isascii():
            yield b"tEXt", name + b"\0" + text.encode()
        else:
            yield b"iTXt", name + bytes(5) + text.encode()
    if notes.xmp:
        yield b"iTXt", XMP_KEY + bytes(5) + notes.xmp
    if notes.iptc:  # as ImageMagick and ExifTool keep it
        yield (
            b"tEXt",
            IPTC_KEY + b"\0\niptc\n%8d\n%b\n" % (len(notes.iptc), notes.iptc.hex().encode()),
        )


def with_metadata(data: bytes, still: Still) -> bytes:
    chunks = dict(still.kept.get("png", {}))
    if still.profile:
        chunks[b"iCCP"] = b"ICC profile\0\0" + zlib.compress(still.profile)
    if exif := exif_of(still):
        chunks[b"eXIf"] = exif
    if dpi := still.notes.dpi:
        chunks.setdefault(b"pHYs", struct.pack(">IIB", *(round(n / 0.0254) for n in dpi), 1))
    packed = (
        struct.pack(">I", len(body)) + name + body + struct.pack(">I", zlib.crc32(name + body))
        for name, body in (*chunks.items(), *_text_chunks(still.notes))
    )
    return b"".join([data[:33], *packed, data[33:]])  # after the signature and IHDR


def write(kind: str, still: Still, quality: int | None) -> bytes:
    import imagecodecs

    return with_metadata(bytes(imagecodecs.png_encode(np.ascontiguousarray(still.pixels))), still)
