"""Reads the few EXIF fields that change how an image looks."""

import struct

from gpuvivid.color.encoding import Tags
from gpuvivid.color.primaries import PRIMARIES
from gpuvivid.color.transfer import gamma

EXIF_PREFIX = b"Exif\0\0"
ORIENTATION_TAG = 0x0112
EXIF_DIRECTORY_TAG = 0x8769
INTEROPERABILITY_DIRECTORY_TAG = 0xA005
ADOBE_RGB = Tags(transfer=gamma(563 / 256), primaries=PRIMARIES["adobe_rgb"])

_COLOR_SPACE_TAG = 0xA001
_INTEROPERABILITY_INDEX_TAG = 1
_CHROMATICITIES_TAG = 0x013F
_SRGB_SPACE = 1
_ADOBE_SPACE = 2
_ADOBE_GREEN_X = 0.21
_SHORT_TYPE = 3
_ENTRY_BYTES = 12


def _byte_order(exif: bytes) -> str:
    return "<" if exif[:2] == b"II" else ">"


def _read_directory(exif: bytes, offset: int | None = None) -> dict[int, int]:
    """Return the integer in each field of a directory, by default the first.

    Cameras write broken EXIF and viewers ignore it, so what cannot be read is left out.
    """
    order = _byte_order(exif)
    try:
        if offset is None:
            (offset,) = struct.unpack_from(order + "I", exif, 4)
        (count,) = struct.unpack_from(order + "H", exif, offset)
    except struct.error:
        return {}
    start = offset + 2
    count = min(count, (len(exif) - start) // _ENTRY_BYTES)
    entries = struct.iter_unpack(order + "HH4x4s", exif[start : start + _ENTRY_BYTES * count])
    return {
        tag: struct.unpack_from(order + ("H" if value_type == _SHORT_TYPE else "I"), value)[0]
        for tag, value_type, value in entries
    }


def exif_orientation(exif: bytes | None) -> int:
    """Return the orientation, from 1 to 8. It is 1 if the field is missing or invalid."""
    if not exif:
        return 1
    value = _read_directory(exif.removeprefix(EXIF_PREFIX)).get(ORIENTATION_TAG, 1)
    return value if 1 <= value <= 8 else 1


def dcf_tags(color_space: int | None, index: str | None, green_x: float | None) -> Tags:
    """Return Adobe RGB's tags if these EXIF fields declare it, and otherwise no tags.

    DCF, the cameras' standard, marks it as uncalibrated, with the index R03 and its primaries.
    """
    has_adobe_green = green_x is not None and abs(green_x - _ADOBE_GREEN_X) < 0.002
    is_marked = color_space != _SRGB_SPACE and (index == "R03" or has_adobe_green)
    return ADOBE_RGB if is_marked or color_space == _ADOBE_SPACE else Tags()


def _read_green_x(exif: bytes, offset: int) -> float | None:
    """Return the third of the six fractions that give the primaries' chromaticities."""
    fraction = exif[offset + 16 : offset + 24]
    if len(fraction) < 8:
        return None
    numerator, denominator = struct.unpack(_byte_order(exif) + "II", fraction)
    return numerator / denominator if denominator else None


def exif_tags(exif: bytes | None) -> Tags:
    """Return the colour tags that EXIF gives to an image with no profile."""
    exif = (exif or b"").removeprefix(EXIF_PREFIX)
    main = _read_directory(exif)
    if EXIF_DIRECTORY_TAG not in main:
        return Tags()
    missing = len(exif)  # an offset at which nothing is found
    camera = _read_directory(exif, main[EXIF_DIRECTORY_TAG])
    interoperability = _read_directory(exif, camera.get(INTEROPERABILITY_DIRECTORY_TAG, missing))
    index = interoperability.get(_INTEROPERABILITY_INDEX_TAG, 0)
    return dcf_tags(
        color_space=camera.get(_COLOR_SPACE_TAG),
        index=struct.pack(_byte_order(exif) + "I", index)[:3].decode("latin-1"),
        green_x=_read_green_x(exif, main.get(_CHROMATICITIES_TAG, missing)),
    )
