"""Reads and writes PNG: pixels through libpng, and colour and metadata from the chunks."""

import struct
import zlib
from collections.abc import Iterator

import numpy as np

from gpuvivid.color.encoding import Tags, Unreadable
from gpuvivid.color.primaries import BT709, Primaries, stated_primaries
from gpuvivid.color.transfer import SRGB, gamma
from gpuvivid.errors import MediaError
from gpuvivid.media import cicp
from gpuvivid.media.source import MAX_FRAME_PIXELS, MAX_STILL_PIXELS, check_size
from gpuvivid.media.stills.exif import exif_orientation
from gpuvivid.media.stills.still import NO_TAGS, ImageMetadata, Still, StorageDetails, exif_to_write

COLOR_CHUNKS = (b"cICP", b"sRGB", b"gAMA", b"cHRM", b"mDCV", b"cLLI")
XMP_KEY = b"XML:com.adobe.xmp"
IPTC_KEY = b"Raw profile type iptc"
METRES_PER_INCH = 0.0254

_PIXEL_CHUNKS = (b"IHDR", b"PLTE", b"tRNS", b"IDAT")
_END_CHUNK = b"\0\0\0\0IEND\xaeB`\x82"
_SIGNATURE_BYTES = 8
_CHUNK_OVERHEAD = 12  # its length, type and checksum
_HEADER_END = 33  # of the signature and IHDR
_GREY_COLOR_TYPE = 0
_FIXED_POINT_ONE = 1e5
_MAX_KEY_BYTES = 79
_MAX_PROFILE_BYTES = 1 << 24


def iter_chunks(data: bytes) -> Iterator[tuple[bytes, memoryview]]:
    """Yield each chunk's type, and the whole chunk."""
    view = memoryview(data)
    at = _SIGNATURE_BYTES
    while at + _CHUNK_OVERHEAD <= len(data):
        size, name = struct.unpack_from(">I4s", data, at)
        yield name, view[at : at + size + _CHUNK_OVERHEAD]
        if name == b"IEND":
            return
        at += size + _CHUNK_OVERHEAD


def chunk_body(chunk: memoryview) -> memoryview:
    """Return a chunk without its length, type and checksum."""
    return chunk[8:-4]


def header_chunks(data: bytes) -> dict[bytes, bytes]:
    """Return the content of every chunk but the image data, by type."""
    return {
        name: bytes(chunk_body(chunk))
        for name, chunk in iter_chunks(data)
        if name not in (b"IDAT", b"fdAT")
    }


def without_metadata(data: bytes) -> bytes:
    """Drop an animation's text and profile, which decoders refuse when they are long."""
    needed = (*_PIXEL_CHUNKS, b"acTL", b"fcTL", b"fdAT", b"eXIf", b"IEND")
    chunks = (chunk for name, chunk in iter_chunks(data) if name in needed)
    return b"".join([data[:_SIGNATURE_BYTES], *chunks])


def gamma_tags(file_gamma: float | None, chromaticities: tuple[float, ...] | None) -> Tags:
    """Return the colour tags for the values of gAMA and cHRM. Gamma 2.2 is taken for sRGB."""
    transfer = None
    if file_gamma:
        transfer = SRGB if abs(file_gamma * 2.2 - 1) < 0.005 else gamma(round(1 / file_gamma, 4))
    primaries: Primaries | Unreadable | None = None
    if chromaticities:
        try:
            primaries = stated_primaries([*chromaticities[2:], *chromaticities[:2]])  # white last
        except ValueError:
            primaries = Unreadable("a cHRM chunk that spans no colour space")
    return Tags(transfer=transfer, primaries=primaries)


def tags_and_profile(chunks: dict[bytes, bytes]) -> tuple[Tags, bytes | None]:
    """Return the colour tags and the ICC profile, in PNG's order of precedence."""
    profile = None
    if b"iCCP" in chunks:
        _name, _, stored = chunks[b"iCCP"].partition(b"\0")
        profile = zlib.decompressobj().decompress(stored[1:], _MAX_PROFILE_BYTES)
    if b"cICP" in chunks:
        primaries, transfer, _, is_full = chunks[b"cICP"]
        return cicp.tags_of(primaries, transfer, range="full" if is_full else "limited"), profile
    if profile:
        return NO_TAGS, profile
    if b"sRGB" in chunks:
        return Tags(transfer=SRGB, primaries=BT709), None
    file_gamma = int.from_bytes(chunks.get(b"gAMA", b"")) / _FIXED_POINT_ONE
    numbers = struct.iter_unpack(">I", chunks.get(b"cHRM", b""))
    return gamma_tags(file_gamma, tuple(n / _FIXED_POINT_ONE for (n,) in numbers)), None


def read(kind: str, data: bytes) -> Still:
    """Decode a PNG file that is not animated."""
    import imagecodecs

    chunks = header_chunks(data)
    check_size(*struct.unpack_from(">II", chunks[b"IHDR"]))
    # libpng gets only the pixels, so that it neither applies colour chunks nor warns about them.
    complete_chunks = (
        chunk
        for name, chunk in iter_chunks(data)
        if name in _PIXEL_CHUNKS and len(chunk) == int.from_bytes(chunk[:4]) + _CHUNK_OVERHEAD
    )
    pixels = imagecodecs.png_decode(
        b"".join([data[:_SIGNATURE_BYTES], *complete_chunks, _END_CHUNK])
    )
    tags, profile = tags_and_profile(chunks)
    exif = chunks.get(b"eXIf")
    copied = {name: chunks[name] for name in (*COLOR_CHUNKS, b"pHYs") if name in chunks}
    return Still(
        np.atleast_3d(pixels),
        tags=tags,
        profile=profile,
        orientation=exif_orientation(exif),
        exif=exif,
        storage=StorageDetails(png_chunks=copied),
    )


def frames_at_16_bits(data: bytes) -> Iterator[tuple[Still, float]]:
    """Yield each frame of a 16-bit animation, which Pillow would cut to 8 bits, and its seconds."""
    import imagecodecs

    delays = [
        struct.unpack_from(">28xHH", chunk) for name, chunk in iter_chunks(data) if name == b"fcTL"
    ]
    width, height, color_type = struct.unpack_from(">16xIIxB", data)
    check_size(width, height, MAX_FRAME_PIXELS)
    if width * height * len(delays) > MAX_STILL_PIXELS:
        raise MediaError(
            "a 16-bit animation is decoded whole, and the limit is 400 megapixels in all"
        )
    frames = imagecodecs.apng_decode(without_metadata(data))
    channels = 1 if color_type == _GREY_COLOR_TYPE else frames.shape[-1]
    frames = frames.reshape(-1, height, width, channels)
    for pixels, (ticks, ticks_per_second) in zip(frames[-len(delays) :], delays):
        yield Still(pixels), ticks / (ticks_per_second or 100)


def _text_chunks(metadata: ImageMetadata) -> Iterator[tuple[bytes, bytes]]:
    no_compression_or_language = bytes(5)
    for key, text in metadata.text.items():
        name = key.encode("latin-1", "replace")[:_MAX_KEY_BYTES]
        if text.isascii():
            yield b"tEXt", name + b"\0" + text.encode()
        else:
            yield b"iTXt", name + no_compression_or_language + text.encode()
    if metadata.xmp:
        yield b"iTXt", XMP_KEY + no_compression_or_language + metadata.xmp
    if metadata.iptc:  # as ImageMagick and ExifTool store it
        digits = metadata.iptc.hex().encode()
        yield b"tEXt", IPTC_KEY + b"\0\niptc\n%8d\n%b\n" % (len(metadata.iptc), digits)


def with_metadata(data: bytes, still: Still) -> bytes:
    """Return a PNG file with the image's colour chunks and metadata added."""
    chunks = dict(still.storage.png_chunks)
    if still.profile:
        chunks[b"iCCP"] = b"ICC profile\0\0" + zlib.compress(still.profile)
    if exif := exif_to_write(still):
        chunks[b"eXIf"] = exif
    if dpi := still.metadata.dpi:
        per_metre = (round(n / METRES_PER_INCH) for n in dpi)
        chunks.setdefault(b"pHYs", struct.pack(">IIB", *per_metre, 1))
    packed = (
        len(body).to_bytes(4) + name + body + zlib.crc32(name + body).to_bytes(4)
        for name, body in (*chunks.items(), *_text_chunks(still.metadata))
    )
    return b"".join([data[:_HEADER_END], *packed, data[_HEADER_END:]])


def write(kind: str, still: Still, quality: int | None) -> bytes:
    """Encode an image of 8 or 16 bits, with its metadata."""
    import imagecodecs

    return with_metadata(bytes(imagecodecs.png_encode(np.ascontiguousarray(still.pixels))), still)
