"""OpenEXR: linear light, where 1 is reference white. Its alpha is premultiplied."""

import io

import numpy as np
import OpenEXR

from gpuvivid.color.encoding import Tags
from gpuvivid.color.primaries import stated_primaries
from gpuvivid.color.transfer import LINEAR
from gpuvivid.errors import MediaError
from gpuvivid.media.source import MOST_STILL_PIXELS, check_size
from gpuvivid.media.stills.still import Still, unpremultiply

_KEPT = ("chromaticities", "dataWindow", "displayWindow", "pixelAspectRatio")


def read(kind: str, data: bytes) -> Still:
    headers = [part.header for part in OpenEXR.File(io.BytesIO(data), header_only=True).parts]
    samples = 0
    for header in headers:
        (left, top), (right, bottom) = (map(int, corner) for corner in header["dataWindow"])
        check_size(right - left + 1, bottom - top + 1)
        samples += (right - left + 1) * (bottom - top + 1) * len(header["channels"])
    if samples > 4 * MOST_STILL_PIXELS:
        raise MediaError(f"its layers hold {samples:,} samples; the limit is 1,600 million")

    part = OpenEXR.File(io.BytesIO(data), separate_channels=True).parts[0]
    present = set(part.channels)
    names = (
        "RGB" if present >= set("RGB") else "Y" if "Y" in present and "RY" not in present else ""
    )
    if not names:
        raise MediaError(f"it has the channels {sorted(present)}; R, G and B, or Y alone, are read")
    planes = [part.channels[name].pixels for name in names + "A" * ("A" in present)]
    if any(plane.dtype.kind != "f" for plane in planes):
        raise MediaError("its channels are deep or integer, not light")
    pixels, primaries = np.stack(planes, axis=2), None
    if points := part.header.get("chromaticities"):
        primaries = stated_primaries(points)
    kept = {name: part.header[name] for name in _KEPT if name in part.header}
    return Still(
        unpremultiply(pixels, 1) if "A" in present else pixels,
        Tags(None, None, LINEAR, primaries),
        kept={"exr": kept, "dtype": pixels.dtype},
    )


def write(kind: str, still: Still, quality: int | None) -> bytes:
    pixels = still.pixels.astype(np.float32)
    if still.has_alpha:
        pixels[..., :-1] *= np.where(pixels[..., -1:] > 0, pixels[..., -1:], 1)
    dtype = still.kept.get("dtype", np.float32)
    pixels = np.clip(pixels, np.finfo(dtype).min, np.finfo(dtype).max).astype(dtype)
    names = ("RGB" if still.colors == 3 else "Y") + "A" * still.has_alpha
    channels = {name: np.ascontiguousarray(pixels[..., c]) for c, name in enumerate(names)}
    header = {"compression": OpenEXR.ZIP_COMPRESSION, "type": OpenEXR.scanlineimage}
    output = io.BytesIO()
    OpenEXR.File({**still.notes.text, **header, **still.kept.get("exr", {})}, channels).write(
        output
    )
    return output.getvalue()
