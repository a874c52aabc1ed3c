"""The boxes of MP4, MOV, AVIF and HEIC files."""

import struct
from collections.abc import Callable, Iterator

ReadAt = Callable[[int, int], bytes]


def boxes(read_at: ReadAt, start: int, end: int) -> Iterator[tuple[bytes, int, int]]:
    """Each box's type, and where its content starts and ends. The last may end past `end`."""
    while start + 8 <= end:
        header = read_at(start, 16)
        size, content = int.from_bytes(header[:4]), start + 8
        if size == 1:
            size, content = int.from_bytes(header[8:]), start + 16
        size = size or end - start
        if size < 8:
            return
        yield header[4:8], content, start + size
        start += size


def primary_properties(data: bytes) -> list[tuple[bytes, bytes]]:
    """The type and content of each property of a HEIF file's primary item, in order."""

    def children(box: bytes, skip: int = 0) -> list[tuple[bytes, bytes]]:
        found = boxes(lambda at, size: box[at : at + size], skip, len(box))
        return [(kind, box[start:end]) for kind, start, end in found if kind != b"mdat"]

    meta = dict(children(dict(children(data))[b"meta"], 4))
    primary = int.from_bytes(meta[b"pitm"][4:])
    groups = dict(children(meta[b"iprp"]))
    properties, links = children(groups[b"ipco"]), groups[b"ipma"]
    id_size, index_size, at = 4 if links[0] else 2, 1 + (links[3] & 1), 8
    while True:
        item, count = int.from_bytes(links[at : at + id_size]), links[at + id_size]
        at += id_size + 1
        if item == primary:
            starts = range(at, at + count * index_size, index_size)
            indices = (
                int.from_bytes(links[i : i + index_size]) % (1 << 8 * index_size - 1)
                for i in starts
            )
            return [properties[index - 1] for index in indices if index]
        at += count * index_size


def clean_aperture(box: bytes, width: int, height: int) -> tuple[int, int, int, int]:
    """The margins that a `clap` box cuts: top, bottom, left and right. All 0 if it is unfit."""
    fractions = list(struct.iter_unpack(">iI", box[:32])) if len(box) >= 32 else [(0, 0)]
    if all(divisor for _, divisor in fractions):
        across, down, x, y = (number / divisor for number, divisor in fractions)
        left, top = int((width - across) / 2 + x), int((height - down) / 2 + y)
        margins = top, height - top - round(down), left, width - left - round(across)
        if min(margins) >= 0 and min(across, down) >= 1:
            return margins
    return 0, 0, 0, 0
