"""The few EXIF fields that change how a picture looks."""

import struct

from gpuvivid.color.encoding import Tags
from gpuvivid.color.primaries import PRIMARIES
from gpuvivid.color.transfer import gamma

ORIENTATION_TAG = 0x0112
_EXIF, _INTEROPERABILITY, _COLOR_SPACE, _INDEX, _CHROMATICITIES = 0x8769, 0xA005, 0xA001, 1, 0x013F
ADOBE_RGB = Tags(None, None, gamma(563 / 256), PRIMARIES["adobe_rgb"])


def _directory(exif: bytes, at: int | None = None) -> dict[int, int]:
    """Each field's short or long value. Cameras write broken EXIF, and viewers ignore it."""
    order = "<" if exif[:2] == b"II" else ">"
    try:
        at = struct.unpack_from(order + "I", exif, 4)[0] if at is None else at
        count = min(struct.unpack_from(order + "H", exif, at)[0], (len(exif) - at - 2) // 12)
    except struct.error:
        return {}
    fields = struct.iter_unpack(order + "HH4x4s", exif[at + 2 : at + 2 + 12 * count])
    return {
        tag: struct.unpack_from(order + ("H" if kind == 3 else "I"), value)[0]
        for tag, kind, value in fields
    }


def exif_orientation(exif: bytes | None) -> int:
    value = _directory(exif.removeprefix(b"Exif\0\0")).get(ORIENTATION_TAG, 1) if exif else 1
    return value if 1 <= value <= 8 else 1


def dcf_tags(color_space: int | None, index: str | None, green_x: float | None) -> Tags:
    """DCF marks Adobe RGB as uncalibrated, with the index R03 and its chromaticities."""
    is_marked = index == "R03" or (green_x is not None and abs(green_x - 0.21) < 0.002)
    return ADOBE_RGB if color_space == 2 or (color_space != 1 and is_marked) else Tags()


def exif_tags(exif: bytes | None) -> Tags:
    """For a picture with no profile."""
    exif = (exif or b"").removeprefix(b"Exif\0\0")
    first = _directory(exif)
    if _EXIF not in first:
        return Tags()
    own, order = _directory(exif, first[_EXIF]), "<" if exif[:2] == b"II" else ">"
    index = _directory(exif, own.get(_INTEROPERABILITY, len(exif))).get(_INDEX, 0)
    green = exif[first.get(_CHROMATICITIES, len(exif)) + 16 :][:8]
    top, bottom = struct.unpack(order + "II", green) if len(green) == 8 else (0, 0)
    name = struct.pack(order + "I", index)[:3].decode("latin-1")
    return dcf_tags(own.get(_COLOR_SPACE), name, top / bottom if bottom else None)
