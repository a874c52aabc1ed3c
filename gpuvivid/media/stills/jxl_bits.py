"""Reads the bit fields that JPEG XL headers are made of (ISO/IEC 18181-1)."""


class BitReader:
    """A position in a byte string, whose bits are read from the least significant up."""

    def __init__(self, data: bytes, position: int = 0) -> None:
        self.data = data
        self.position = position

    def skip(self, count: int) -> None:
        """Move past `count` bits. Raise ValueError if the data ends first."""
        self.position += count
        if self.position > 8 * len(self.data):
            raise ValueError("the data ends early")

    def skip_to_byte(self) -> None:
        """Move past the padding that fills the current byte."""
        self.skip(-self.position % 8)

    def bits(self, count: int) -> int:
        """Read an unsigned integer of `count` bits."""
        start = self.position
        self.skip(count)
        window = int.from_bytes(self.data[start // 8 : (self.position + 7) // 8], "little")
        return (window >> start % 8) & ((1 << count) - 1)

    def flag(self) -> bool:
        """Read one bit."""
        return self.bits(1) == 1

    def u32(self, *choices: int | tuple[int, int]) -> int:
        """Read a U32 field, in which two bits select one of four choices.

        A choice is a constant, or an offset and the number of bits to read and add to it.
        """
        choice = choices[self.bits(2)]
        if isinstance(choice, int):
            return choice
        offset, count = choice
        return offset + self.bits(count)

    def u64(self) -> int:
        """Read a U64 field, an integer of variable length."""
        selector = self.bits(2)
        if selector == 0:
            return 0
        if selector == 1:
            return 1 + self.bits(4)
        if selector == 2:
            return 17 + self.bits(8)
        value = self.bits(12)
        shift = 12
        while shift < 64 and self.flag():
            value |= self.bits(min(8, 64 - shift)) << shift
            shift += 8
        return value

    def enum(self) -> int:
        """Read the code of an enumerated value."""
        return self.u32(0, 1, (2, 4), (18, 6))

    def skip_floats(self, count: int) -> None:
        """Move past `count` half-precision floats."""
        self.skip(16 * count)

    def skip_name(self) -> None:
        """Move past the name of a channel or a frame."""
        self.skip(8 * self.u32(0, (0, 4), (16, 5), (48, 10)))

    def skip_extensions(self) -> None:
        """Move past the fields that later versions of the format may add to a header."""
        count = self.u64().bit_count()
        self.skip(sum(self.u64() for _ in range(count)))


def unpack_signed(value: int) -> int:
    """Map 0, 1, 2, 3, 4, ... to 0, -1, 1, -2, 2, ..."""
    return -(value + 1) // 2 if value % 2 else value // 2
