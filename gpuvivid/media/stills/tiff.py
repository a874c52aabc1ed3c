"""Reads and writes TIFF, through tifffile. The first full-size page is the image."""

import io
import struct
from typing import NamedTuple

import numpy as np
import tifffile

from gpuvivid.color.encoding import Tags, Unreadable
from gpuvivid.color.step import Array
from gpuvivid.errors import MediaError
from gpuvivid.media.source import check_size
from gpuvivid.media.stills.exif import ORIENTATION_TAG, dcf_tags
from gpuvivid.media.stills.still import NO_TAGS, Still, scale_to_full_range, unpremultiply

# Photometric interpretations.
_INVERTED_GREY = 0
_GREY = 1
_RGB = 2
_PALETTE = 3
_CMYK = 5
_YCBCR = 6
_COLOR_CHANNELS = {_INVERTED_GREY: 1, _GREY: 1, _RGB: 3, _PALETTE: 1, _CMYK: 4, _YCBCR: 3}

_PREMULTIPLIED_ALPHA = 1
_STRAIGHT_ALPHA = 2
_JPEG_COMPRESSIONS = (6, 7)
_DESCRIPTION_TAG = 270
_SOFTWARE_TAG = 305
_XMP_TAG = 700
_IPTC_TAG = 33723
_LONG_TYPE = 4


def read(kind: str, data: bytes) -> Still:
    """Decode the first page that is not a preview."""
    with tifffile.TiffFile(io.BytesIO(data)) as file:
        page = next((page for page in file.pages if not page.is_reduced), None)
        is_canon_raw = data[8:10] == b"CR"
        if page is None or is_canon_raw:
            raise MediaError("it is a camera raw file or holds only a preview; develop it first")
        _check_readable(page, len(data))
        pixels = _read_pixels(page)
        orientation = int(page.tags.valueof(ORIENTATION_TAG, 1))
        return Still(
            pixels,
            tags=_color_tags(page, pixels),
            profile=page.iccprofile,
            is_cmyk=page.photometric == _CMYK,
            orientation=orientation if 1 <= orientation <= 8 else 1,
        )


def _check_readable(page: tifffile.TiffPage, file_size: int) -> None:
    check_size(page.imagewidth, page.imagelength)
    photometric = int(page.photometric)
    colors = _COLOR_CHANNELS.get(photometric)
    if not colors or (photometric == _YCBCR and page.compression not in _JPEG_COMPRESSIONS):
        name = getattr(page.photometric, "name", photometric)
        raise MediaError(f"TIFF's {name} colour is not read")
    max_extra_channels = 1 if photometric == _GREY else 2
    if page.imagedepth > 1 or not colors <= page.samplesperpixel <= colors + max_extra_channels:
        raise MediaError(f"it has shape {page.shape}, which is a volume or has spectral bands")
    if page.dtype is None or page.dtype.str[1:] not in ("b1", "u1", "u2", "f2", "f4", "f8"):
        raise MediaError(f"its samples are {page.dtype}; 1 to 16 bits unsigned and floats are read")
    if any(at + size > file_size for at, size in zip(page.dataoffsets, page.databytecounts)):
        raise MediaError("this TIFF file is truncated")


def _read_pixels(page: tifffile.TiffPage) -> Array:
    """Decode the colour channels and the first alpha channel."""
    pixels: Array = page.asarray(maxworkers=1)
    if page.axes[0] == "S":  # planar
        pixels = np.moveaxis(pixels, 0, -1)
    pixels = np.atleast_3d(pixels)
    channels = list(range(_COLOR_CHANNELS[page.photometric]))
    is_premultiplied = False
    for channel, meaning in enumerate(page.extrasamples, start=len(channels)):
        if meaning in (_PREMULTIPLIED_ALPHA, _STRAIGHT_ALPHA):
            channels.append(channel)
            is_premultiplied = meaning == _PREMULTIPLIED_ALPHA
            break
    if pixels.shape[2] != len(channels):
        pixels = pixels[..., channels]

    is_float = pixels.dtype.kind == "f"
    if page.photometric == _PALETTE:
        pixels = _apply_palette(pixels, page.colormap)
    elif not is_float:
        pixels = scale_to_full_range(pixels, page.bitspersample)
    full = 1 if is_float else np.iinfo(pixels.dtype).max
    if page.photometric == _INVERTED_GREY:
        pixels[..., 0] = full - pixels[..., 0]
    return unpremultiply(pixels, full) if is_premultiplied else pixels


def _color_tags(page: tifffile.TiffPage, pixels: Array) -> Tags:
    if page.iccprofile:
        return NO_TAGS
    if pixels.dtype.kind == "f" and np.nanmax(pixels) > 1.001:
        return Tags(transfer=Unreadable("unstated, with floats above 1 (is it linear?)"))
    exif = page.tags.valueof("ExifTag", {})
    index = exif.get("InteroperabilityTag", {}).get("InteroperabilityIndex")
    return dcf_tags(color_space=exif.get("ColorSpace"), index=index, green_x=None)


def _apply_palette(indices: Array, colormap: Array) -> Array:
    # Writers scale an 8-bit palette by 257, by 256, or not at all.
    if colormap.max() < 256:
        colormap = colormap.astype(np.uint8)
    elif not (colormap % 256).any():
        colormap = (colormap // 256).astype(np.uint8)
    alpha = indices[..., 1:].astype(colormap.dtype) * (np.iinfo(colormap.dtype).max // 255)
    return np.concatenate([colormap.T[indices[..., 0].astype(np.intp)], alpha], axis=2)


class _ExtraTag(NamedTuple):
    """A field in the form that tifffile's `extratags` takes."""

    code: int
    format: str
    length: int
    value: int | bytes
    write_once: bool = True


def _to_latin1(text: object) -> bytes | None:
    return text.encode("latin-1", "replace") if isinstance(text, str) else None


def _extra_tags(fields: dict[int, object]) -> list[_ExtraTag]:
    tags = []
    for code, value in fields.items():
        if (text := _to_latin1(value)) is not None:
            tags.append(_ExtraTag(code=code, format="s", length=0, value=text))
        elif value and isinstance(value, int):
            tags.append(_ExtraTag(code=code, format="H", length=1, value=value))
        elif value and isinstance(value, bytes | tuple):
            tags.append(_ExtraTag(code=code, format="B", length=len(value), value=bytes(value)))
    return tags


def _append_directory(data: bytearray, pointer: int, fields: dict[int, object]) -> None:
    """Append an EXIF directory to a file, and turn its placeholder into a pointer to it."""
    from PIL.TiffImagePlugin import ImageFileDirectory_v2

    directory = ImageFileDirectory_v2(prefix=b"II", group=pointer)
    directory.update(fields)
    data += bytes(len(data) % 2)
    placeholder = data.index(struct.pack("<HHII", pointer - 1, _LONG_TYPE, 1, 0))
    struct.pack_into("<HHII", data, placeholder, pointer, _LONG_TYPE, 1, len(data))
    data += directory.tobytes(len(data))


def write(kind: str, still: Still, quality: int | None) -> bytes:
    """Encode an image without loss, with its metadata."""
    from gpuvivid.media.stills.notes import MAIN_DIRECTORY, exif_fields

    directories = exif_fields(still.exif)
    fields = directories.pop(MAIN_DIRECTORY, {})
    description = _to_latin1(fields.pop(_DESCRIPTION_TAG, None))
    software = _to_latin1(fields.pop(_SOFTWARE_TAG, None))
    fields[ORIENTATION_TAG] = still.orientation
    fields[_XMP_TAG] = still.metadata.xmp
    fields[_IPTC_TAG] = still.metadata.iptc
    # tifffile refuses pointers to directories, so each is written under the code before its own.
    placeholders = [
        _ExtraTag(code=pointer - 1, format="I", length=1, value=0) for pointer in directories
    ]
    has_one_channel = still.pixels.shape[2] == 1
    output = io.BytesIO()
    tifffile.imwrite(
        output,
        still.pixels[..., 0] if has_one_channel else still.pixels,
        byteorder="<",
        photometric={1: _GREY, 3: _RGB, 4: _CMYK}[still.color_channels],
        planarconfig=None if has_one_channel else "contig",
        extrasamples=[_STRAIGHT_ALPHA] if still.has_alpha else None,
        compression="zlib",
        iccprofile=still.profile,
        resolution=still.metadata.dpi,
        description=description,
        software=software or False,
        metadata=None,
        extratags=_extra_tags(fields) + placeholders,
    )
    data = bytearray(output.getvalue())
    for pointer, directory in directories.items():
        _append_directory(data, pointer, directory)
    return bytes(data)
