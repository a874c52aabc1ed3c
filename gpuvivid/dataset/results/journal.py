"""The checkpoint of a run: an SQLite file beside the output, which one run holds at a time."""

import os
import shutil
import sqlite3
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from gpuvivid.dataset.results.migration import migrate_journal
from gpuvivid.dataset.results.pages import Outcome, Page, insert_page, read_pages
from gpuvivid.dataset.results.result_columns import FORMAT_VERSION
from gpuvivid.system import FileLock

_COMMIT_SECONDS = 0.5
_PAGE_BYTES = 1 << 22
_SNAPSHOT_ATTEMPTS = 5
_SCHEMA = (
    "CREATE TABLE IF NOT EXISTS run (settings TEXT NOT NULL, overwrites INTEGER NOT NULL)",
    "CREATE TABLE IF NOT EXISTS pages (settings TEXT NOT NULL, rows BLOB NOT NULL, frames BLOB)",
)


class BegunRun(NamedTuple):
    """What a journal records of its run."""

    settings: str
    overwrites: bool


class Snapshot(NamedTuple):
    """A copy of a journal, which can be read while its run goes on."""

    run: BegunRun
    pages: Iterator[Page]


def journal_path(output: Path) -> Path:
    """Return the path of the hidden journal beside an output, or beside its link's target."""
    output = Path(os.path.realpath(output))
    return output.with_name(f".{output.name}.gpuvivid-journal")


def _connect(path: Path) -> sqlite3.Connection:
    return sqlite3.connect(f"{path.absolute().as_uri()}?nolock=1", uri=True)


def _upgrade(database: sqlite3.Connection, path: Path) -> None:
    """Create the tables, or bring those of an earlier format up to date, in one transaction."""
    (version,) = database.execute("PRAGMA user_version").fetchone()
    if version > FORMAT_VERSION:
        raise ValueError(f"{path} is from a later release. Upgrade gpuvivid.")
    database.execute("PRAGMA synchronous = NORMAL")
    database.execute("BEGIN")
    for statement in _SCHEMA:
        database.execute(statement)
    if version < FORMAT_VERSION:
        migrate_journal(database)
    database.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
    database.commit()


def _begun_run(database: sqlite3.Connection) -> BegunRun | None:
    found = database.execute("SELECT settings, overwrites FROM run").fetchone()
    return BegunRun(found[0], bool(found[1])) if found else None


class Journal:
    """The rows that a run has scored but not yet written to its output.

    Rows are only ever added. Of two rows with one `source_id`, the later counts.
    """

    def __init__(self, output: Path, overwriting: str | None = None) -> None:
        """Lock and open an output's journal.

        `overwriting` gives the settings of a run that is to replace its outputs. Such a run starts
        afresh, unless the journal is that of the same command, cut off.
        """
        self._path = journal_path(output)
        try:
            self._lock = FileLock(self._path)
        except BlockingIOError:
            raise ValueError(
                f"another run is writing {output}; wait for it, or name another output"
            ) from None
        try:
            if overwriting and self._stored_run() != BegunRun(overwriting, overwrites=True):
                os.truncate(self._path, 0)
            self._database = _connect(self._path)
            _upgrade(self._database, self._path)
            self.run = _begun_run(self._database)
            """None until the run has recorded a row."""
            self.page_count: int = self._database.execute(
                "SELECT coalesce(max(rowid), 0) FROM pages"
            ).fetchone()[0]
        except BaseException as error:
            self._lock.release()
            if type(error) is sqlite3.DatabaseError:
                message = f"{self._path} is damaged; pass --overwrite to start again"
                raise ValueError(message) from error
            raise
        self._unsaved: list[Outcome] = []
        self._unsaved_bytes = 0
        self._saved_at = time.monotonic()
        self._begun = BegunRun("", overwrites=False)
        self._has_frames = False

    def _stored_run(self) -> BegunRun | None:
        with suppress(sqlite3.DatabaseError), closing(_connect(self._path)) as database:
            return _begun_run(database)
        return None

    def begin(self, settings: str, overwrites: bool, has_frames: bool) -> None:
        """Say what the rows that follow are scored with."""
        self._begun = BegunRun(settings, self.run.overwrites if self.run else overwrites)
        self._has_frames = has_frames

    def record(self, outcome: Outcome) -> None:
        """Add a row. It is committed by the next `save`, which is now if many bytes are waiting."""
        self._unsaved.append(outcome)
        self._unsaved_bytes += len(outcome.row) + len(outcome.frames)
        if self._unsaved_bytes > _PAGE_BYTES:
            self.save()

    def save_if_due(self) -> None:
        """Commit the recorded rows, unless the last commit was very recent."""
        if time.monotonic() - self._saved_at > _COMMIT_SECONDS:
            self.save()

    def save(self) -> None:
        """Commit the rows recorded so far, as one page."""
        if not self._unsaved:
            return
        with self._database:
            if self.run != self._begun:
                self._database.execute("DELETE FROM run")
                self._database.execute("INSERT INTO run VALUES (?, ?)", self._begun)
            insert_page(self._database, self._begun.settings, self._unsaved, self._has_frames)
        self.run = self._begun
        self.page_count += 1
        self._unsaved = []
        self._unsaved_bytes = 0
        self._saved_at = time.monotonic()

    def pages(self, skipped: int = 0) -> Iterator[Page]:
        """Yield the saved pages in order, after the first `skipped`."""
        return read_pages(self._database, skipped)

    def close(self, is_finished: bool) -> None:
        """Unlock the journal. It is saved and kept if it holds rows of an unfinished run.

        Otherwise its file is removed.
        """
        if not is_finished:
            with suppress(sqlite3.Error):  # a full disk: the last commit stands
                self.save()
        self._database.close()
        self._lock.release(remove=is_finished or self.run is None)


@contextmanager
def journal_snapshot(output: Path) -> Iterator[Snapshot | None]:
    """Give the run and pages of a journal that may be in use, or None if there are none."""
    path = journal_path(output)
    for _ in range(_SNAPSHOT_ATTEMPTS):  # a copy taken during a commit may be torn
        with tempfile.TemporaryDirectory() as folder:
            copy = Path(folder, "copy")
            try:
                modified = path.stat().st_mtime_ns
                shutil.copyfile(path, copy)
                with suppress(FileNotFoundError):
                    shutil.copyfile(f"{path}-journal", f"{copy}-journal")
                is_steady = modified == path.stat().st_mtime_ns
            except FileNotFoundError:
                break
            with closing(sqlite3.connect(copy)) as database:
                try:
                    if not is_steady and not _is_intact(database):
                        continue
                    _upgrade(database, path)
                    run = _begun_run(database)
                except sqlite3.DatabaseError:
                    continue
                yield Snapshot(run=run, pages=read_pages(database)) if run else None
                return
    else:
        raise ValueError(f"{path} is damaged, or its run is too busy to be read just now")
    yield None


def _is_intact(database: sqlite3.Connection) -> bool:
    (verdict,) = database.execute("PRAGMA quick_check").fetchone()
    return bool(verdict == "ok")
