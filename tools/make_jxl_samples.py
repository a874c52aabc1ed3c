"""Remakes the files in tests/media/jxl with the libjxl in imagecodecs's Linux wheel.

Run `python -m tools.make_jxl_samples` from the project's root. It calls the library, since cjxl
cannot ask for blend modes, timecodes or extra channels.
"""

import ctypes
import struct
from dataclasses import dataclass, field
from pathlib import Path

import imagecodecs
import numpy as np

from tests.support import jxl_samples as samples

# The numbers and record layouts here are those of libjxl's public headers.
SETTINGS = {
    "resampling": 2,
    "extra_resampling": 3,
    "patches": 8,
    "edge_filter": 9,
    "smoothing": 10,
    "modular": 11,
    "centre_first": 13,
    "progressive": 17,
    "low_frequency_frames": 19,
    "group_size": 26,
}
CHANNEL_TYPES = {"alpha": 0, "depth": 1, "spot": 2, "selection": 3, "black": 4, "mosaic": 5}
REPLACE, ADD, BLEND, WEIGHTED_ADD, MULTIPLY = range(5)
FLOAT_PIXELS = 0
CUSTOM = 2
TRANSFER_LINEAR = 8
TRANSFER_SRGB = 13
TRANSFER_GAMMA = 65535


@dataclass
class Sample:
    """How one file is encoded."""

    is_animated: bool = False
    size: tuple[int, int] = (24, 16)
    is_lossless: bool = True
    is_grey: bool = False
    bits: int = 8
    exponent_bits: int = 0
    channels: tuple[str, ...] = ()
    channel_bits: int = 8
    is_premultiplied: bool = False
    profile: bytes = b""
    has_custom_primaries: bool = False
    transfer: int = TRANSFER_SRGB
    settings: dict[str, int] = field(default_factory=dict)
    blend_mode: int = REPLACE
    crop: tuple[int, int, int, int] | None = None
    """The left, top, width and height of each frame after the first."""
    has_details: bool = False
    """Whether to add timecodes, frame names, a display size and a peak luminance."""
    has_pattern: bool = False


def call(library, name, *arguments):
    if getattr(library, f"JxlEncoder{name}")(*arguments):
        raise RuntimeError(f"libjxl refused {name}")


def basic_info(sample):
    peak = 400 if sample.has_details else 0
    shown_size = (100, 50) if sample.has_details else (0, 0)
    info = struct.pack("5I", 0, *sample.size, sample.bits, sample.exponent_bits)
    info += struct.pack("ffIf", peak, 0, 0, 0)
    info += struct.pack("4I", sample.is_lossless, 0, sample.is_animated, 1)
    info += struct.pack("2I", 1 if sample.is_grey else 3, len(sample.channels))
    alpha_bits = sample.channel_bits if sample.channels[:1] == ("alpha",) else 0
    info += struct.pack("5I", alpha_bits, 0, sample.is_premultiplied, 0, 0)
    return info + struct.pack("6I100x", 1000, 1, 3, sample.has_details, *shown_size)


def describe_image(library, encoder, sample):
    call(library, "SetBasicInfo", encoder, basic_info(sample))
    for index, name in enumerate(sample.channels):
        is_premultiplied = sample.is_premultiplied and name == "alpha"
        info = struct.pack(
            "6I", CHANNEL_TYPES[name], sample.channel_bits, 0, 0, 0, is_premultiplied
        )
        info += struct.pack("4fI", 0, 0, 1, 0, 5)  # a clear spot colour, and a mosaic's channel
        number = ctypes.c_size_t(index)
        call(library, "SetExtraChannelInfo", encoder, number, info)
        label = name.encode()
        call(library, "SetExtraChannelName", encoder, number, label, ctypes.c_size_t(len(label)))
    if sample.profile:
        size = ctypes.c_size_t(len(sample.profile))
        call(library, "SetICCProfile", encoder, sample.profile, size)
        return
    points = CUSTOM if sample.has_custom_primaries else 1
    fields = sample.is_grey, points, *samples.WHITE, points, *samples.PRIMARIES, sample.transfer
    call(library, "SetColorEncoding", encoder, struct.pack("II2dI6dIdI4x", *fields, 1 / 1.8, 1))


def add_frame(library, encoder, sample, number):
    settings = ctypes.c_void_p(library.JxlEncoderFrameSettingsCreate(encoder, None))
    call(library, "SetFrameLossless", settings, sample.is_lossless)
    for name, value in sample.settings.items():
        call(library, "FrameSettingsSetOption", settings, SETTINGS[name], ctypes.c_int64(value))
    crop = sample.crop if number else None
    left, top, width, height = crop or (0, 0, *sample.size)
    if sample.is_animated:
        header = struct.pack("4I", samples.MILLISECONDS[number], number * sample.has_details, 0, 0)
        header += struct.pack("IiiII", bool(crop), left, top, width, height)
        header += struct.pack("5I", sample.blend_mode if number else REPLACE, 1, 0, 0, 1)
        call(library, "SetFrameHeader", settings, header)
    if sample.has_details:
        call(library, "SetFrameName", settings, b"frame " * (1 + 3 * number))

    color = samples.COLOR[:1] if sample.is_grey else samples.COLOR
    pixels = np.full((height, width, len(color)), color, np.float32) / (1 + number)
    if sample.is_premultiplied:
        pixels *= samples.ALPHA
    if sample.exponent_bits:
        pixels = pixels.astype(f"f{sample.bits // 8}").astype(np.float32)
    if sample.has_pattern:  # small repeated marks, which libjxl keeps in a frame of their own
        for row in range(8, height - 8, 12):
            for column in range(8, width - 8, 12):
                pixels[row : row + 5, column] = pixels[row, column : column + 4] = 1
    layout = struct.pack("IIIN", len(color), FLOAT_PIXELS, 0, 0)
    size = ctypes.c_size_t(pixels.nbytes)
    call(library, "AddImageFrame", settings, layout, pixels.tobytes(), size)
    for index, name in enumerate(sample.channels):
        plane = np.full((height, width), samples.ALPHA if name == "alpha" else 0.1, np.float32)
        size = ctypes.c_size_t(plane.nbytes)
        call(library, "SetExtraChannelBuffer", settings, layout, plane.tobytes(), size, index)


def encode(library, sample):
    """Return the file that libjxl writes for a sample."""
    library.JxlEncoderCreate.restype = ctypes.c_void_p
    library.JxlEncoderFrameSettingsCreate.restype = ctypes.c_void_p
    encoder = ctypes.c_void_p(library.JxlEncoderCreate(None))
    describe_image(library, encoder, sample)
    for number in range(len(samples.MILLISECONDS) if sample.is_animated else 1):
        add_frame(library, encoder, sample, number)
    library.JxlEncoderCloseInput(encoder)
    output = ctypes.create_string_buffer(1 << 20)
    cursor = ctypes.c_void_p(ctypes.addressof(output))
    free = ctypes.c_size_t(len(output))
    call(library, "ProcessOutput", encoder, ctypes.byref(cursor), ctypes.byref(free))
    library.JxlEncoderDestroy(encoder)
    return output.raw[: len(output) - free.value]


def lossy(size=(300, 16), channels=(), has_pattern=False, **settings):
    return Sample(
        is_animated=True,
        is_lossless=False,
        size=size,
        channels=channels,
        has_pattern=has_pattern,
        settings=settings,
    )


def layered(**fields):
    return Sample(is_animated=True, **fields)


ANIMATIONS = {
    "cropped": layered(size=(300, 16), crop=(3, 2, 10, 5)),
    "overhanging": layered(crop=(-3, -2, 300, 20)),
    "added": layered(blend_mode=ADD),
    "multiplied": layered(blend_mode=MULTIPLY, channels=("alpha",)),
    "blended": layered(blend_mode=BLEND, channels=("alpha",), crop=(-3, 2, 10, 5)),
    "weighted": layered(blend_mode=WEIGHTED_ADD, channels=("alpha",)),
    "named": layered(has_details=True),
    "grey_with_depth": layered(is_grey=True, channels=("depth",)),
    "small_groups": layered(size=(1100, 8), settings={"group_size": 0}),
    "progressive": lossy(progressive=1),
    "permuted": lossy(size=(800, 270), centre_first=1),
    # With over 100 sections, libjxl codes their order with ANS, not with prefix codes.
    "permuted_widely": lossy(size=(2000, 780), modular=1, group_size=0, centre_first=1),
    "low_frequency": lossy(size=(2100, 8), low_frequency_frames=1),
    "resampled": lossy(size=(600, 16), channels=("alpha",), resampling=2, extra_resampling=4),
    "filtered": lossy(edge_filter=3, smoothing=0),
    "modular": lossy(modular=1, edge_filter=2, smoothing=1),
    "patches": lossy(size=(96, 64), has_pattern=True, patches=1),
}
STILLS = {
    "10_bits": Sample(bits=10),
    "half_floats": Sample(bits=16, exponent_bits=5),
    "floats": Sample(bits=32, exponent_bits=8),
    "lossy_12_bits": Sample(bits=12, is_lossless=False),
    "depth": Sample(channels=("depth",)),
    "spot_mosaic": Sample(channels=("spot", "mosaic")),
    "alpha_depth": Sample(channels=("alpha", "depth")),
    "depth_alpha": Sample(channels=("depth", "alpha")),
    "deeper_alpha": Sample(channels=("alpha",), channel_bits=16),
    "shallower_alpha": Sample(bits=12, channels=("alpha",), channel_bits=4),
    "premultiplied_alpha": Sample(bits=16, channels=("alpha",), is_premultiplied=True),
    "grey_depth": Sample(is_grey=True, channels=("depth",)),
    "grey_alpha": Sample(is_grey=True, channels=("alpha",)),
    "grey_alpha_depth": Sample(is_grey=True, channels=("alpha", "depth")),
    "grey_depth_alpha": Sample(is_grey=True, channels=("depth", "alpha")),
    "linear": Sample(bits=12, transfer=TRANSFER_LINEAR),
    "gamma": Sample(transfer=TRANSFER_GAMMA),
    "custom_primaries": Sample(has_custom_primaries=True),
}
SAMPLES = {
    "cmyk": Sample(channels=("black",)),
    **{f"animation_{name}": sample for name, sample in ANIMATIONS.items()},
    **{f"still_{name}": sample for name, sample in STILLS.items()},
    **{f"profile_{name}": Sample(profile=icc) for name, icc in samples.PROFILES.items()},
}


def main():
    print(imagecodecs.jpegxl_version())  # which also loads the libraries that libjxl needs
    [path] = Path(imagecodecs.__file__).parents[1].glob("imagecodecs.libs/libjxl-*")
    library = ctypes.CDLL(str(path))
    for name, sample in SAMPLES.items():
        (samples.FOLDER / f"{name}.jxl").write_bytes(encode(library, sample))


if __name__ == "__main__":
    main()
