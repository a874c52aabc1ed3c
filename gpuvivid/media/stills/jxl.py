"""JPEG XL: pixels through imagecodecs, and everything else from the file's headers.

imagecodecs returns no colour encoding, profile or timing. The `jxl_` modules read them.
"""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from gpuvivid.color.encoding import Tags
from gpuvivid.color.primaries import BT709
from gpuvivid.color.step import Array
from gpuvivid.color.transfer import LINEAR
from gpuvivid.errors import MediaError
from gpuvivid.media.boxes import boxes
from gpuvivid.media.source import MAX_FRAME_PIXELS, MAX_STILL_PIXELS, check_size
from gpuvivid.media.stills.jxl_bits import BitReader
from gpuvivid.media.stills.jxl_header import ALPHA, BLACK_INK, SampleFormat, read_header
from gpuvivid.media.stills.jxl_profile import read_profile
from gpuvivid.media.stills.jxl_timing import frame_durations
from gpuvivid.media.stills.still import NO_TAGS, Still, scale_to_full_range, unpremultiply

_UINT8 = SampleFormat(bits=8)
_UINT16 = SampleFormat(bits=16)
_FLOAT32 = SampleFormat(bits=32, is_float=True)
_SAMPLE_FIELDS = {_UINT8: "000", _UINT16: "001111110", _FLOAT32: "0111001"}
"""How a header states each format, with the first bit on the right."""
_MAX_BYTES_DECODED_AT_ONCE = 1 << 30


def container_boxes(data: bytes) -> Iterator[tuple[bytes, bytes]]:
    """Yield the type and content of each box. A bare codestream has none."""
    if data.startswith(b"\0"):
        for name, start, end in boxes(lambda at, size: data[at : at + size], 0, len(data)):
            yield name, data[start:end]


def _extract_codestream(data: bytes) -> bytes:
    parts = []
    for name, body in container_boxes(data):
        if name == b"jxlc":
            parts.append(body)
        elif name == b"jxlp":
            parts.append(body[4:])  # after the part's number
    return b"".join(parts) or data


class _Decoder:
    """One JPEG XL file. Creating it reads the header and checks the limits."""

    def __init__(self, data: bytes) -> None:
        self._reader = BitReader(_extract_codestream(data))
        self._header = header = read_header(self._reader)
        limit = MAX_FRAME_PIXELS if header.tick_seconds else MAX_STILL_PIXELS
        check_size(header.size.width, header.size.height, limit)
        if any(channel.type == BLACK_INK for channel in header.extra_channels):
            raise MediaError("a JPEG XL file of CMYK is not read; convert it to TIFF")
        self._alpha = next((c for c in header.extra_channels if c.type == ALPHA), None)

        self._profile = None if header.tags else read_profile(self._reader)
        self._tags = header.tags or NO_TAGS
        if header.is_xyb and self._profile:  # libjxl converts to linear sRGB, not to the profile
            self._profile = None
            self._tags = Tags(transfer=LINEAR, primaries=BT709)

        if self._tags.transfer is LINEAR:
            self._wanted = _FLOAT32
        elif header.samples.bits <= 8 and not header.samples.is_float:
            self._wanted = _UINT8
        else:
            self._wanted = _UINT16
        self._codestream = self._reader.data
        self._decoded_bits = header.samples.bits
        if header.is_xyb and header.samples != self._wanted:
            self._codestream = self._with_wanted_samples()
            self._decoded_bits = self._wanted.bits
        self._reader.skip_to_byte()

    def _with_wanted_samples(self) -> bytes:
        """Return the codestream with a header that states the wanted sample format.

        imagecodecs returns the format that the header states. XYB data does not depend on it,
        and as integers, linear sRGB would lose its shadows and every colour outside its gamut.
        """
        old_field = self._header.samples_field
        new_field = _SAMPLE_FIELDS[self._wanted]
        header_bits = self._reader.position
        data = self._reader.data
        before = BitReader(data).bits(old_field.start)
        after = BitReader(data, old_field.stop).bits(header_bits - old_field.stop)
        header = (after << len(new_field) | int(new_field, 2)) << old_field.start | before
        new_bits = header_bits - len(old_field) + len(new_field)
        return header.to_bytes((new_bits + 7) // 8, "little") + data[(header_bits + 7) // 8 :]

    def _decode(self, index: int | None) -> Array:
        """Decode one frame, or all of them if `index` is None."""
        import imagecodecs

        decoded = imagecodecs.jpegxl_decode(self._codestream, index, keeporientation=True)
        return np.asarray(decoded)

    def _to_wanted_samples(self, pixels: Array) -> Array:
        is_float = pixels.dtype.kind == "f"
        if self._wanted.is_float:
            floats = pixels.astype(np.float32, copy=False)
            return floats if is_float else floats / (2**self._decoded_bits - 1)
        if is_float:
            return np.asarray(
                np.rint(pixels.astype(np.float32).clip(0, 1) * 65535).astype(np.uint16)
            )
        return scale_to_full_range(pixels, self._decoded_bits)

    def _to_still(self, decoded: Array) -> Still:
        if self._header.is_grey and self._header.extra_channels and not self._alpha:
            decoded = decoded[0]  # these come as planes
        pixels = self._to_wanted_samples(np.atleast_3d(decoded))
        if self._alpha and self._alpha.is_premultiplied:
            pixels = unpremultiply(pixels, 1 if self._wanted.is_float else 2**self._wanted.bits - 1)
        return Still(
            pixels, tags=self._tags, profile=self._profile, orientation=self._header.orientation
        )

    def first_frame(self) -> Still:
        """Decode the first frame."""
        return self._to_still(self._decode(0))

    def frames(self) -> Iterator[tuple[Still, float]]:
        """Yield each frame and its seconds. Damage raises after the frames that precede it."""
        durations = []
        damage = None
        try:
            for seconds in frame_durations(self._reader, self._header):
                durations.append(seconds)
        except ValueError as error:
            damage = error
        # Decoding by index goes through the earlier frames each time, so it is the second choice.
        size = self._header.size
        frame_bytes = size.width * size.height * 4 * self._wanted.bits // 8
        stack = None
        if not damage and 1 < len(durations) <= _MAX_BYTES_DECODED_AT_ONCE // frame_bytes:
            with suppress(RuntimeError):
                stack = self._decode(None)
        for index, seconds in enumerate(durations):
            yield self._to_still(self._decode(index) if stack is None else stack[index]), seconds
        if damage:
            raise damage


def is_animated(data: bytes) -> bool:
    """Return whether the header declares an animation. A damaged one does not."""
    try:
        return read_header(BitReader(_extract_codestream(data))).tick_seconds is not None
    except (ValueError, KeyError, ZeroDivisionError):  # reading it as a still reports the fault
        return False


def frames(data: bytes) -> Iterator[tuple[Still, float]]:
    """Yield each frame of an animation as it is shown, and its duration in seconds."""
    yield from _Decoder(data).frames()


def read(kind: str, data: bytes) -> Still:
    """Decode a JPEG XL file's first frame."""
    return _Decoder(data).first_frame()
