"""GIF, BMP, WebP and TGA through Pillow, and QOI through its own library."""

import io
import struct
from typing import Any

from gpuvivid.errors import MediaError
from gpuvivid.media.source import check_size
from gpuvivid.media.stills.pillow import open_with_pillow, pillow_of, still_of_pillow
from gpuvivid.media.stills.still import Still, exif_of


def read(kind: str, data: bytes) -> Still:
    if kind == "qoi":
        return _read_qoi(data)
    still = still_of_pillow(open_with_pillow(kind, data))
    if kind == "tga" and still.has_alpha and not data[17] & 15 and not still.pixels[..., -1].any():
        still.pixels = still.pixels[..., :-1]  # the fourth byte only fills
    still.kept["lossless"] = kind != "webp" or is_lossless_webp(data)
    if kind == "bmp" and data[70:74] == b"DEBM":  # a version 5 header's embedded profile
        offset, size = struct.unpack_from("<II", data, 126)
        still.profile = data[14 + offset : 14 + offset + size]
    return still


def _read_qoi(data: bytes) -> Still:
    import imagecodecs

    check_size(*struct.unpack_from(">II", data, 4))
    if data.rfind(bytes(7) + b"\1") < 14:  # the library would repeat the last pixel
        raise MediaError("this QOI file is truncated")
    # The header's "linear" byte is informative only, and writers set it on sRGB pixels.
    return Still(imagecodecs.qoi_decode(data))


def is_lossless_webp(data: bytes) -> bool:
    lossless, lossy = data.find(b"VP8L"), data.find(b"VP8 ")
    return lossless >= 0 and not 0 <= lossy < lossless


def save_options(kind: str, still: Still, quality: int | None) -> dict[str, Any]:
    if kind == "gif":
        return {"comment": still.notes.text.get("Comment", "").encode()}
    if kind == "bmp":
        return {"dpi": still.notes.dpi or (0, 0)}
    if kind != "webp":
        return {}
    return {
        "lossless": quality == 100 or (quality is None and still.kept.get("lossless", False)),
        "quality": quality or 95,
        "exact": True,
        "icc_profile": still.profile or b"",
        "exif": exif_of(still),
        "xmp": still.notes.xmp,
    }


def write(kind: str, still: Still, quality: int | None) -> bytes:
    output = io.BytesIO()
    pillow_of(still.pixels).save(output, kind, **save_options(kind, still, quality))
    return output.getvalue()
