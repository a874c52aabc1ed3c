"""The entries that wait to be scored. A listing may run far ahead, so most wait on disk."""

import os
import pickle
import tempfile
from collections import deque
from typing import IO, NamedTuple, Protocol

from gpuvivid.dataset.results.pages import Outcome
from gpuvivid.dataset.sources.entry import Entry
from gpuvivid.dataset.sources.locators import FileLocator, staged_bytes

_PAGE_ENTRIES = 2048
_PAGES_IN_MEMORY = 4
_MAX_STAGED_BYTES = 1 << 28
_MAX_STAGED_ENTRIES = 16384
_SIZE_STEP = 1 << 18
"""Sizes are compared in steps of this many bytes, so that small files keep their order."""


class Finished(NamedTuple):
    """An entry that a pool is done with, and its outcome."""

    entry: Entry
    outcome: Outcome


class WorkQueue:
    """A first-in, first-out queue of entries, whose middle pages wait in a temporary file."""

    def __init__(self) -> None:
        self.count = 0
        self.is_complete = False
        """Whether no more entries will be put."""
        self._head: deque[Entry] = deque()
        self._pages: deque[list[Entry] | int] = deque()
        """Each page, or its position in the file."""
        self._tail: list[Entry] = []
        self._file: IO[bytes] | None = None
        self._staged_bytes = 0
        self._staged_entries = 0

    @property
    def is_full(self) -> bool:
        """Whether the listing should wait, because the members that it copied take much room."""
        return self._staged_bytes > _MAX_STAGED_BYTES or self._staged_entries > _MAX_STAGED_ENTRIES

    def put(self, entry: Entry) -> None:
        self.count += 1
        if size := staged_bytes(entry.locator):
            self._staged_bytes += size
            self._staged_entries += 1
        self._tail.append(entry)
        if len(self._tail) == _PAGE_ENTRIES:
            self._pages.append(self._store_page(self._tail))
            self._tail = []

    def _store_page(self, page: list[Entry]) -> list[Entry] | int:
        """Write a page to the file and return its position, or return it to stay in memory."""
        # A staged copy lasts only as long as its locator is in memory.
        if len(self._pages) < _PAGES_IN_MEMORY or any(staged_bytes(e.locator) for e in page):
            return page
        self._file = self._file or tempfile.TemporaryFile()  # noqa: SIM115
        position = self._file.seek(0, os.SEEK_END)
        pickle.dump(page, self._file)  # no other process can open the file, so pickle is safe
        return position

    def take(self) -> Entry | None:
        """Return the next entry, or None if none is waiting."""
        if not self.count:
            return None
        if not self._head:
            self._head.extend(self._next_page())
        self.count -= 1
        entry = self._head.popleft()
        if self._staged_entries and (size := staged_bytes(entry.locator)):
            self._staged_bytes -= size
            self._staged_entries -= 1
        return entry

    def _next_page(self) -> list[Entry]:
        if not self._pages:
            page = self._tail
            self._tail = []
            return page
        stored = self._pages.popleft()
        if isinstance(stored, list):
            return stored
        assert self._file
        self._file.seek(stored)
        return list(pickle.load(self._file))

    def first_names(self, count: int) -> list[str]:
        """Return the names of some of the first entries, before any has been taken."""
        first = self._pages[0] if self._pages else self._tail
        return [entry.name for entry in first[:count]] if isinstance(first, list) else []

    def sort_largest_first(self) -> None:
        """Reorder a short queue of whole files, so that the workers end together."""
        if not self._pages and all(isinstance(e.locator, FileLocator) for e in self._tail):
            self._tail.sort(key=lambda entry: -((entry.version.size or 0) // _SIZE_STEP))

    def close(self) -> None:
        if self._file:
            self._file.close()


class Pool(Protocol):
    """Processes that score entries."""

    def step(self, queue: WorkQueue, wait: bool) -> list[Finished]:
        """Hand entries out, and return those that are done. With `wait`, wait briefly for some."""

    def close(self) -> None: ...
