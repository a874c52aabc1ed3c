"""TIFF, through tifffile. The first full-size page is the image."""

import io
import struct
from typing import Any

import numpy as np
import tifffile

from gpuvivid.color.encoding import Tags, Unreadable
from gpuvivid.color.step import Array
from gpuvivid.errors import MediaError
from gpuvivid.media.source import check_size
from gpuvivid.media.stills.exif import ORIENTATION_TAG, dcf_tags
from gpuvivid.media.stills.still import NO_TAGS, Still, scale_to_full_range, unpremultiply

_INVERTED_GREY, _GREY, _RGB, _PALETTE, _CMYK, _YCBCR = 0, 1, 2, 3, 5, 6
_COLORS = {_INVERTED_GREY: 1, _GREY: 1, _RGB: 3, _PALETTE: 1, _CMYK: 4, _YCBCR: 3}
_PREMULTIPLIED, _STRAIGHT = 1, 2
_JPEG_COMPRESSIONS = (6, 7)


def read(kind: str, data: bytes) -> Still:
    with tifffile.TiffFile(io.BytesIO(data)) as file:
        page = next((p for p in file.pages if not p.is_reduced), None)
        if page is None or data[8:10] == b"CR":
            raise MediaError("it is a camera raw file or holds only a preview; develop it first")
        return _read_page(page, len(data))


def _read_page(page: Any, file_size: int) -> Still:
    check_size(page.imagewidth, page.imagelength)
    kind, colors = int(page.photometric), _COLORS.get(int(page.photometric), 0)
    if not colors or (kind == _YCBCR and page.compression not in _JPEG_COMPRESSIONS):
        raise MediaError(f"TIFF's {getattr(page.photometric, 'name', kind)} colour is not read")
    if page.imagedepth > 1 or not colors <= page.samplesperpixel <= colors + (kind != _GREY) + 1:
        raise MediaError(f"it has shape {page.shape}, which is a volume or has spectral bands")
    if page.dtype is None or page.dtype.str[1:] not in ("b1", "u1", "u2", "f2", "f4", "f8"):
        raise MediaError(f"its samples are {page.dtype}; 1 to 16 bits unsigned and floats are read")
    if any(at + size > file_size for at, size in zip(page.dataoffsets, page.databytecounts)):
        raise MediaError("this TIFF file is truncated")

    pixels = page.asarray(maxworkers=1)
    pixels = np.atleast_3d(np.moveaxis(pixels, 0, -1) if page.axes[0] == "S" else pixels)
    alphas = [i for i, use in enumerate(page.extrasamples) if use in (_PREMULTIPLIED, _STRAIGHT)]
    if pixels.shape[2] != colors + bool(alphas):
        pixels = pixels[..., [*range(colors), *(colors + i for i in alphas[:1])]]
    is_float, tags = pixels.dtype.kind == "f", NO_TAGS
    if kind == _PALETTE:
        pixels = _look_up(pixels, page.colormap)
    elif not is_float:
        pixels = scale_to_full_range(pixels, page.bitspersample)
    top = 1 if is_float else np.iinfo(pixels.dtype).max
    if kind == _INVERTED_GREY:
        pixels[..., 0] = top - pixels[..., 0]
    if alphas and page.extrasamples[alphas[0]] == _PREMULTIPLIED:
        pixels = unpremultiply(pixels, top)
    if is_float and not page.iccprofile and np.nanmax(pixels) > 1.001:
        tags = Tags(transfer=Unreadable("unstated, with floats above 1 (is it linear?)"))
    orientation = int(page.tags.valueof(ORIENTATION_TAG, 1))
    orientation = orientation if 1 <= orientation <= 8 else 1
    exif = page.tags.valueof("ExifTag", {})
    if not (page.iccprofile or tags.transfer):
        index = exif.get("InteroperabilityTag", {}).get("InteroperabilityIndex")
        tags = dcf_tags(exif.get("ColorSpace"), index, None)
    return Still(pixels, tags, page.iccprofile, is_cmyk=kind == _CMYK, orientation=orientation)


def _look_up(indices: Array, colormap: Array) -> Array:
    """Writers scale an 8-bit palette by 257, by 256, or not at all."""
    if colormap.max() < 256 or not (colormap & 255).any():
        colormap = (colormap >> 8 if colormap.max() > 255 else colormap).astype(np.uint8)
    alpha = indices[..., 1:].astype(colormap.dtype) * (np.iinfo(colormap.dtype).max // 255)
    return np.concatenate([colormap.T[indices[..., 0].astype(np.intp)], alpha], axis=2)


def write(kind: str, still: Still, quality: int | None) -> bytes:
    from PIL.TiffImagePlugin import ImageFileDirectory_v2

    from gpuvivid.media.stills.notes import IPTC_TAG, XMP_TAG, exif_fields

    output, notes, fields = io.BytesIO(), still.notes, exif_fields(still.exif)
    tags: list[Any] = [(ORIENTATION_TAG, "H", 1, still.orientation)]
    own = {**fields.pop(0, {}), XMP_TAG: notes.xmp, IPTC_TAG: notes.iptc}
    named = {270: own.pop(270, None), 305: own.pop(305, None)}
    for code, value in own.items():
        if isinstance(value, str):
            tags.append((code, "s", 0, value.encode("latin-1", "replace")))
        elif value:
            tags.append(
                (code, "H", 1, value)
                if isinstance(value, int)
                else (code, "B", len(value), bytes(value))
            )
    # tifffile refuses pointers to directories, so each is written under the code before its own.
    tags += [(pointer - 1, "I", 1, 0) for pointer in fields]
    tifffile.imwrite(
        output,
        still.pixels[..., 0] if still.pixels.shape[2] == 1 else still.pixels,
        byteorder="<",
        photometric={1: _GREY, 3: _RGB, 4: _CMYK}[still.colors],
        planarconfig="contig" if still.pixels.shape[2] > 1 else None,
        extrasamples=[_STRAIGHT] if still.has_alpha else None,
        compression="zlib",
        iccprofile=still.profile,
        resolution=notes.dpi,
        description=named[270] and named[270].encode("latin-1", "replace"),
        software=named[305].encode("latin-1", "replace") if named[305] else False,
        metadata=None,
        extratags=[(*tag, True) for tag in tags],
    )
    data = bytearray(output.getvalue())
    for pointer, found in fields.items():
        directory = ImageFileDirectory_v2(prefix=b"II", group=pointer)
        directory.update(found)
        data += bytes(len(data) % 2)
        at = data.index(struct.pack("<HHII", pointer - 1, 4, 1, 0))
        struct.pack_into("<HHII", data, at, pointer, 4, 1, len(data))
        data += directory.tobytes(len(data))
    return bytes(data)
