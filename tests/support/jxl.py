"""Writes JPEG XL with colour tags, orientation and timing, which imagecodecs cannot state.

imagecodecs encodes the pixels, and the headers in front of them are written here. Fields are
strings of "0" and "1", in the order that a decoder reads them.
"""

import imagecodecs

from gpuvivid.media.stills.jxl_bits import BitReader
from gpuvivid.media.stills.jxl_header import read_header

PQ = 16
_BITS_BEFORE_DURATION = 16
_LOSSLESS_FRAME_HEADER_BITS = 28
_HALF_FLOAT_10000 = 0x70E2


def _bits(value, count):
    return f"{value:0{count}b}"[::-1]


def _packed(bits):
    return int(bits[::-1], 2).to_bytes((len(bits) + 7) // 8, "little")


def _enum(code):
    if code < 2:
        return _bits(code, 2)
    return _bits(2, 2) + _bits(code - 2, 4) if code < 18 else _bits(3, 2) + _bits(code - 18, 6)


def _varint(value):
    return bytes([value]) if value < 128 else bytes([128 + value % 128]) + _varint(value // 128)


def _profile_bits(profile):
    """Store an ICC profile of under 4 kB with one copy command, and 8 bits for each byte."""
    guess = bytearray(128)
    guess[:4] = len(profile).to_bytes(4)
    guess[8] = 4
    guess[12:24] = b"mntrRGB XYZ "
    guess[36:40] = b"acsp"
    if profile[40:41] in (b"A", b"M"):
        guess[41:44] = b"PPL" if profile[40:41] == b"A" else b"SFT"
    guess[68:80] = bytes.fromhex("0000f6d6 00010000 0000d32d")
    guess[80:84] = profile[4:8]
    commands = b"\0\1" + _varint(len(profile) - 128)
    stored = _varint(len(profile)) + _varint(len(commands)) + commands
    stored += bytes((a - b) % 256 for a, b in zip(profile, guess)) + profile[128:]
    size = "11" + _bits(len(stored), 12) + "0"
    one_prefix_code = "0" + "100" + "1" + _bits(15, 4) + "1" + _bits(7, 4) + _bits(127, 7)
    all_lengths_are_8 = "00" + 10 * "00" + "1110" + 7 * "00"
    return size + one_prefix_code + all_lengths_are_8 + "".join(f"{b:08b}" for b in stored)


def _encoded_frame(pixels, lossless):
    """Return what follows the image header in imagecodecs's file."""
    data = imagecodecs.jpegxl_encode(
        pixels, lossless=lossless, distance=0 if lossless else 0.2, effort=3, usecontainer=False
    )
    data = bytes(data)
    if data.startswith(b"\0"):
        data = data[data.index(b"jxlc") + 4 :]
    reader = BitReader(data)
    read_header(reader)
    return data[(reader.position + 7) // 8 :]


def _with_duration(frame, ticks, is_last):
    old = _bits(int.from_bytes(frame[:4], "little"), 32)[:_LOSSLESS_FRAME_HEADER_BITS]
    new = old[:_BITS_BEFORE_DURATION] + "11" + _bits(ticks, 32)
    if is_last:
        new += "1"
    else:
        new += "000" if ticks else "0000"
    return _packed(new + old[_BITS_BEFORE_DURATION + 1 :]) + frame[4:]


def jxl(frames, primaries=1, transfer=13, profile=None, lossless=False, ticks=None, orientation=1):
    """Return a file of RGB frames. `ticks` are milliseconds, and need `lossless`.

    Lossless frames hold codes in the stated colour space. Lossy ones are stored as XYB whatever
    the space, so they are given as 8-bit sRGB, or as linear sRGB floats where 1 is 255 nits.
    """
    height, width, _ = frames[0].shape
    header = _bits(0x0AFF, 16)
    header += "0" + "10" + _bits(height - 1, 13) + "000" + "10" + _bits(width - 1, 13)
    header += "01" + _bits(orientation - 1, 3) + "00"
    header += "1" + "10" + "00" + "00" + "0" if ticks else "0"
    header += "000" if frames[0].itemsize == 1 else "011" + _bits(15, 6)
    header += "0" + "00"  # 32-bit buffers, and no extra channels
    header += "0" if lossless else "1"
    if profile:
        header += "01" + _enum(0)
    else:
        header += "00" + _enum(0) + _enum(1) + _enum(primaries) + "0" + _enum(transfer) + _enum(1)
    header += "0" + _bits(_HALF_FLOAT_10000, 16) + 33 * "0" if transfer == PQ else "1"
    header += "00" + "1"  # no extensions, and the default transforms
    if profile:
        header += _profile_bits(profile)
    encoded = [_encoded_frame(pixels, lossless) for pixels in frames]
    if ticks:
        encoded = [
            _with_duration(frame, ticks[number], is_last=number == len(frames) - 1)
            for number, frame in enumerate(encoded)
        ]
    return _packed(header) + b"".join(encoded)
