"""What every kind of container gives: members, and addresses at which to open them again."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from gpuvivid.media.source import SourceFile
from gpuvivid.tables.row_view import RowView


class Address(Protocol):
    """Where a member lies in its container. It is small, and can be pickled."""

    def open(self, container: SourceFile) -> SourceFile:
        """Open the member without reading an index. Closing it leaves `container` open."""


class Member(NamedTuple):
    """A file in an archive, or a cell of a table.

    A name may come again, and then the last content counts. A member with nothing but a name holds
    the place of a link, and always comes again with content or a fault.
    """

    name: str
    """Separated by "/". It never leads out of the container."""
    size: int | None = None
    """The unpacked size, or None for a table's cell."""
    open: Callable[[], SourceFile] | None = None
    """Valid only until the next member is asked for."""
    address: Address | None = None
    """Where another process can open it. None in compressed tars and in tables."""
    carried: RowView | None = None
    """The other columns of a cell's row."""
    source_name: str | None = None
    """The file name that a table stores beside the bytes."""
    path: str | None = None
    """The content of a cell that holds only a path."""
    fault: str = ""
    """Why it cannot be read."""
    passed_over: str = ""
    """What it is, as a singular noun, if it is counted but gets no row."""


def member_name(stored: str) -> str:
    """Normalize a name from an archive, so that it cannot lead out of the archive."""
    parts = [part for part in stored.split("/") if part not in ("", ".")]
    return "/".join(["%2E%2E" if part == ".." else part for part in parts]) or "%2E"
