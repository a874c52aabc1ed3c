"""The elements of Matroska and WebM files."""

from collections.abc import Iterator

from gpuvivid.media.boxes import ReadAt


def element_of(header: bytes) -> tuple[int, int, int | None] | None:
    """An EBML element's ID, the length of its header, and its size if that is known."""
    id_length = 9 - (header or b"\0")[0].bit_length()
    if id_length > 4 or len(header) <= id_length or not header[id_length]:
        return None
    size_length = 9 - header[id_length].bit_length()
    unknown = (1 << 7 * size_length) - 1
    size = int.from_bytes(header[id_length : id_length + size_length]) & unknown
    return (
        int.from_bytes(header[:id_length]),
        id_length + size_length,
        None if size == unknown else size,
    )


def elements(read_at: ReadAt, start: int, end: int) -> Iterator[tuple[int, int, int]]:
    """Each element's ID, and where its content starts and ends. One of unknown size is the last."""
    while start < end and (element := element_of(read_at(start, 12))):
        name, length, size = element
        content, start = start + length, end if size is None else start + length + size
        yield name, content, start
