"""Keeps damage in a container apart from a failure to fetch its bytes."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager

from gpuvivid.errors import MediaError
from gpuvivid.media.source import Cursor, SourceFile


def damaged(what: str, cause: object) -> MediaError:
    """Make the error for a container, such as "zip file", whose bytes are wrong."""
    return MediaError(f"the {what} is truncated or damaged ({cause})")


class WatchedCursor(Cursor):
    """A file object for a library, which remembers when the file under it fails.

    pyarrow raises OSError for damage, and zipfile reports an OSError as damage, so an error's type
    does not tell an outage from a bad file.
    """

    def __init__(self, file: SourceFile, what: str) -> None:
        super().__init__(file)
        self._what = what
        self._failure: Exception | None = None

    def read(self, size: int | None = -1) -> bytes:
        try:
            return super().read(size)
        except Exception as error:
            self._failure = error
            raise

    @contextmanager
    def reporting_damage(self) -> Iterator[None]:
        """Raise the file's own failure as it was, and any other error as damage."""
        try:
            yield
        except Exception as error:
            if self._failure:
                raise self._failure from None
            if isinstance(error, MediaError):
                raise
            if isinstance(error, MemoryError):  # it may pass, and so must erase no score
                message = f"a part of the {self._what} does not fit in memory; write smaller parts"
                raise OSError(errno.ENOMEM, message) from error
            raise damaged(self._what, error) from error
        if self._failure:
            raise self._failure
