"""A set of ids that overflows to disk, so that memory does not grow with a dataset."""

import sqlite3

_MAX_IN_MEMORY = 100_000


class IdSet:
    """A set of `source_id`s. The first are kept in memory, and the rest in a temporary file."""

    def __init__(self) -> None:
        self._in_memory: set[str] = set()
        self._database = sqlite3.connect("")  # a temporary file, made only if the cache fills
        self._database.executescript(
            "PRAGMA journal_mode = OFF; PRAGMA cache_size = -65536;"
            "CREATE TABLE ids (id TEXT PRIMARY KEY) WITHOUT ROWID;"
        )

    def add(self, source_id: str) -> bool:
        """Add an id, and tell whether it is new."""
        if source_id in self._in_memory:
            return False
        if len(self._in_memory) < _MAX_IN_MEMORY:
            self._in_memory.add(source_id)
            return True
        statement = "INSERT OR IGNORE INTO ids VALUES (?)"
        return self._database.execute(statement, (source_id,)).rowcount == 1

    def close(self) -> None:
        self._database.close()
