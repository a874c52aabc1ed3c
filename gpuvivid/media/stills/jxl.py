"""JPEG XL, through the libjxl that imagecodecs ships.

imagecodecs's own function gives no size, colour encoding or timing, so libjxl is called directly.
"""

import ctypes
import struct
from collections.abc import Generator
from contextlib import closing, suppress
from functools import cache
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from gpuvivid.color.encoding import Tags
from gpuvivid.color.primaries import BT709, stated_primaries
from gpuvivid.color.transfer import HLG, LINEAR, PQ, SRGB, gamma
from gpuvivid.errors import MediaError
from gpuvivid.media.source import MOST_FRAME_PIXELS, MOST_STILL_PIXELS, check_size
from gpuvivid.media.stills.still import NO_TAGS, Still, unpremultiply

_BASIC_INFO, _COLOR_ENCODING, _FRAME, _FULL_IMAGE = 0x40, 0x100, 0x400, 0x1000
_FINISHED, _NEEDS_BUFFER = 0, 5
_OF_PIXELS = 1
"""Asks for the colour of the decoded pixels, which may not be that of the original."""
_TYPES = {"f4": 0, "u1": 2, "u2": 3}
_TRANSFERS = {13: SRGB, 1: SRGB, 8: LINEAR, 16: PQ, 18: HLG}
_BLACK_INK = 4


class _Info(NamedTuple):
    """JxlBasicInfo, as far as it is used."""

    width: int
    height: int
    bits: int
    exponent_bits: int
    keeps_profile: int
    is_animated: int
    orientation: int
    colors: int
    extra_channels: int
    alpha_bits: int
    is_premultiplied: int
    ticks: int
    seconds: int


@cache
def library() -> Any:
    libjxl = ctypes.CDLL(import_module("imagecodecs._jpegxl").__file__)
    libjxl.JxlDecoderCreate.restype = ctypes.c_void_p
    return libjxl


class _Decoder:
    def __init__(self, data: bytes) -> None:
        self._data, self._handle = data, ctypes.c_void_p(library().JxlDecoderCreate(None))
        self.call("SubscribeEvents", _BASIC_INFO | _COLOR_ENCODING | _FRAME | _FULL_IMAGE)
        self.call("SetKeepOrientation", 1)
        self.call("SetInput", data, ctypes.c_size_t(len(data)))
        self.call("CloseInput")

    def call(self, name: str, *arguments: Any) -> int:
        return int(getattr(library(), f"JxlDecoder{name}")(self._handle, *arguments))

    def close(self) -> None:
        self.call("Destroy")

    def advance(self, *expected: int) -> int:
        if (event := self.call("ProcessInput")) not in expected:
            raise ValueError("libjxl cannot decode it")
        return event

    def fetch(self, name: str, *arguments: Any) -> bytes | None:
        memory = ctypes.create_string_buffer(512)
        return None if self.call(name, *arguments, memory) else memory.raw

    def info(self) -> _Info:
        self.advance(_BASIC_INFO)
        return _Info(*struct.unpack_from("4x4I16xI4x5I4xI8x2I", self.fetch("GetBasicInfo") or b""))

    def color(self) -> tuple[Tags, bytes | None]:
        self.advance(_COLOR_ENCODING)
        if encoding := self.fetch("GetColorAsEncodedProfile", _OF_PIXELS):
            space, white_x, white_y, *points, code, exponent = struct.unpack_from(
                "I4x2d8x6dI4xd", encoding
            )
            transfer = gamma(round(1 / exponent, 4)) if code == 65535 else _TRANSFERS.get(code)
            if transfer and space < 2:
                primaries = BT709 if space else stated_primaries([*points, white_x, white_y])
                return Tags(None, None, transfer, primaries), None
        size = ctypes.c_size_t()
        self.call("GetICCProfileSize", _OF_PIXELS, ctypes.byref(size))
        profile = ctypes.create_string_buffer(size.value)
        self.call("GetColorAsICCProfile", _OF_PIXELS, profile, size)
        return NO_TAGS, profile.raw


def is_animated(data: bytes) -> bool:
    with closing(_Decoder(data)) as decoder, suppress(ValueError):
        return bool(decoder.info().is_animated)
    return False


def frames(data: bytes) -> Generator[tuple[Still, float], None, None]:
    """Each frame as shown, and its length in seconds."""
    with closing(_Decoder(data)) as decoder:
        info = decoder.info()
        check_size(
            info.width, info.height, MOST_FRAME_PIXELS if info.is_animated else MOST_STILL_PIXELS
        )
        for channel in range(info.extra_channels):
            extra = decoder.fetch("GetExtraChannelInfo", ctypes.c_size_t(channel)) or b"\0"
            if extra[0] == _BLACK_INK:
                raise MediaError("a JPEG XL file of CMYK is not read; convert it to TIFF")
        tags, profile = decoder.color()
        # Lossy files with a profile decode to linear sRGB, which only floats hold.
        dtype = (
            "f4"
            if tags.transfer is LINEAR
            else "u1"
            if info.bits <= 8 and not info.exponent_bits
            else "u2"
        )
        shape = info.height, info.width, info.colors + bool(info.alpha_bits)
        form = struct.pack("3IN", shape[2], _TYPES[dtype], 0, 0)
        while decoder.advance(_FRAME, _FINISHED) == _FRAME:
            (length,) = struct.unpack_from("I", decoder.fetch("GetFrameHeader") or b"")
            decoder.advance(_NEEDS_BUFFER)
            pixels = np.empty(shape, dtype)
            decoder.call(
                "SetImageOutBuffer",
                form,
                ctypes.c_void_p(pixels.ctypes.data),
                ctypes.c_size_t(pixels.nbytes),
            )
            decoder.advance(_FULL_IMAGE)
            if info.is_premultiplied:
                pixels = unpremultiply(pixels, 1 if dtype == "f4" else np.iinfo(dtype).max)
            yield (
                Still(pixels, tags, profile, orientation=info.orientation),
                length * info.seconds / (info.ticks or 1),
            )


def read(kind: str, data: bytes) -> Still:
    with closing(frames(data)) as stills:
        return next(stills)[0]
