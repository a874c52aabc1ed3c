"""Parses the headers of a tar file: V7, ustar, GNU and pax.

`tarfile` takes a damaged header for the end of the archive, reads a name of any size that a header
claims, and is several times slower.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from gpuvivid.dataset.containers.read_errors import damaged
from gpuvivid.errors import MediaError

BLOCK = 512
MAX_HEADER_BYTES = 1 << 24
"""For all that describes one member: long names, pax records and the map of a sparse file."""
MAX_NAME_BYTES = 1 << 16
MAX_PADDING_BYTES = 1 << 26

HARD_LINK = b"1"
SYMBOLIC_LINK = b"2"
FOLDER = b"5"
_TYPES_WITHOUT_DATA = b"123456"
_LONG_NAME_KEYS = {b"L": b"path", b"K": b"linkpath"}
_PAX_TYPES = b"xXg"
_OLD_SPARSE = b"S"

ReadAt = Callable[[int, int], bytes]
_Records = list[tuple[bytes, bytes]]


class SparseMap(NamedTuple):
    """Which parts of a sparse file are stored. The rest is zeros."""

    size: int
    extents: tuple[tuple[int, int], ...]
    """The offset and length of each stored part."""


class Header(NamedTuple):
    """What all the header blocks of one member say."""

    name: str
    type: bytes
    start: int
    """Where its data lies in the uncompressed tar."""
    size: int
    """How many bytes are stored."""
    link_target: str
    sparse: SparseMap | None


def _number(field: bytes) -> int:
    if field[0] == 0x80:  # GNU's base 256
        return int.from_bytes(field[1:])
    return _unsigned(field.partition(b"\0")[0].strip() or b"0", 8)


def _unsigned(digits: bytes, base: int = 10) -> int:
    if not digits.isdigit():
        raise ValueError("not a number")
    return int(digits, base)


def is_header(block: bytes) -> bool:
    """Tell whether a block has a tar header's checksum."""
    try:
        stored = _number(block[148:156]) if len(block) == BLOCK else -1
    except ValueError:
        return False
    summed = block[:148] + b"        " + block[156:].rstrip(b"\0")
    # Some old programs summed signed bytes.
    return stored == sum(summed) or stored == sum(memoryview(summed).cast("b"))


def _text(field: bytes) -> str:
    if len(field) > MAX_NAME_BYTES:
        raise MediaError(f"a member's name has {len(field):,} bytes; the limit is 64 KiB")
    return field.partition(b"\0")[0].decode(errors="surrogateescape")


def _pax_records(data: bytes) -> _Records:
    """Split records of the form `LENGTH key=value\\n`."""
    records = []
    start = 0
    while start < len(data) and data[start]:
        space = data.index(b" ", start)
        end = start + _unsigned(data[start:space])
        if end <= space or data[end - 1 : end] != b"\n":
            raise ValueError("not a pax record")
        key, _, value = data[space + 1 : end - 1].partition(b"=")
        records.append((key, value))
        start = end
    return records


class _Parser:
    """Reads one member's headers, always forwards."""

    def __init__(self, read_at: ReadAt, position: int) -> None:
        self._read_at = read_at
        self._limit = position + MAX_HEADER_BYTES
        self._position = position

    def _take(self, size: int) -> bytes:
        if self._position + size > self._limit:
            raise MediaError(
                "a member's name and attributes claim more than 16 MiB, the limit for a tar header"
            )
        data = self._read_at(self._position, size)
        if len(data) < size:
            raise damaged("shard", "it ends inside a header")
        self._position += _padded(size)
        return data

    def parse(self, block: bytes) -> Header:
        """Parse the block before the position, and those that continue it."""
        records: _Records = []
        while True:
            if not is_header(block):
                raise ValueError("wrong checksum")
            kind = block[156:157]
            size = _number(block[124:136])
            if kind in _LONG_NAME_KEYS:
                records.append((_LONG_NAME_KEYS[kind], self._take(size)))
            elif kind in _PAX_TYPES:
                records += _pax_records(self._take(size))
                if kind == b"g":  # about the whole archive, and perhaps the last header in it
                    return Header("", FOLDER, self._position, 0, "", None)
            else:
                break
            block = self._take(BLOCK)

        stored_name = block[:100]
        if block[345] and block[257:263] == b"ustar\0":  # a long name's folders are kept apart
            stored_name = block[345:500].partition(b"\0")[0] + b"/" + stored_name
        fields = dict(records)
        name = _text(fields.get(b"GNU.sparse.name") or fields.get(b"path") or stored_name)
        if b"size" in fields:
            size = _unsigned(fields[b"size"])
        if kind in _TYPES_WITHOUT_DATA:
            target = _text(fields.get(b"linkpath") or block[157:257])
            return Header(name, kind, self._position, 0, target, None)
        if name.endswith("/"):
            kind = FOLDER

        sparse = self._old_sparse_map(block) if kind == _OLD_SPARSE else None
        end = self._position + size
        if b"GNU.sparse.realsize" in fields or b"GNU.sparse.size" in fields:
            sparse = self._pax_sparse_map(records)
        size = end - self._position
        if sparse:
            _check_sparse_map(sparse, size)
        return Header(name, kind, self._position, size, "", sparse)

    def _old_sparse_map(self, block: bytes) -> SparseMap:
        tables = [block[386:482]]
        is_continued = block[482]
        while is_continued:
            more = self._take(BLOCK)
            tables.append(more[:504])
            is_continued = more[504]
        table = b"".join(tables)
        numbers = [_number(table[at : at + 12]) for at in range(0, len(table), 12)]
        return _sparse_map(_number(block[483:495]), numbers)

    def _pax_sparse_map(self, records: _Records) -> SparseMap:
        fields = dict(records)
        if b"GNU.sparse.major" in fields:  # version 1.0: a count and pairs, before the data
            text = bytearray(self._take(BLOCK))
            count = 2 * _unsigned(bytes(text.partition(b"\n")[0]))
            lines = text.count(b"\n")
            while lines <= count:
                text += self._take(BLOCK)
                lines += text.count(b"\n", -BLOCK)
            numbers = bytes(text).split(b"\n")[1 : count + 1]
        elif b"GNU.sparse.map" in fields:  # version 0.1
            numbers = fields[b"GNU.sparse.map"].split(b",")
        else:  # version 0.0
            keys = b"GNU.sparse.offset", b"GNU.sparse.numbytes"
            numbers = [value for key, value in records if key in keys]
        size = _unsigned(fields.get(b"GNU.sparse.realsize") or fields.get(b"GNU.sparse.size", b""))
        return _sparse_map(size, [_unsigned(number) for number in numbers])


def _sparse_map(size: int, numbers: list[int]) -> SparseMap:
    pairs = zip(numbers[::2], numbers[1::2], strict=True)
    return SparseMap(size, tuple((offset, length) for offset, length in pairs if length))


def _check_sparse_map(sparse: SparseMap, stored_size: int) -> None:
    end = 0
    for offset, length in sparse.extents:
        if offset < end:
            raise ValueError("overlapping extents")
        end = offset + length
    if end > sparse.size or sum(length for _, length in sparse.extents) != stored_size:
        raise ValueError("the extents do not match the size")


def _padded(size: int) -> int:
    """Round a size up to whole blocks."""
    return -(-size // BLOCK) * BLOCK


def headers_of(read_at: ReadAt) -> Iterator[Header]:
    """List the headers, reading only forwards, and on through tars that were joined by `cat`."""
    position = 0
    padding = 0
    while block := read_at(position, BLOCK):
        if not block[0] and not block.strip(b"\0"):
            position += BLOCK
            padding += len(block)
            if padding > MAX_PADDING_BYTES:
                raise damaged("shard", "it has more than 64 MiB of zeros, the limit for padding")
            continue
        try:
            header = _Parser(read_at, position + BLOCK).parse(block)
        except MediaError:
            raise
        except ValueError as error:
            raise damaged("shard", f"there is no valid header at byte {position:,}") from error
        yield header
        position = header.start + _padded(header.size)
        padding = 0
    if padding < BLOCK:
        raise damaged("shard", "its end mark is missing")
