"""Opens files with Pillow, and converts to and from its images."""

import io
from importlib import import_module

import numpy as np
from PIL import Image

from gpuvivid.color.encoding import Tags
from gpuvivid.color.step import Array
from gpuvivid.engine.picture import Picture
from gpuvivid.errors import MediaError
from gpuvivid.media.source import MAX_FRAME_PIXELS, MAX_STILL_PIXELS, check_size
from gpuvivid.media.stills.exif import exif_orientation
from gpuvivid.media.stills.png import gamma_tags, without_metadata
from gpuvivid.media.stills.still import NO_TAGS, Still, frame_of, with_pixels

_PLUGINS = {"gif": "Gif", "bmp": "Bmp", "webp": "WebP", "png": "Png", "tga": "Tga", "psd": "Psd"}
_DIRECT_MODES = ("L", "LA", "RGB", "RGBA", "CMYK", "I;16", "I;16L", "I;16B", "F")


def open_with_pillow(kind: str, data: bytes) -> Image.Image:
    """Open a file without decoding it, and check its size.

    The format's class is called directly, since Image.open applies Pillow's own, lower, limit.
    """
    if kind == "webp":  # libwebp allocates its canvas on opening
        if int.from_bytes(data[4:8], "little") + 8 > len(data):
            raise MediaError("this WebP file is truncated")
        if data[12:16] == b"VP8X":
            width = 1 + int.from_bytes(data[24:27], "little")
            height = 1 + int.from_bytes(data[27:30], "little")
            check_size(width, height)
    if kind == "png":
        data = without_metadata(data)
    name = _PLUGINS[kind]
    plugin = import_module(f"PIL.{name}ImagePlugin")
    image: Image.Image = getattr(plugin, f"{name}ImageFile")(io.BytesIO(data))
    check_size(image.width, image.height, MAX_FRAME_PIXELS if kind == "gif" else MAX_STILL_PIXELS)
    return image


def image_from_pillow(image: Image.Image) -> Still:
    """Decode a Pillow image, with its profile, gamma and EXIF."""
    if image.mode in ("I", "LAB"):
        raise TypeError(
            f"a Pillow image of mode {image.mode} has no known scale; convert it to RGB"
        )
    image.load()
    info = image.info
    has_transparent_color = image.mode in ("L", "RGB") and "transparency" in info
    if has_transparent_color or image.mode not in _DIRECT_MODES:
        image = image.convert("RGBA" if image.has_transparency_data else "RGB")
    pixels = np.atleast_3d(np.asarray(image))
    profile = info.get("icc_profile") or None
    exif = info.get("exif")
    tags = NO_TAGS
    if not profile and "srgb" not in info:
        tags = gamma_tags(info.get("gamma"), info.get("chromaticity"))
    return Still(
        pixels.astype(pixels.dtype.newbyteorder("="), copy=False),
        tags=tags,
        profile=profile,
        is_cmyk=image.mode == "CMYK",
        orientation=exif_orientation(exif),
        exif=exif,
    )


def picture_from_pillow(image: Image.Image, overrides: Tags) -> Picture:
    """Return a Pillow image as a picture, with its profile. As in Pillow, it is not rotated."""
    if 0 in image.size:
        raise ValueError(f"image is empty: its size is {image.size}")
    return frame_of(image_from_pillow(image), overrides).picture


def array_to_pillow(pixels: Array) -> Image.Image:
    """Return a (rows, columns, channels) array as a Pillow image."""
    return Image.fromarray(pixels[..., 0] if pixels.shape[2] == 1 else pixels)


def edited_pillow_image(edited: Array, image: Image.Image) -> Image.Image:
    """Return edited RGB as a Pillow image with the colour space, alpha and info of `image`."""
    still = with_pixels(image_from_pillow(image), edited)
    if still.is_cmyk:
        result = Image.frombytes("CMYK", image.size, still.pixels.tobytes())
    else:
        result = array_to_pillow(still.pixels)
    result.info = {key: value for key, value in image.info.items() if key != "transparency"}
    return result
