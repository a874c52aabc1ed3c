"""Finds a JPEG XL animation's frame durations (ISO/IEC 18181-1, "Frame header").

Each frame has a header, a table of the sizes of its sections, and those sections. The fields
have no fixed width, so all of them are read to reach the next frame.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from gpuvivid.media.stills.jxl_bits import BitReader, unpack_signed
from gpuvivid.media.stills.jxl_entropy import EntropyDecoder
from gpuvivid.media.stills.jxl_header import ImageHeader, Size

# The types of frame that are never shown.
_LOW_FREQUENCY = 1
_REFERENCE_ONLY = 2

# Blend modes.
_REPLACE = 0
_ALPHA_MODES = (2, 3)
_MULTIPLY = 4

_USES_LOW_FREQUENCY_FRAME = 32
_CROP_FIELD = (0, 8), (256, 11), (2304, 14), (18688, 30)


@dataclass
class _FrameHeader:
    """The fields that give a frame's duration and layout. The defaults are the format's own."""

    size: Size
    downsampling: int = 1
    group_side: int = 256
    passes: int = 1
    ticks: int = 0
    is_last: bool = True


def frame_durations(reader: BitReader, image: ImageHeader) -> Iterator[float]:
    """Yield the seconds for which each frame is shown. The reader stands at the first frame."""
    if image.preview_size:
        _skip_sections(reader, _read_frame_header(reader, image, image.preview_size))
    while True:
        frame = _read_frame_header(reader, image, image.size)
        _skip_sections(reader, frame)
        if frame.ticks or frame.is_last:  # any other is a layer of a later frame
            yield frame.ticks * (image.tick_seconds or 0)
        if frame.is_last:
            return


def _read_frame_header(reader: BitReader, image: ImageHeader, canvas: Size) -> _FrameHeader:
    frame = _FrameHeader(size=canvas)
    if reader.flag():
        return frame
    frame_type = reader.bits(2)
    is_modular = reader.flag()
    flags = reader.u64()
    is_ycbcr = not image.is_xyb and reader.flag()
    if not flags & _USES_LOW_FREQUENCY_FRAME:
        if is_ycbcr:
            reader.skip(6)  # chroma subsampling
        frame.downsampling = 1 << reader.bits(2)
        reader.skip(2 * len(image.extra_channels))  # their downsampling
    if is_modular:
        frame.group_side = 128 << reader.bits(2)
    elif image.is_xyb:
        reader.skip(6)  # quantization scales

    frame.is_last = False
    if frame_type == _REFERENCE_ONLY:
        if reader.flag():
            frame.size = _read_crop_size(reader)
        reader.skip(3)  # where and when it is saved
    elif frame_type == _LOW_FREQUENCY:
        frame.passes = _read_passes(reader)
        frame.downsampling *= 8 ** (1 + reader.bits(2))
    else:
        frame.passes = _read_passes(reader)
        _read_placement(reader, image, frame)
    reader.skip_name()
    _skip_filters(reader, is_modular)
    reader.skip_extensions()
    return frame


def _read_crop_size(reader: BitReader) -> Size:
    return Size(width=reader.u32(*_CROP_FIELD), height=reader.u32(*_CROP_FIELD))


def _read_passes(reader: BitReader) -> int:
    passes = reader.u32(1, 2, 3, (4, 3))
    if passes > 1:
        scales = reader.u32(0, 1, 2, (3, 1))
        reader.skip(2 * (passes - 1) + 2 * scales)
        for _ in range(scales):
            reader.u32(0, 1, 2, (0, 3))  # the last pass at this scale
    return passes


def _read_placement(reader: BitReader, image: ImageHeader, frame: _FrameHeader) -> None:
    """Read where a frame lies on the canvas, how it is blended, and how long it is shown."""
    covers_canvas = True
    if reader.flag():
        canvas = frame.size
        left = unpack_signed(reader.u32(*_CROP_FIELD))
        top = unpack_signed(reader.u32(*_CROP_FIELD))
        frame.size = _read_crop_size(reader)
        covers_canvas = (
            canvas.width - frame.size.width <= left <= 0
            and canvas.height - frame.size.height <= top <= 0
        )
    mode = _read_blend_mode(reader, image, covers_canvas)
    for _ in image.extra_channels:
        _read_blend_mode(reader, image, covers_canvas)
    if image.tick_seconds:
        frame.ticks = reader.u32(0, 1, (0, 8), (0, 32))
        if image.has_timecodes:
            reader.skip(32)
    frame.is_last = reader.flag()
    if not frame.is_last:
        reference_slot = reader.bits(2)
        if covers_canvas and mode == _REPLACE and (reference_slot or not frame.ticks):
            reader.skip(1)  # whether it is saved before its colours are converted


def _read_blend_mode(reader: BitReader, image: ImageHeader, covers_canvas: bool) -> int:
    mode = reader.u32(0, 1, 2, (3, 2))
    uses_alpha = bool(image.extra_channels) and mode in _ALPHA_MODES
    if uses_alpha:
        reader.u32(0, 1, 2, (3, 3))  # which channel
    if uses_alpha or mode == _MULTIPLY:
        reader.skip(1)  # whether to clamp
    if mode != _REPLACE or not covers_canvas:
        reader.skip(2)  # the frame beneath
    return mode


def _skip_filters(reader: BitReader, is_modular: bool) -> None:
    if reader.flag():  # the defaults
        return
    has_smoothing = reader.flag()
    if has_smoothing and reader.flag():
        reader.skip_floats(6)
    if reader.bits(2):  # iterations of the edge-preserving filter
        if not is_modular and reader.flag():
            reader.skip_floats(8)  # sharpness
        if reader.flag():
            reader.skip_floats(5)  # channel weights
        if reader.flag():
            reader.skip_floats(3 if is_modular else 4)  # scales of sigma
        if is_modular:
            reader.skip_floats(1)  # sigma
    reader.skip_extensions()


def _count_sections(frame: _FrameHeader) -> int:
    def count_tiles(side: int) -> int:
        return math.ceil(frame.size.width / side) * math.ceil(frame.size.height / side)

    group_side = frame.group_side * frame.downsampling
    groups = count_tiles(group_side) * frame.passes
    if groups == 1:
        return 1
    global_sections = 2
    return global_sections + count_tiles(8 * group_side) + groups


def _skip_sections(reader: BitReader, frame: _FrameHeader) -> None:
    count = _count_sections(frame)
    if count > len(reader.data):  # each takes over a byte of the table
        raise ValueError("the data ends early")
    if reader.flag():
        _skip_permutation(reader, count)
    reader.skip_to_byte()
    size = sum(reader.u32((0, 10), (1024, 14), (17408, 22), (4211712, 30)) for _ in range(count))
    reader.skip_to_byte()
    reader.skip(8 * size)


def _skip_permutation(reader: BitReader, sections: int) -> None:
    """Move past the order in which the sections are stored."""
    decoder = EntropyDecoder(reader, contexts=8)
    length = decoder.read(min(7, sections.bit_length()))
    previous = 0
    for _ in range(min(length, sections)):
        previous = decoder.read(min(7, previous.bit_length()))
    decoder.finish()
