"""Brings a journal of format 1 or 2, which kept a record for each file, up to format 3."""

import itertools
import json
import sqlite3

from gpuvivid.dataset.results.pages import Outcome, insert_page
from gpuvivid.dataset.results.results_file import ADDED_IN_FORMAT_3

_PAGE_ROWS = 1024


def migrate_journal(database: sqlite3.Connection) -> None:
    """Move the records of table `done`, if there is one, into pages."""
    if not database.execute("SELECT 1 FROM sqlite_master WHERE name = 'done'").fetchone():
        return
    if run := database.execute("SELECT settings FROM run").fetchone():
        records = database.execute("SELECT * FROM done ORDER BY rowid")
        outcomes = itertools.starmap(_outcome, records)
        for has_frames, alike in itertools.groupby(outcomes, lambda outcome: bool(outcome.frames)):
            while page := list(itertools.islice(alike, _PAGE_ROWS)):
                insert_page(database, run[0], page, has_frames)
    database.execute("DROP TABLE done")


def _outcome(
    key: str, size: int | None, mtime_ns: int | None, text: str, frames: bytes | None
) -> Outcome:
    # Under these names, an earlier format can only have held a manifest's columns.
    row = {name: value for name, value in json.loads(text).items() if name not in ADDED_IN_FORMAT_3}
    row.pop("transient", None)
    if "path" not in row:  # format 1 kept these only beside the row
        path, start, end = key.rsplit("\n", 2)
        row |= {"path": path, "start": float(start) or None, "end": float(end) or None}
        row |= {"size": size, "mtime_ns": mtime_ns, "gpuvivid_version": "0.1.0"}
    return Outcome(json.dumps(row), frames or b"")
