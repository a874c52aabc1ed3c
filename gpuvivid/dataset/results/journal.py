"""The checkpoint of a run: an SQLite file beside the output, which one run holds at a time."""

import fcntl
import itertools
import json
import os
import pickle
import shutil
import sqlite3
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, suppress
from functools import partial
from pathlib import Path
from typing import Any

from gpuvivid.dataset.sources.item import Item
from gpuvivid.dataset.sources.names import Keys
from gpuvivid.tables.reading import Row

JOURNAL_VERSION = 2
_PAGE = 2048
_FEW = 2000
"""Up to this many files are scored from the largest down, so that the workers end together."""
_COMMIT_SECONDS = 0.5
_SCHEMA = """
BEGIN;
CREATE TABLE IF NOT EXISTS run (settings TEXT NOT NULL, overwrites INTEGER NOT NULL);
CREATE TABLE IF NOT EXISTS done (
    key TEXT UNIQUE NOT NULL, size INTEGER, mtime_ns INTEGER, row TEXT NOT NULL, frames BLOB);
COMMIT;
CREATE TEMP TABLE plan (
    key TEXT NOT NULL, repeat INTEGER NOT NULL, name TEXT, size INTEGER, mtime_ns INTEGER,
    named INTEGER, rest BLOB, UNIQUE (key, repeat));
"""


Outcome = tuple[str, bytes | None]
"""A row as JSON; and its frames as little-endian float64, each a time and then the measures."""
Finished = tuple[Item, Outcome]


def journal_path(output: Path) -> Path:
    output = Path(os.path.realpath(output))
    return output.with_name(f".{output.name}.gpuvivid-journal")


_RECORD = "INSERT OR REPLACE INTO done VALUES (?, ?, ?, ?, ?)"
_IS_FIRST = "(repeat = 0 OR repeat = (SELECT min(repeat) FROM plan AS p WHERE p.key = plan.key))"


def whole_row(key: str, size: int | None, mtime_ns: int | None, text: str) -> Row:
    """A journal's row, with what format 1 kept only beside it."""
    row: Row = json.loads(text)
    if "path" in row:
        return row
    name, start, end = key.rsplit("\n", 2)
    place = {"path": name, "start": float(start) or None, "end": float(end) or None}
    return {**row, **place, "size": size, "mtime_ns": mtime_ns, "gpuvivid_version": "0.1.0"}


def unfinished(output: Path) -> tuple[str, Iterator[Row]] | None:
    """The settings and rows of a run that was cut off or is still going."""
    path = journal_path(output)
    for _ in range(5):  # a copy taken during a commit may be torn
        copy = sqlite3.connect("")
        with (
            suppress(sqlite3.DatabaseError, FileNotFoundError),
            tempfile.TemporaryDirectory() as folder,
        ):
            before = path.stat().st_mtime_ns
            for ending in ("", "-journal"):
                with suppress(FileNotFoundError):
                    shutil.copyfile(f"{path}{ending}", f"{folder}/copy{ending}")
            with closing(sqlite3.connect(f"{folder}/copy")) as taken:
                taken.backup(copy)
            if copy.execute("PRAGMA user_version").fetchone()[0] > JOURNAL_VERSION:
                raise ValueError(f"{path} is from a later release. Upgrade gpuvivid.")
            is_sound = before == path.stat().st_mtime_ns or copy.execute(
                "PRAGMA quick_check"
            ).fetchone() == ("ok",)
            if is_sound and (found := copy.execute("SELECT settings FROM run").fetchone()):
                rows = copy.execute("SELECT key, size, mtime_ns, row FROM done ORDER BY key")
                return found[0], itertools.starmap(whole_row, rows)
    return None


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
    def __init__(
        self, path: Path, output: object, keys: Keys, overwriting: str | None = None
    ) -> None:
        """`overwriting` gives the settings of a run that is to replace its outputs.

        It starts afresh, unless the journal is that of the same command, cut off.
        """
        self._path, self._lock = path, _lock(path, output)
        self._committed, self._keys, self._repeats = time.monotonic(), keys, itertools.count(1)
        self._merges = False
        try:
            if overwriting and not _was_overwriting(path, overwriting):
                os.ftruncate(self._lock, 0)
            self._db = _connect(path)
            version = self._db.execute("PRAGMA user_version").fetchone()[0]
            if version > JOURNAL_VERSION:
                raise ValueError(f"{path} is from a later release. Upgrade gpuvivid.")
            self._db.executescript(
                "PRAGMA page_size = 16384; PRAGMA synchronous = NORMAL;" + _SCHEMA
            )
            self._db.execute("BEGIN")
            if version == 1:
                self._migrate()
            self._db.execute(f"PRAGMA user_version = {JOURNAL_VERSION}")
            self._db.commit()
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

    def _migrate(self) -> None:
        """Format 1 keyed a file by its path as typed, and left that out of its row."""
        self._db.execute("CREATE TEMP TABLE old AS SELECT * FROM done")
        self._db.execute("DELETE FROM done")
        for key, size, mtime_ns, text, frames in self._db.execute("SELECT * FROM old"):
            row = whole_row(key, size, mtime_ns, text)
            key = self._keys.of(
                row["path"], row.get("start"), row.get("end"), row.get("root") or ""
            )
            self._db.execute(_RECORD, (key, size, mtime_ns, json.dumps(row), frames))

    def begin(self, settings: str, overwrites: bool, measures_grow: bool) -> None:
        if self.settings is None:
            self._db.execute("INSERT INTO run VALUES (?, ?)", (settings, overwrites))
        self._db.execute("UPDATE run SET settings = ?", (settings,))
        self._merges = measures_grow
        self._db.commit()

    def restore(self, rows: Iterable[tuple[str, int | None, int | None, str]]) -> None:
        """Take in a finished output: each row's key, size, time and JSON."""
        self._db.executemany("INSERT OR REPLACE INTO done VALUES (?, ?, ?, ?, NULL)", rows)

    def restore_frames(self, key: str, mtime_ns: int, frames: bytes) -> None:
        self._db.execute(
            "UPDATE done SET frames = ? WHERE key = ? AND mtime_ns = ?", (frames, key, mtime_ns)
        )

    def change_frames(self, change: Callable[[bytes], bytes]) -> None:
        self._db.create_function("changed", 1, change)
        self._db.execute("UPDATE done SET frames = changed(frames) WHERE frames IS NOT NULL")

    def plan(self, items: Iterable[Item]) -> None:
        """Give each a row. One with carried columns may have several, though it is scored once."""
        key_of, plain = self._keys.of, Item("")[4:]
        self._db.executemany(
            "INSERT OR IGNORE INTO plan VALUES (?, ?, ?, ?, ?, ?, ?)",
            (
                # The plan lasts only as long as this process, so pickle is safe.
                (
                    key_of(i.name, i.start, i.end),
                    next(self._repeats) if i.carried else 0,
                    i.name,
                    i.size,
                    i.mtime_ns,
                    int(i.named),
                    None if i[4:] == plain else pickle.dumps(i[4:]),
                )
                for i in items
            ),
        )
        if next(self._repeats) > 1:
            self._db.execute(
                "DELETE FROM plan WHERE repeat = 0 "
                "AND key IN (SELECT key FROM plan WHERE repeat > 0)"
            )

    def stamps(self) -> Iterator[tuple[str, int | None, int | None, bytes | None]]:
        """In order: each planned item's name, size and time, and the rest of it, pickled."""
        return self._db.execute("SELECT name, size, mtime_ns, rest FROM plan ORDER BY rowid")

    def settle_plan(self, needs_frames: bool, measures: Sequence[str]) -> tuple[int, int]:
        """Returns how many items there are, and how many are still to be scored.

        A row that has been scored must have all of `measures`.
        """
        has = ["frames IS NOT NULL"] * needs_frames
        has += [f"json_extract(row, '$.{m}') IS NOT NULL" for m in measures]
        self._db.execute(
            f"""CREATE TEMP TABLE pending AS SELECT rowid AS place FROM plan
            WHERE {_IS_FIRST} AND NOT EXISTS (
                SELECT 1 FROM done WHERE done.key = plan.key AND done.size = plan.size
                AND done.mtime_ns = plan.mtime_ns
                AND ({" AND ".join(has) or 1} OR json_extract(row, '$.frames') = 0))"""
        )
        total, left = self._db.execute(
            f"SELECT (SELECT count(*) FROM plan WHERE {_IS_FIRST}), count(*) FROM pending"
        ).fetchone()
        return total, left

    def pending(self) -> Iterator[Item]:
        query = """SELECT pending.rowid, name, plan.size, mtime_ns, named, rest
            FROM pending JOIN plan ON plan.rowid = place
            WHERE pending.rowid > ? ORDER BY pending.rowid LIMIT ?"""
        last = 0
        while page := self._db.execute(query, (last, _PAGE)).fetchall():
            is_all, last = not last and len(page) < _FEW, page[-1][0]
            items = [
                Item(name, size, stamp, named, *(pickle.loads(rest)[:-1] if rest else ()))
                for _, name, size, stamp, named, rest in page
            ]
            if is_all and not any(item.source and item.source.packing for item in items):
                items.sort(key=lambda item: -((item.size or 0) >> 18))
            yield from items

    def record(self, finished: Sequence[Finished]) -> None:
        key_of = self._keys.of
        values = [
            (key_of(i.name, i.start, i.end), i.size, i.mtime_ns, *outcome)
            for i, outcome in finished
        ]
        self._db.executemany(_RECORD, list(map(self._merged, values)) if self._merges else values)

    def _merged(self, values: tuple[Any, ...]) -> tuple[Any, ...]:
        """What this release found before stays, and the new measures join it."""
        query = "SELECT row FROM done WHERE key = ? AND size = ? AND mtime_ns = ?"
        (text,) = self._db.execute(query, values[:3]).fetchone() or ("{}",)
        old, new = json.loads(text), json.loads(values[3])
        if old.get("gpuvivid_version") == new["gpuvivid_version"] and old.get("frames"):
            new |= {name: value for name, value in old.items() if value is not None}
        return *values[:3], json.dumps(new), values[4]

    def planned(self, with_frames: bool = False) -> Iterator[list[tuple[str, str, Any]]]:
        """Pages of each item's name, its row, and the rest of it or (once) its frames."""
        last = f"CASE WHEN {_IS_FIRST} THEN frames END" if with_frames else "rest"
        rows = self._db.execute(
            f"SELECT name, row, {last} FROM plan CROSS JOIN done USING (key) ORDER BY plan.rowid"
        )
        return iter(partial(rows.fetchmany, 64 if with_frames else _PAGE), [])

    def unplanned(self) -> Iterator[tuple[Row, bytes | None]]:
        """Rows of an earlier run for files that this one was not given."""
        query = """SELECT row, frames FROM done WHERE rowid IN (
            SELECT rowid FROM done WHERE key NOT IN (SELECT key FROM plan)) ORDER BY rowid"""
        return ((json.loads(row), frames) for row, frames in self._db.execute(query))

    def commit(self, now: bool = False) -> None:
        if now or time.monotonic() - self._committed > _COMMIT_SECONDS:
            self._db.commit()
            self._committed = time.monotonic()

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
