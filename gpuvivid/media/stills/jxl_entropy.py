"""Decodes JPEG XL's entropy-coded integers (ISO/IEC 18181-1, "Entropy decoding").

Among the headers, the ICC profile and the order of a frame's sections are stored this way.
A stream holds tokens, under prefix codes or an asymmetric numeral system (ANS). Each token
stands for an integer, or for a copy of earlier integers (LZ77).
"""

from collections.abc import Mapping
from typing import NamedTuple

from gpuvivid.media.stills.jxl_bits import BitReader

_MAX_CODE_BITS = 15
_ANS_BITS = 12
_ANS_TOTAL = 1 << _ANS_BITS
_ANS_FINAL_STATE = 0x130000
_LZ77_WINDOW = 1 << 20


class _PrefixCode:
    """A prefix code, given as the symbol of each code word, spelt in the order that it is read."""

    def __init__(self, symbols: Mapping[str, int]) -> None:
        self._symbols = symbols

    @classmethod
    def from_lengths(cls, lengths: Mapping[int, int]) -> "_PrefixCode":
        """Build the canonical code in which each symbol's word has the given length."""
        used = sorted((length, symbol) for symbol, length in lengths.items() if length)
        if len(used) == 1:
            _, symbol = used.pop()
            return cls({"": symbol})
        symbols = {}
        word = 0
        previous_length = 0
        for length, symbol in used:
            word <<= length - previous_length
            symbols[f"{word:0{length}b}"] = symbol
            word += 1
            previous_length = length
        return cls(symbols)

    def read(self, reader: BitReader) -> int:
        """Read one symbol."""
        word = ""
        while word not in self._symbols:
            if len(word) == _MAX_CODE_BITS:
                raise ValueError("an invalid prefix code")
            word += str(reader.bits(1))
        return self._symbols[word]


# Prefix codes are stored as in Brotli (RFC 7932, sections 3.4 and 3.5).
_LENGTH_ORDER = (1, 2, 3, 4, 0, 5, 17, 6, 16, 7, 8, 9, 10, 11, 12, 13, 14, 15)
_LENGTH_CODE = _PrefixCode({"00": 0, "1110": 1, "110": 2, "01": 3, "10": 4, "1111": 5})
_REPEAT_LENGTH = 16


def _read_prefix_code(reader: BitReader, alphabet_size: int) -> _PrefixCode:
    if alphabet_size == 1:
        return _PrefixCode({"": 0})
    skipped = reader.bits(2)
    if skipped == 1:  # up to four symbols, listed
        count = 1 + reader.bits(2)
        symbols = [reader.bits((alphabet_size - 1).bit_length()) for _ in range(count)]
        listed_lengths = {1: [1], 2: [1, 1], 3: [1, 2, 2], 4: [2, 2, 2, 2]}[count]
        if count == 4 and reader.flag():
            listed_lengths = [1, 2, 3, 3]
        return _PrefixCode.from_lengths(dict(zip(symbols, listed_lengths)))
    lengths = {}
    free_space = 32
    for symbol in _LENGTH_ORDER[skipped:]:
        if length := _LENGTH_CODE.read(reader):
            lengths[symbol] = length
            free_space -= 32 >> length
        if free_space <= 0:
            break
    word_lengths = _read_word_lengths(reader, _PrefixCode.from_lengths(lengths), alphabet_size)
    return _PrefixCode.from_lengths(dict(enumerate(word_lengths)))


def _read_word_lengths(reader: BitReader, code: _PrefixCode, alphabet_size: int) -> list[int]:
    """Read the length of each symbol's code word. Runs of one length are stored as counts."""
    lengths: list[int] = []
    free_space = 1 << _MAX_CODE_BITS
    last_nonzero = 8
    previous_symbol = None
    run = 0
    while len(lengths) < alphabet_size and free_space > 0:
        symbol = code.read(reader)
        if symbol < _REPEAT_LENGTH:
            length = symbol
            count = 1
            last_nonzero = length or last_nonzero
        else:
            length = last_nonzero if symbol == _REPEAT_LENGTH else 0
            extra_bits = 2 if symbol == _REPEAT_LENGTH else 3
            earlier = run if symbol == previous_symbol else 0  # a second count extends the first
            run = 3 + reader.bits(extra_bits)
            if earlier:
                run += (earlier - 2) << extra_bits
            count = run - earlier
        previous_symbol = symbol
        lengths += [length] * count
        if length:
            free_space -= count << (_MAX_CODE_BITS - length)
    return lengths


_REPEAT_FREQUENCY = 13
_MAGNITUDE_CODE = _PrefixCode(
    {
        "10001": 0,
        "1101": 1,
        "1111": 2,
        "1100": 3,
        "1001": 4,
        "1110": 5,
        "001": 6,
        "010": 7,
        "101": 8,
        "011": 9,
        "000": 10,
        "100001": 11,
        "1000000": 12,
        "1000001": _REPEAT_FREQUENCY,
    }
)


def _read_small_number(reader: BitReader, exponent_bits: int = 3) -> int:
    if not reader.flag():
        return 0
    exponent = reader.bits(exponent_bits)
    return (1 << exponent) + reader.bits(exponent)


def _read_frequencies(reader: BitReader) -> dict[int, int]:
    """Read each symbol's share of _ANS_TOTAL."""
    if reader.flag():  # one symbol or two
        has_two = reader.flag()
        first = _read_small_number(reader)
        if not has_two:
            return {first: _ANS_TOTAL}
        second = _read_small_number(reader)
        frequency = reader.bits(_ANS_BITS)
        return {first: frequency, second: _ANS_TOTAL - frequency}
    if reader.flag():  # equal shares
        count = 1 + _read_small_number(reader)
        share, spare = divmod(_ANS_TOTAL, count)
        return {symbol: share + 1 if symbol < spare else share for symbol in range(count)}
    return _read_listed_frequencies(reader)


def _read_listed_frequencies(reader: BitReader) -> dict[int, int]:
    """Read the bit length of every frequency, and then the leading bits of each."""
    exponent = 0
    while exponent < 3 and reader.flag():
        exponent += 1
    precision = reader.bits(exponent) + (1 << exponent) - 1
    count = 3 + _read_small_number(reader)
    magnitudes: list[int] = []
    while len(magnitudes) < count:
        magnitude = _MAGNITUDE_CODE.read(reader)
        run = 4 + _read_small_number(reader) if magnitude == _REPEAT_FREQUENCY else 1
        magnitudes += [magnitude] * run
    omitted = magnitudes.index(max(set(magnitudes) - {_REPEAT_FREQUENCY}))
    frequencies: dict[int, int] = {}
    for symbol, magnitude in enumerate(magnitudes[:count]):
        if magnitude == _REPEAT_FREQUENCY:
            frequencies[symbol] = frequencies.get(symbol - 1, 0)
        elif magnitude == 0 or symbol == omitted:
            frequencies[symbol] = 0
        else:
            exponent = magnitude - 1
            stored = min(max(0, precision - (_ANS_BITS - exponent) // 2), exponent)
            frequencies[symbol] = (1 << exponent) + (reader.bits(stored) << (exponent - stored))
    frequencies[omitted] = _ANS_TOTAL - sum(frequencies.values())
    return frequencies


class _AliasTable:
    """Maps an ANS state's low bits to a symbol, by the alias method.

    Each symbol has a bucket of slots. Those from its cutoff on are lent to a commoner symbol.
    """

    def __init__(self, frequencies: dict[int, int], alphabet_bits: int) -> None:
        buckets = range(1 << alphabet_bits)
        if max(frequencies) not in buckets or min(frequencies.values()) < 0:
            raise ValueError("an invalid table of frequencies")
        self.frequencies = frequencies
        self._bucket_size = _ANS_TOTAL >> alphabet_bits
        self._cutoffs = [frequencies.get(symbol, 0) for symbol in buckets]
        self._aliases = list(buckets)
        self._offsets = [0] * len(buckets)
        overfull = [b for b in buckets if self._cutoffs[b] > self._bucket_size]
        underfull = [b for b in buckets if self._cutoffs[b] < self._bucket_size]
        while overfull:
            borrower = overfull.pop()
            lender = underfull.pop()
            self._cutoffs[borrower] -= self._bucket_size - self._cutoffs[lender]
            self._aliases[lender] = borrower
            self._offsets[lender] = self._cutoffs[borrower] - self._cutoffs[lender]
            if self._cutoffs[borrower] < self._bucket_size:
                underfull.append(borrower)
            elif self._cutoffs[borrower] > self._bucket_size:
                overfull.append(borrower)

    def look_up(self, slot: int) -> tuple[int, int]:
        """Return the symbol that owns a slot, and which of that symbol's slots it is."""
        bucket, position = divmod(slot, self._bucket_size)
        if position < self._cutoffs[bucket]:
            symbol = bucket
        else:
            symbol = self._aliases[bucket]
            position += self._offsets[bucket]
        return symbol, slot if self.frequencies[symbol] == _ANS_TOTAL else position


class _TokenLayout(NamedTuple):
    """How many of an integer's bits its token holds. The rest follow it uncoded."""

    literal_bits: int
    """An integer of up to this many bits is its own token."""
    high_bits: int = 0
    low_bits: int = 0

    def read_integer(self, reader: BitReader, token: int) -> int:
        """Return the integer that a token starts."""
        if token < 1 << self.literal_bits:
            return token
        held = self.high_bits + self.low_bits
        count = self.literal_bits - held + ((token - (1 << self.literal_bits)) >> held)
        if count > 32:
            raise ValueError("an integer is out of range")
        low = token % (1 << self.low_bits)
        high = (1 << self.high_bits) + (token >> self.low_bits) % (1 << self.high_bits)
        return (high << count | reader.bits(count)) << self.low_bits | low


def _read_token_layout(reader: BitReader, alphabet_bits: int) -> _TokenLayout:
    literal_bits = reader.bits(alphabet_bits.bit_length())
    if literal_bits == alphabet_bits:
        return _TokenLayout(literal_bits=literal_bits)
    high_bits = reader.bits(literal_bits.bit_length())
    low_bits = reader.bits((literal_bits - high_bits).bit_length())
    return _TokenLayout(literal_bits=literal_bits, high_bits=high_bits, low_bits=low_bits)


def _read_clusters(reader: BitReader, contexts: int) -> list[int]:
    """Read which code each context uses."""
    if contexts == 1:
        return [0]
    if reader.flag():
        width = reader.bits(2)
        return [reader.bits(width) for _ in range(contexts)]
    uses_move_to_front = reader.flag()
    decoder = EntropyDecoder(reader, contexts=1)
    clusters = [decoder.read(0) for _ in range(contexts)]
    decoder.finish()
    if max(clusters) > 255:
        raise ValueError("too many entropy codes")
    if uses_move_to_front:
        recent = list(range(256))
        for context, rank in enumerate(clusters):
            clusters[context] = recent.pop(rank)
            recent.insert(0, clusters[context])
    return clusters


class EntropyDecoder:
    """One entropy-coded stream. Creating it reads the codes that stand at the stream's start."""

    def __init__(self, reader: BitReader, contexts: int) -> None:
        self._reader = reader
        self._history: list[int] = []
        self._copies_left = 0
        self._copy_distance = 0
        self._has_copies = reader.flag()
        if self._has_copies:
            self._first_copy_token = reader.u32(224, 512, 4096, (8, 15))
            self._min_copy_length = reader.u32(3, 4, (5, 2), (9, 8))
            self._copy_length_layout = _read_token_layout(reader, 8)
            contexts += 1  # the last is for distances
        self._clusters = _read_clusters(reader, contexts)
        clusters = range(max(self._clusters) + 1)
        uses_prefix_codes = reader.flag()
        alphabet_bits = _MAX_CODE_BITS if uses_prefix_codes else 5 + reader.bits(2)
        self._layouts = [_read_token_layout(reader, alphabet_bits) for _ in clusters]
        self._codes: list[_PrefixCode | _AliasTable]
        if uses_prefix_codes:
            sizes = [1 + _read_small_number(reader, exponent_bits=4) for _ in clusters]
            self._codes = [_read_prefix_code(reader, size) for size in sizes]
            self._state = _ANS_FINAL_STATE
        else:
            self._codes = [_AliasTable(_read_frequencies(reader), alphabet_bits) for _ in clusters]
            self._state = reader.bits(32)

    def _read_token(self, cluster: int) -> int:
        code = self._codes[cluster]
        if isinstance(code, _PrefixCode):
            return code.read(self._reader)
        token, position = code.look_up(self._state % _ANS_TOTAL)
        self._state = code.frequencies[token] * (self._state >> _ANS_BITS) + position
        if self._state < 1 << 16:
            self._state = self._state << 16 | self._reader.bits(16)
        return token

    def _start_copy(self, token: int) -> None:
        length = self._copy_length_layout.read_integer(self._reader, token - self._first_copy_token)
        self._copies_left = self._min_copy_length + length
        cluster = self._clusters[-1]
        distance = 1 + self._layouts[cluster].read_integer(self._reader, self._read_token(cluster))
        self._copy_distance = min(distance, len(self._history), _LZ77_WINDOW)

    def read(self, context: int) -> int:
        """Read the next integer, with the code of the given context."""
        if not self._copies_left:
            cluster = self._clusters[context]
            token = self._read_token(cluster)
            if not self._has_copies or token < self._first_copy_token:
                self._history.append(self._layouts[cluster].read_integer(self._reader, token))
                return self._history[-1]
            self._start_copy(token)
        self._copies_left -= 1
        self._history.append(self._history[-self._copy_distance] if self._copy_distance else 0)
        return self._history[-1]

    def finish(self) -> None:
        """Raise ValueError unless the stream ends in the state that every intact one does."""
        if self._state != _ANS_FINAL_STATE:
            raise ValueError("an entropy-coded header is damaged")
