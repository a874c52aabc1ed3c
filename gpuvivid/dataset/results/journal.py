"""The checkpoint of a run: an SQLite file beside the output, which one run holds at a time."""

import fcntl
import json
import os
import pickle
import sqlite3
import time
from collections.abc import Iterable, Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import NamedTuple

from gpuvivid.dataset.sources.item import Item
from gpuvivid.media.source import Source
from gpuvivid.tables.reading import Row

JOURNAL_VERSION = 1
_COMMIT_SECONDS = 0.5
_SCHEMA = f"""
BEGIN;
CREATE TABLE IF NOT EXISTS run (settings TEXT NOT NULL, overwrites INTEGER NOT NULL);
CREATE TABLE IF NOT EXISTS done (
    key TEXT UNIQUE NOT NULL, size INTEGER, mtime_ns INTEGER, row TEXT NOT NULL, frames BLOB);
PRAGMA user_version = {JOURNAL_VERSION};
COMMIT;
CREATE TEMP TABLE plan (
    key TEXT NOT NULL, size INTEGER, mtime_ns INTEGER, first INTEGER, entry BLOB);
CREATE INDEX temp.plan_key ON plan (key);
"""


class Outcome(NamedTuple):
    row: str
    """JSON."""
    frames: bytes | None = None
    """Little-endian float64: for each frame, its time and then each measure."""


def key_of(name: str, start: float | None, end: float | None) -> str:
    return f"{name}\n{float(start or 0)}\n{float(end or 0)}"


def journal_path(output: Path) -> Path:
    output = Path(os.path.realpath(output))
    return output.with_name(f".{output.name}.gpuvivid-journal")


def _lock(path: Path, output: object) -> int:
    while True:
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(descriptor)
            raise ValueError(
                f"another run is writing {output}; wait for it, or name another output"
            ) from None
        if path.exists() and os.path.samestat(os.fstat(descriptor), path.stat()):
            return descriptor
        os.close(descriptor)  # the run before removed it just now


def _connect(path: Path) -> sqlite3.Connection:
    return sqlite3.connect(f"{path.absolute().as_uri()}?nolock=1", uri=True)


def _was_overwriting(path: Path, settings: str) -> bool:
    with suppress(sqlite3.DatabaseError), closing(_connect(path)) as database:
        return database.execute("SELECT settings, overwrites FROM run").fetchall() == [
            (settings, 1)
        ]
    return False


class Journal:
    def __init__(self, path: Path, output: object, overwriting: str | None = None) -> None:
        """`overwriting` gives the settings of a run that is to replace its outputs.

        It starts afresh, unless the journal is that of the same command, cut off.
        """
        self._path, self._lock = path, _lock(path, output)
        self._committed = time.monotonic()
        try:
            if overwriting and not _was_overwriting(path, overwriting):
                os.ftruncate(self._lock, 0)
            self._db = _connect(path)
            if self._db.execute("PRAGMA user_version").fetchone()[0] > JOURNAL_VERSION:
                raise ValueError(f"{path} is from a later release. Upgrade gpuvivid.")
            self._db.executescript("PRAGMA synchronous = NORMAL;" + _SCHEMA)
        except BaseException as error:
            os.close(self._lock)
            if type(error) is sqlite3.DatabaseError:
                raise ValueError(f"{path} is damaged; pass --overwrite to start again") from error
            raise

    @property
    def settings(self) -> str | None:
        """None until the run has begun."""
        found = self._db.execute("SELECT settings FROM run").fetchone()
        return found[0] if found else None

    def begin(self, settings: str, overwrites: bool) -> None:
        if self.settings is None:
            self._db.execute("INSERT INTO run VALUES (?, ?)", (settings, overwrites))
        self._db.commit()

    def restore(self, rows: Iterable[Row]) -> None:
        """Take in a finished output. Its errors are tried again."""
        self._db.executemany(
            "INSERT OR REPLACE INTO done VALUES (?, ?, ?, ?, NULL)",
            (
                (
                    key_of(row["path"], row.get("start"), row.get("end")),
                    row.get("size"),
                    None if row["status"] == "error" else row.get("mtime_ns"),
                    json.dumps(row, default=str),
                )
                for row in rows
            ),
        )

    def restore_frames(self, key: str, mtime_ns: int, frames: bytes) -> None:
        self._db.execute(
            "UPDATE done SET frames = ? WHERE key = ? AND mtime_ns = ?", (frames, key, mtime_ns)
        )

    def plan(self, item: Item, carried: Row, repeats: bool) -> None:
        """Give the item a row. With `repeats` it may have several, though it is scored once."""
        key = key_of(item.name, item.start, item.end)
        first = not self._db.execute("SELECT 1 FROM plan WHERE key = ?", (key,)).fetchone()
        if first or repeats:  # the plan lasts only as long as this process, so pickle is safe
            entry = pickle.dumps(((item[0], tuple(item[1]), *item[2:]), carried))
            self._db.execute(
                "INSERT INTO plan VALUES (?, ?, ?, ?, ?)",
                (key, item.size, item.mtime_ns, first, entry),
            )

    def settle_plan(self, needs_frames: bool) -> tuple[int, int]:
        """Returns how many items there are, and how many are still to be scored."""
        self._db.execute(
            """CREATE TEMP TABLE pending AS SELECT plan.rowid AS place FROM plan
            WHERE first AND NOT EXISTS (
                SELECT 1 FROM done WHERE done.key = plan.key AND done.size = plan.size
                AND done.mtime_ns = plan.mtime_ns AND (NOT ? OR frames IS NOT NULL
                OR json_extract(row, '$.frames') = 0))""",
            (needs_frames,),
        )
        total, left = self._db.execute(
            "SELECT (SELECT count(*) FROM plan WHERE first), (SELECT count(*) FROM pending)"
        ).fetchone()
        return total, left

    def pending(self) -> Iterator[Item]:
        last = 0
        query = """SELECT pending.rowid, entry FROM pending JOIN plan ON plan.rowid = place
            WHERE pending.rowid > ? ORDER BY pending.rowid LIMIT 512"""
        while page := self._db.execute(query, (last,)).fetchall():
            last = page[-1][0]
            yield from (_entry(entry)[0] for _, entry in page)

    def record(self, item: Item, outcome: Outcome) -> None:
        key = key_of(item.name, item.start, item.end)
        values = key, item.size, item.mtime_ns, outcome.row, outcome.frames
        self._db.execute("INSERT OR REPLACE INTO done VALUES (?, ?, ?, ?, ?)", values)

    def commit(self, now: bool = False) -> None:
        if now or time.monotonic() - self._committed > _COMMIT_SECONDS:
            self._db.commit()
            self._committed = time.monotonic()

    def planned(self) -> Iterator[tuple[Item, Row, Row, bytes | None]]:
        """In order: each item, its carried columns, its scores, and (once) its frames'."""
        query = (
            "SELECT entry, row, first, frames FROM plan CROSS JOIN done USING (key) "
            "ORDER BY plan.rowid"
        )
        for entry, row, first, frames in self._db.execute(query):
            yield *_entry(entry), json.loads(row), frames if first else None

    def unplanned(self) -> Iterator[tuple[Row, bytes | None]]:
        """Rows of an earlier run for files that this one was not given."""
        query = (
            "SELECT row, frames FROM done WHERE key NOT IN (SELECT key FROM plan) ORDER BY rowid"
        )
        return ((json.loads(row), frames) for row, frames in self._db.execute(query))

    def close(self, finished: bool) -> None:
        """An unfinished run keeps what it has scored."""
        try:
            if not finished and self.settings is None:
                finished = True  # it never began, so there is nothing to keep
            elif not finished:
                self._db.commit()
        except sqlite3.Error:
            pass  # a full disk: the last commit stands
        self._db.close()
        if finished:
            self._path.unlink(missing_ok=True)
        os.close(self._lock)


def _entry(pickled: bytes) -> tuple[Item, Row]:
    (name, source, *rest), carried = pickle.loads(pickled)
    return Item(name, Source(*source), *rest), carried
