"""Reads the image header of a JPEG XL codestream (ISO/IEC 18181-1, "Image header")."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from gpuvivid.color.encoding import Tags, Unreadable
from gpuvivid.color.primaries import BT709, stated_primaries
from gpuvivid.color.transfer import HLG, LINEAR, PQ, SRGB, gamma
from gpuvivid.media.stills.jxl_bits import BitReader, unpack_signed

_SIGNATURE = 0x0AFF
_ASPECT_RATIOS = {1: (1, 1), 2: (12, 10), 3: (4, 3), 4: (3, 2), 5: (16, 9), 6: (5, 4), 7: (2, 1)}

# Types of extra channel.
ALPHA = 0
_SPOT_COLOR = 2
BLACK_INK = 4
_COLOR_FILTER_ARRAY = 5

# Colour spaces.
_RGB = 0
_GREY = 1
_XYB = 2

_CUSTOM = 2
_WHITE_POINTS = {1: (0.3127, 0.329), 10: (1 / 3, 1 / 3), 11: (0.314, 0.351)}
_PRIMARIES = {
    1: (0.64, 0.33, 0.3, 0.6, 0.15, 0.06),
    9: (0.708, 0.292, 0.17, 0.797, 0.131, 0.046),
    11: (0.68, 0.32, 0.265, 0.69, 0.15, 0.06),
}
_TRANSFERS = {1: SRGB, 8: LINEAR, 13: SRGB, 16: PQ, 17: gamma(2.6), 18: HLG}
_UPSAMPLING_WEIGHTS = (15, 55, 210)


class Size(NamedTuple):
    """A size in pixels."""

    width: int
    height: int


class SampleFormat(NamedTuple):
    """The type of a channel's samples."""

    bits: int
    is_float: bool = False


class ExtraChannel(NamedTuple):
    """A channel beside the colour channels."""

    type: int
    is_premultiplied: bool = False


@dataclass
class ImageHeader:
    """The fields that are used here. The defaults are the format's own."""

    size: Size
    orientation: int = 1
    preview_size: Size | None = None
    tick_seconds: float | None = None
    """The unit of frame durations, or None if the image is not animated."""
    has_timecodes: bool = False
    samples: SampleFormat = field(default=SampleFormat(bits=8))
    samples_field: range = range(0)
    """The bits of the codestream that state `samples`."""
    extra_channels: list[ExtraChannel] = field(default_factory=list)
    is_xyb: bool = True
    """Whether colours are stored in XYB, as in lossy files, and converted when decoded."""
    is_grey: bool = False
    tags: Tags | None = field(default=Tags(transfer=SRGB, primaries=BT709))
    """None if an ICC profile follows the header."""


def read_header(reader: BitReader) -> ImageHeader:
    """Read from the start of a codestream up to its ICC profile or its first frame."""
    if reader.bits(16) != _SIGNATURE:
        raise ValueError("it has no codestream")
    header = ImageHeader(size=_read_size(reader))
    if not reader.flag():  # here and below, a first bit says that all fields have their defaults
        _read_metadata(reader, header)
    if not reader.flag():
        if header.is_xyb and not reader.flag():
            reader.skip_floats(16)  # the matrix and biases that convert from XYB
        reader.skip_floats(sum([count for count in _UPSAMPLING_WEIGHTS if reader.flag()]))
    return header


def _read_metadata(reader: BitReader, header: ImageHeader) -> None:
    has_extra_fields = reader.flag()
    if has_extra_fields:
        header.orientation = 1 + reader.bits(3)
        if reader.flag():
            _read_size(reader)  # the size at which to show it
        if reader.flag():
            header.preview_size = _read_preview_size(reader)
        if reader.flag():
            ticks = reader.u32(100, 1000, (1, 10), (1, 30))
            header.tick_seconds = reader.u32(1, 1001, (1, 8), (1, 10)) / ticks
            reader.u32(0, (0, 3), (0, 16), (0, 32))  # the number of loops
            header.has_timecodes = reader.flag()
    start = reader.position
    header.samples = _read_sample_format(reader)
    header.samples_field = range(start, reader.position)
    reader.skip(1)  # whether 16-bit buffers suffice
    count = reader.u32(0, 1, (2, 4), (1, 12))
    header.extra_channels = [_read_extra_channel(reader) for _ in range(count)]
    header.is_xyb = reader.flag()
    if not reader.flag():
        has_profile = reader.flag()
        space = reader.enum()
        header.is_grey = space == _GREY
        header.tags = None if has_profile else _read_color_tags(reader, space)
    if has_extra_fields and not reader.flag():
        reader.skip(3 * 16 + 1)  # hints for tone mapping
    reader.skip_extensions()


def _read_sides(reader: BitReader, read_side: Callable[[], int]) -> Size:
    """Read a height, and then an aspect ratio or a width."""
    height = read_side()
    if ratio := reader.bits(3):
        across, down = _ASPECT_RATIOS[ratio]
        return Size(width=height * across // down, height=height)
    return Size(width=read_side(), height=height)


def _read_size(reader: BitReader) -> Size:
    if reader.flag():
        return _read_sides(reader, lambda: 8 * (1 + reader.bits(5)))
    return _read_sides(reader, lambda: reader.u32((1, 9), (1, 13), (1, 18), (1, 30)))


def _read_preview_size(reader: BitReader) -> Size:
    if reader.flag():
        return _read_sides(reader, lambda: 8 * reader.u32(16, 32, (1, 5), (33, 9)))
    return _read_sides(reader, lambda: reader.u32((1, 6), (65, 8), (321, 10), (1345, 12)))


def _read_sample_format(reader: BitReader) -> SampleFormat:
    if not reader.flag():
        return SampleFormat(bits=reader.u32(8, 10, 12, (1, 6)))
    bits = reader.u32(32, 16, 24, (1, 6))
    reader.skip(4)  # the width of the exponent
    return SampleFormat(bits=bits, is_float=True)


def _read_extra_channel(reader: BitReader) -> ExtraChannel:
    if reader.flag():
        return ExtraChannel(type=ALPHA)
    channel_type = reader.enum()
    _read_sample_format(reader)
    reader.u32(0, 3, 4, (1, 3))  # its subsampling
    reader.skip_name()
    if channel_type == ALPHA:
        return ExtraChannel(type=ALPHA, is_premultiplied=reader.flag())
    if channel_type == _SPOT_COLOR:
        reader.skip_floats(4)
    elif channel_type == _COLOR_FILTER_ARRAY:
        reader.u32(1, (0, 2), (3, 4), (19, 8))
    return ExtraChannel(type=channel_type)


def _read_chromaticities(
    reader: BitReader, named: Mapping[int, tuple[float, ...]], count: int
) -> tuple[float, ...]:
    """Read the code of a named set of x and y coordinates, or `count` custom ones."""
    code = reader.enum()
    if code != _CUSTOM:
        return named[code]
    choices = (0, 19), (1 << 19, 19), (1 << 20, 20), (1 << 21, 21)
    return tuple(unpack_signed(reader.u32(*choices)) / 1e6 for _ in range(count))


def _read_color_tags(reader: BitReader, space: int) -> Tags:
    transfer = None
    points: tuple[float, ...] = ()
    if space != _XYB:
        white = _read_chromaticities(reader, _WHITE_POINTS, 2)
        if space != _GREY:
            points = _read_chromaticities(reader, _PRIMARIES, 6) + white
        if reader.flag():
            transfer = gamma(round(1e7 / reader.bits(24), 4))
        else:
            transfer = _TRANSFERS.get(reader.enum())
    reader.enum()  # the rendering intent
    if transfer is None or space not in (_RGB, _GREY):
        return Tags(transfer=Unreadable("a JPEG XL colour encoding that is not RGB or grey"))
    return Tags(transfer=transfer, primaries=stated_primaries(points) if points else BT709)
