"""Reads and writes OpenEXR: linear light, where 1 is reference white, with premultiplied alpha."""

import io

import numpy as np
import OpenEXR

from gpuvivid.color.encoding import Tags
from gpuvivid.color.primaries import stated_primaries
from gpuvivid.color.transfer import LINEAR
from gpuvivid.errors import MediaError
from gpuvivid.media.source import MAX_STILL_PIXELS, check_size
from gpuvivid.media.stills.still import Still, StorageDetails, unpremultiply

_COPIED_ATTRIBUTES = ("chromaticities", "dataWindow", "displayWindow", "pixelAspectRatio")


def _check_limits(data: bytes) -> None:
    """Refuse a file whose layers are too large in all, since the library decodes them all."""
    headers = [part.header for part in OpenEXR.File(io.BytesIO(data), header_only=True).parts]
    samples = 0
    for header in headers:
        left, top, right, bottom = (int(n) for corner in header["dataWindow"] for n in corner)
        width = right - left + 1
        height = bottom - top + 1
        check_size(width, height)
        samples += width * height * len(header["channels"])
    if samples > 4 * MAX_STILL_PIXELS:
        raise MediaError(f"its layers hold {samples:,} samples; the limit is 1,600 million")


def _channels_to_read(present: set[str]) -> list[str]:
    if present >= {"R", "G", "B"}:
        names = ["R", "G", "B"]
    elif "Y" in present and "RY" not in present:
        names = ["Y"]
    else:
        raise MediaError(f"it has the channels {sorted(present)}; R, G and B, or Y alone, are read")
    return [*names, "A"] if "A" in present else names


def read(kind: str, data: bytes) -> Still:
    """Decode the first part of an OpenEXR file."""
    _check_limits(data)
    part = OpenEXR.File(io.BytesIO(data), separate_channels=True).parts[0]
    names = _channels_to_read(set(part.channels))
    planes = [part.channels[name].pixels for name in names]
    if any(plane.dtype.kind != "f" for plane in planes):
        raise MediaError("its channels are deep or integer, not light")
    pixels = np.stack(planes, axis=2)
    points = part.header.get("chromaticities")
    attributes = {name: part.header[name] for name in _COPIED_ATTRIBUTES if name in part.header}
    return Still(
        unpremultiply(pixels, 1) if "A" in names else pixels,
        tags=Tags(transfer=LINEAR, primaries=stated_primaries(points) if points else None),
        storage=StorageDetails(exr_attributes=attributes, exr_dtype=pixels.dtype.type),
    )


def write(kind: str, still: Still, quality: int | None) -> bytes:
    """Encode linear floats, at the precision of their source."""
    pixels = still.pixels.astype(np.float32)
    names = ["R", "G", "B"] if still.color_channels == 3 else ["Y"]
    if still.has_alpha:
        names.append("A")
        pixels[..., :-1] *= np.where(pixels[..., -1:] > 0, pixels[..., -1:], 1)
    limits = np.finfo(still.storage.exr_dtype)
    pixels = np.clip(pixels, limits.min, limits.max).astype(limits.dtype)
    channels = {name: np.ascontiguousarray(pixels[..., c]) for c, name in enumerate(names)}
    header = {
        **still.metadata.text,
        "compression": OpenEXR.ZIP_COMPRESSION,
        "type": OpenEXR.scanlineimage,
        **still.storage.exr_attributes,
    }
    output = io.BytesIO()
    OpenEXR.File(header, channels).write(output)
    return output.getvalue()
