"""Decompresses the ICC profile in a JPEG XL header (ISO/IEC 18181-1, "ICC profile").

It is stored as a list of commands, and the bytes that those commands draw on.
"""

import string

from gpuvivid.errors import MediaError
from gpuvivid.media.stills.jxl_bits import BitReader
from gpuvivid.media.stills.jxl_entropy import EntropyDecoder

_MAX_BYTES = 1 << 22
_HEADER_BYTES = 128
_CONTEXTS = 41
_LETTERS = frozenset(string.ascii_letters.encode())
_NUMERALS = frozenset(b"0123456789.,")
_PLATFORMS = {b"A": b"APPL", b"M": b"MSFT", b"SG": b"SGI ", b"SU": b"SUNW"}

# Commands that build the tag table.
_END_OF_TAGS = 0
_SPELT_TAG = 1
_THREE_CURVES = 2
_THREE_COLORANTS = 3
_COMMON_TAGS = (
    b"cprt wtpt bkpt rXYZ gXYZ bXYZ kXYZ rTRC gTRC bTRC kTRC chad desc chrm dmnd dmdd lumi"
)
_TAG_NAMES = {_THREE_CURVES: b"rTRC", _THREE_COLORANTS: b"rXYZ"}
_TAG_NAMES.update(enumerate(_COMMON_TAGS.split(), start=4))
_HAS_OFFSET = 64
_HAS_SIZE = 128
_XYZ_TAG_BYTES = 20

# Commands that build the tags' contents.
_COPY = 1
_INTERLEAVE_WIDTHS = {2: 2, 3: 4}
_EXTRAPOLATE = 4
_XYZ_VALUE = 10
_TYPE_NAMES = dict(
    enumerate((b"XYZ ", b"desc", b"text", b"mluc", b"para", b"curv", b"sf32", b"gbd "), start=16)
)
_HAS_STRIDE = 16


def read_profile(reader: BitReader) -> bytes:
    """Read the compressed profile at the reader's position, and return it as an ICC file."""
    size = _checked_size(reader.u64())
    decoder = EntropyDecoder(reader, _CONTEXTS)
    stored = bytearray()
    for index in range(size):
        context = _context(stored[-1], stored[-2]) if index > _HEADER_BYTES else 0
        stored.append(decoder.read(context))
    decoder.finish()
    return _rebuild(_ByteReader(bytes(stored)))


def _checked_size(size: int) -> int:
    if size > _MAX_BYTES:
        raise MediaError(f"its ICC profile has {size:,} bytes; the limit in JPEG XL is 4 MiB")
    return size


def _context(last: int, before_last: int) -> int:
    """Return the entropy context of a byte, from the classes of the two before it."""
    if last in _LETTERS:
        last_class = 0
    elif last in _NUMERALS:
        last_class = 1
    elif last < 16:
        last_class = min(2 + last, 4)
    elif last > 240:
        last_class = 6 if last == 255 else 5
    else:
        last_class = 7
    if before_last in _LETTERS:
        earlier_class = 0
    elif before_last in _NUMERALS:
        earlier_class = 1
    elif before_last < 16:
        earlier_class = 2
    else:
        earlier_class = 3 if before_last > 240 else 4
    return 1 + last_class + 8 * earlier_class


class _ByteReader:
    """A position in a byte string."""

    def __init__(self, data: bytes) -> None:
        self._data = data
        self._position = 0

    def has_more(self) -> bool:
        return self._position < len(self._data)

    def take(self, count: int) -> bytes:
        start = self._position
        self._position += count
        if self._position > len(self._data):
            raise ValueError("its ICC profile ends early")
        return self._data[start : self._position]

    def byte(self) -> int:
        return self.take(1)[0]

    def varint(self) -> int:
        value = 0
        for shift in range(0, 63, 7):
            byte = self.byte()
            value |= (byte & 127) << shift
            if byte < 128:
                break
        return value


def _rebuild(data: _ByteReader) -> bytes:
    size = _checked_size(data.varint())
    commands = _ByteReader(data.take(data.varint()))
    profile = _rebuild_header(data, size)
    if commands.has_more():
        profile += _rebuild_tag_table(commands, data)
    while commands.has_more() and len(profile) <= size:
        command = commands.byte()
        if command == _COPY:
            profile += data.take(commands.varint())
        elif command in _INTERLEAVE_WIDTHS:
            profile += _interleave(data.take(commands.varint()), _INTERLEAVE_WIDTHS[command])
        elif command == _EXTRAPOLATE:
            _append_extrapolated(profile, commands, data)
        elif command == _XYZ_VALUE:
            profile += b"XYZ " + bytes(4) + data.take(12)
        else:
            profile += _TYPE_NAMES[command] + bytes(4)
    if len(profile) != size:
        raise ValueError("its ICC profile has the wrong size")
    return bytes(profile)


def _rebuild_header(data: _ByteReader, size: int) -> bytearray:
    """Add the stored differences to the header of a typical display profile."""
    header = bytearray(_HEADER_BYTES)
    header[0:4] = size.to_bytes(4)
    header[8] = 4  # the version
    header[12:24] = b"mntrRGB XYZ "
    header[36:40] = b"acsp"
    header[68:80] = bytes.fromhex("0000f6d6 00010000 0000d32d")  # D50
    for index, difference in enumerate(data.take(min(size, _HEADER_BYTES))):
        if index == 8:
            header[80:84] = header[4:8]  # the creator is guessed from the preferred CMM
        elif index in (41, 42) and (platform := _PLATFORMS.get(bytes(header[40:index]))):
            header[40:44] = platform
        header[index] = (header[index] + difference) % 256
    return header[:size]


def _rebuild_tag_table(commands: _ByteReader, data: _ByteReader) -> bytearray:
    count = commands.varint() - 1
    if count < 0:
        return bytearray()
    table = bytearray(count.to_bytes(4))
    offset = _HEADER_BYTES + 12 * count
    size = 0
    while commands.has_more():
        command = commands.byte()
        code = command % 64
        if code == _END_OF_TAGS:
            break
        name = data.take(4) if code == _SPELT_TAG else _TAG_NAMES[code]
        offset = commands.varint() if command & _HAS_OFFSET else offset + size
        if command & _HAS_SIZE:
            size = commands.varint()
        elif name in (b"rXYZ", b"gXYZ", b"bXYZ", b"kXYZ", b"wtpt", b"bkpt", b"lumi"):
            size = _XYZ_TAG_BYTES
        offsets = {name: offset}
        if code == _THREE_CURVES:
            offsets |= {b"gTRC": offset, b"bTRC": offset}
        elif code == _THREE_COLORANTS:
            offsets |= {b"gXYZ": offset + size, b"bXYZ": offset + 2 * size}
        for tag, start in offsets.items():
            table += tag + start.to_bytes(4) + size.to_bytes(4)
    return table


def _interleave(data: bytes, width: int) -> bytes:
    """Join numbers of `width` bytes, stored as all their first bytes, all their second, ..."""
    count = (len(data) + width - 1) // width
    return b"".join(data[index::count] for index in range(count))


def _append_extrapolated(profile: bytearray, commands: _ByteReader, data: _ByteReader) -> None:
    """Append numbers that are stored as differences from a polynomial through earlier ones."""
    flags = commands.byte()
    width = 1 + flags % 4
    weights = ((1,), (2, -1), (3, -3, 1))[flags // 4 % 4]
    stride = commands.varint() if flags & _HAS_STRIDE else width
    differences = _interleave(data.take(commands.varint()), width)
    for start in range(0, len(differences), width):
        prediction = 0
        for steps_back, weight in enumerate(weights, start=1):
            at = len(profile) - steps_back * stride
            prediction += weight * int.from_bytes(profile[at : at + width])
        predicted = (prediction % 256**width).to_bytes(width)
        profile.extend((a + b) % 256 for a, b in zip(predicted, differences[start : start + width]))
