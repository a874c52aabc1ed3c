"""Pillow images to stills and pictures, and back."""

import io
from importlib import import_module
from typing import Any

import numpy as np
from PIL import Image

from gpuvivid.color.encoding import Tags
from gpuvivid.color.step import Array
from gpuvivid.engine.picture import Picture
from gpuvivid.errors import MediaError
from gpuvivid.media.source import MOST_FRAME_PIXELS, MOST_STILL_PIXELS, check_size
from gpuvivid.media.stills.exif import exif_orientation
from gpuvivid.media.stills.png import gamma_tags, without_metadata
from gpuvivid.media.stills.still import NO_TAGS, Still, frame_of, with_pixels

_PLUGINS = {"gif": "Gif", "bmp": "Bmp", "webp": "WebP", "png": "Png", "tga": "Tga", "psd": "Psd"}
_DIRECT_MODES = ("L", "LA", "RGB", "RGBA", "CMYK", "I;16", "I;16L", "I;16B", "F")


def open_with_pillow(kind: str, data: bytes) -> Any:
    """The plug-in is called directly, since Image.open applies Pillow's own, lower, size limit."""
    if kind == "webp":  # libwebp allocates its canvas on opening
        if int.from_bytes(data[4:8], "little") + 8 > len(data):
            raise MediaError("this WebP file is truncated")
        if data[12:16] == b"VP8X":
            check_size(*(int.from_bytes(data[at : at + 3], "little") + 1 for at in (24, 27)))
    if kind == "png":
        data = without_metadata(data)
    name = _PLUGINS[kind]
    image = getattr(import_module(f"PIL.{name}ImagePlugin"), f"{name}ImageFile")(io.BytesIO(data))
    check_size(image.width, image.height, MOST_FRAME_PIXELS if kind == "gif" else MOST_STILL_PIXELS)
    return image


def still_of_pillow(image: Any) -> Still:
    if image.mode in ("I", "LAB"):
        raise TypeError(
            f"a Pillow image of mode {image.mode} has no known scale; convert it to RGB"
        )
    image.load()
    info, keyed = image.info, image.mode in ("L", "RGB") and "transparency" in image.info
    if keyed or image.mode not in _DIRECT_MODES:
        image = image.convert("RGBA" if image.has_transparency_data else "RGB")
    pixels = np.atleast_3d(np.asarray(image))
    profile, exif = info.get("icc_profile") or None, info.get("exif")
    plain = profile or "srgb" in info
    return Still(
        pixels.astype(pixels.dtype.newbyteorder("="), copy=False),
        NO_TAGS if plain else gamma_tags(info.get("gamma"), info.get("chromaticity")),
        profile,
        is_cmyk=image.mode == "CMYK",
        orientation=exif_orientation(exif),
        exif=exif,
    )


def picture_of_pillow(image: Any, overrides: Tags) -> Picture:
    """Its profile is honoured. Its EXIF orientation is not, as in Pillow itself."""
    if not image.width * image.height:
        raise ValueError(f"image is empty: its size is {image.size}")
    return frame_of(still_of_pillow(image), overrides).picture


def pillow_of(pixels: Array) -> Image.Image:
    return Image.fromarray(pixels[..., 0] if pixels.shape[2] == 1 else pixels)


def pillow_like(edited: Array, image: Any) -> Image.Image:
    still = with_pixels(still_of_pillow(image), edited)
    if still.is_cmyk:
        result = Image.frombytes("CMYK", image.size, still.pixels.tobytes())
    else:
        result = pillow_of(still.pixels)
    result.info = {key: value for key, value in image.info.items() if key != "transparency"}
    return result
