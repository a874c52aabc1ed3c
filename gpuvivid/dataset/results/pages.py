"""A journal's pages: the rows of one commit, compressed together."""

import json
import sqlite3
import zlib
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from gpuvivid.dataset.sources.entry import Entry, Failure, Version
from gpuvivid.media.urls import without_secrets
from gpuvivid.version import __version__

TRANSIENT = "transient"
"""The key that marks the row of a failure that may pass."""

_encode = json.JSONEncoder(separators=(",", ":")).encode


class Outcome(NamedTuple):
    """What scoring an entry gave."""

    row: str
    """As JSON. It is "" if the entry turned out to be stored already."""
    frames: bytes = b""
    """Little-endian float64: for each frame, its time and then each measure."""


class Page(NamedTuple):
    """The rows of one commit to a journal, decompressed."""

    settings: str
    rows: bytes
    """JSON Lines."""
    frames: bytes | None
    """The frames of all its rows, in their order. None if the run kept no frames."""


def make_outcome(
    entry: Entry, values: dict[str, object], version: Version, root: str, frames: bytes = b""
) -> Outcome:
    """Return an entry's outcome: these values, and those that say what was scored."""
    row: dict[str, object] = {
        "source_id": entry.source_id,
        "source_name": entry.source_name,
        "path": entry.name,
        "root": root,
        "size": version.size,
        "mtime_ns": version.mtime_ns,
        "gpuvivid_version": __version__,
    }
    if not entry.segment.in_frames:
        row["start"] = entry.segment.start
        row["end"] = entry.segment.end
    row.update(values)
    return Outcome(_encode({k: value for k, value in row.items() if value is not None}), frames)


def failure_outcome(entry: Entry, failure: Failure, version: Version, root: str) -> Outcome:
    """Return the outcome of an entry with no score. One that may pass records no version."""
    message = without_secrets(failure.message).encode(errors="backslashreplace").decode()
    values: dict[str, object] = {"status": failure.status, "message": message, "frames": 0}
    if failure.is_transient:
        values[TRANSIENT] = True
        version = version._replace(mtime_ns=None)
    return make_outcome(entry, values, version, root)


def insert_page(
    database: sqlite3.Connection, settings: str, outcomes: Sequence[Outcome], has_frames: bool
) -> None:
    """Add these outcomes to a journal as one page. The caller commits."""
    rows = zlib.compress("".join([outcome.row + "\n" for outcome in outcomes]).encode(), 1)
    frames = b"".join([outcome.frames for outcome in outcomes]) if has_frames else None
    database.execute("INSERT INTO pages VALUES (?, ?, ?)", (settings, rows, frames))


def read_pages(database: sqlite3.Connection, skipped: int = 0) -> Iterator[Page]:
    """Yield a journal's pages in order, after the first `skipped`. Damage raises ValueError."""
    query = "SELECT settings, rows, frames FROM pages WHERE rowid > ? ORDER BY rowid"
    try:
        for settings, rows, frames in database.execute(query, (skipped,)):
            yield Page(settings, zlib.decompress(rows), frames)
    except sqlite3.OperationalError:
        raise
    except (zlib.error, sqlite3.DatabaseError) as error:
        raise ValueError("the journal is damaged; pass --overwrite to start again") from error
