"""The formats that need little code: GIF, BMP, WebP and TGA through Pillow, and QOI."""

import io
import struct

from gpuvivid.errors import MediaError
from gpuvivid.media.source import check_size
from gpuvivid.media.stills.pillow import array_to_pillow, image_from_pillow, open_with_pillow
from gpuvivid.media.stills.still import Still, exif_to_write

_QOI_HEADER_BYTES = 14
_QOI_END = bytes(7) + b"\1"
_BMP_FILE_HEADER_BYTES = 14
_DEFAULT_WEBP_QUALITY = 95


def read(kind: str, data: bytes) -> Still:
    """Decode a file of any of these formats."""
    if kind == "qoi":
        return _read_qoi(data)
    still = image_from_pillow(open_with_pillow(kind, data))
    if kind == "tga" and still.has_alpha:
        stated_alpha_bits = data[17] & 15
        if not stated_alpha_bits and not still.alpha.any():  # the fourth byte is padding
            still.pixels = still.colors
    still.storage.is_lossless = is_lossless(kind, data)
    if kind == "bmp" and data[70:74] == b"DEBM":  # a version 5 header's embedded profile
        offset, size = struct.unpack_from("<II", data, 126)
        start = _BMP_FILE_HEADER_BYTES + offset
        still.profile = data[start : start + size]
    return still


def _read_qoi(data: bytes) -> Still:
    import imagecodecs

    check_size(*struct.unpack_from(">II", data, 4))
    if data.rfind(_QOI_END) < _QOI_HEADER_BYTES:  # the library would repeat the last pixel
        raise MediaError("this QOI file is truncated")
    # The header's "linear" byte is informative only, and writers set it on sRGB pixels.
    return Still(imagecodecs.qoi_decode(data))


def is_lossless(kind: str, data: bytes) -> bool:
    """Return False for a WebP file whose first image is lossy, and True for any other file."""
    if kind != "webp":
        return True
    lossless_at = data.find(b"VP8L")
    lossy_at = data.find(b"VP8 ")
    return lossless_at >= 0 and not 0 <= lossy_at < lossless_at


def save_options(kind: str, still: Still, quality: int | None) -> dict[str, object]:
    """Return the keywords for Pillow's `save` that keep the image's metadata and quality."""
    if kind == "gif":
        return {"comment": still.metadata.text.get("Comment", "").encode()}
    if kind == "bmp":
        return {"dpi": still.metadata.dpi or (0, 0)}
    if kind != "webp":
        return {}
    return {
        "lossless": quality == 100 or (quality is None and still.storage.is_lossless),
        "quality": quality or _DEFAULT_WEBP_QUALITY,
        "exact": True,
        "icc_profile": still.profile or b"",
        "exif": exif_to_write(still),
        "xmp": still.metadata.xmp,
    }


def write(kind: str, still: Still, quality: int | None) -> bytes:
    """Encode an 8-bit image as GIF, BMP or WebP."""
    output = io.BytesIO()
    array_to_pillow(still.pixels).save(output, kind, **save_options(kind, still, quality))
    return output.getvalue()
