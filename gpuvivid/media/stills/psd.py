"""Reads the flattened image that a Photoshop file holds beside its layers."""

import re
import struct
from typing import NamedTuple

import imagecodecs
import numpy as np

from gpuvivid.color.encoding import Tags
from gpuvivid.color.step import Array
from gpuvivid.color.transfer import LINEAR
from gpuvivid.errors import MediaError
from gpuvivid.media.source import check_size
from gpuvivid.media.stills import icc
from gpuvivid.media.stills.pillow import image_from_pillow, open_with_pillow
from gpuvivid.media.stills.still import Still, unpremultiply

# Colour modes.
_BITMAP = 0
_GREY = 1
_INDEXED = 2
_RGB = 3
_CMYK = 4
_COLOR_CHANNELS = {_GREY: 1, _RGB: 3, _CMYK: 4}

_DTYPES = {8: "u1", 16: ">u2", 32: ">f4"}
_PROFILE_RESOURCE = 1039
_VERSION_RESOURCE = 1057
_PACKBITS = 1
_HEADER = struct.Struct(">4xH6xHIIHH")


class _Header(NamedTuple):
    """The fields at the start of a file."""

    version: int
    """1 for PSD, and 2 for PSB, in which some lengths take twice the bytes."""
    channels: int
    height: int
    width: int
    depth: int
    mode: int


def _split_section(data: memoryview, length_bytes: int) -> tuple[memoryview, memoryview]:
    """Return the content of a section that starts with its length, and what follows it."""
    end = length_bytes + int.from_bytes(data[:length_bytes])
    return data[length_bytes:end], data[end:]


def _read_resources(section: bytes) -> dict[int, bytes]:
    resources = {}
    at = 0
    while at + 12 <= len(section):
        number, name_length = struct.unpack_from(">4xHB", section, at)
        at += 7 + (name_length | 1)  # names and contents are padded to even offsets
        size = int.from_bytes(section[at : at + 4])
        resources[number] = section[at + 4 : at + 4 + size]
        at += 4 + size + size % 2
    return resources


def _has_transparency(layers: memoryview, length_bytes: int) -> bool:
    """Return whether the first extra channel is alpha, and not a saved selection.

    A negative count of layers says so, or, above 8 bits, a tagged block.
    """
    if int.from_bytes(layers[:length_bytes]):
        return int.from_bytes(layers[length_bytes : length_bytes + 2], signed=True) < 0
    return bool(re.search(rb"8B(IM|64)Mt(rn|16|32)", layers[:4096]))


def _decode_channels(section: memoryview, header: _Header, count: int) -> Array:
    """Decode the first `count` channels of the flattened image."""
    compression = int.from_bytes(section[:2])
    if compression > _PACKBITS:
        raise MediaError("its flattened picture is ZIP-compressed, which is not read")
    dtype = np.dtype(_DTYPES[header.depth])
    samples = count * header.height * header.width
    body = section[2:]
    if compression == _PACKBITS:
        row_sizes = np.frombuffer(body, f">u{2 * header.version}", header.channels * header.height)
        rows = body[row_sizes.nbytes :][: int(row_sizes[: count * header.height].sum())]
        body = memoryview(imagecodecs.packbits_decode(bytes(rows), out=samples * dtype.itemsize))
    planes = np.frombuffer(body, dtype, samples).reshape(count, header.height, header.width)
    return np.moveaxis(planes, 0, -1).astype(dtype.newbyteorder("="), order="C")


def read(kind: str, data: bytes) -> Still:
    """Decode the flattened image of a PSD or PSB file."""
    header = _Header._make(_HEADER.unpack_from(data))
    check_size(header.width, header.height)
    if header.mode in (_BITMAP, _INDEXED):
        return image_from_pillow(open_with_pillow(kind, data))
    if header.mode not in _COLOR_CHANNELS or header.depth not in _DTYPES:
        raise MediaError("Photoshop's Lab, duotone and multichannel colour are not read")
    _palette, rest = _split_section(memoryview(data)[_HEADER.size :], 4)
    resource_section, rest = _split_section(rest, 4)
    layers, image_section = _split_section(rest, 4 * header.version)
    resources = _read_resources(bytes(resource_section))
    if resources.get(_VERSION_RESOURCE, b"")[4:5] == b"\0":
        raise MediaError("it holds no flattened picture; save it with Maximize Compatibility")

    colors = _COLOR_CHANNELS[header.mode]
    has_alpha = header.channels > colors and _has_transparency(layers, 4 * header.version)
    pixels = _decode_channels(image_section, header, colors + 1 if has_alpha else colors)
    is_float = header.depth == 32
    full = 1 if is_float else 2**header.depth - 1
    if has_alpha and not is_float:  # it is blended with white, so its negative is premultiplied
        negative = np.dstack([full - pixels[..., :-1], pixels[..., -1]])
        pixels[..., :-1] = full - unpremultiply(negative, full)[..., :-1]
    if header.mode == _CMYK:  # ink is stored inverted
        pixels[..., :4] = full - pixels[..., :4]
    profile = resources.get(_PROFILE_RESOURCE)
    if is_float:  # always linear; the profile gives only the primaries
        stated = icc.profile_tags(profile) if profile else None
        primaries = stated.primaries if stated else None
        return Still(pixels, tags=Tags(transfer=LINEAR, primaries=primaries))
    return Still(pixels, profile=profile, is_cmyk=header.mode == _CMYK)
