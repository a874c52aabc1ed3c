"""One file of a dataset."""

import os
from typing import NamedTuple

from gpuvivid.media.kinds import MEDIA_EXTENSIONS
from gpuvivid.media.source import Source, UnknownFormatError


class Item(NamedTuple):
    """A file, or a segment of one, that is to have a row."""

    name: str
    source: Source
    size: int | None = None
    mtime_ns: int | None = None
    start: float | None = None
    end: float | None = None
    named: bool = True
    """Whether the user named it, as opposed to its folder."""
    fault: str = ""
    """Why it cannot be scored, where listing it already showed that."""

    def is_stray(self, error: Exception) -> bool:
        """Whether the error shows only that a folder holds a file never meant as media."""
        is_meant = self.named or os.path.splitext(self.name)[1][1:].lower() in MEDIA_EXTENSIONS
        return isinstance(error, UnknownFormatError) and not is_meant
