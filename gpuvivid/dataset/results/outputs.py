"""A run's output files: taking up what an earlier run left, and writing the new ones."""

import itertools
import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from gpuvivid.atomic import check_output
from gpuvivid.dataset.results.columns import (
    FORMAT_VERSION,
    PROVENANCE,
    frame_columns,
    score_columns,
)
from gpuvivid.dataset.results.journal import Journal, key_of
from gpuvivid.dataset.results.reading import first_row, open_results, typed_rows
from gpuvivid.dataset.results.settings import Settings, differences
from gpuvivid.dataset.sources.listing import on_disk, storable
from gpuvivid.dataset.sources.shards import locate
from gpuvivid.tables.cells import plain_name
from gpuvivid.tables.reading import Row
from gpuvivid.tables.writing import Columns, ColumnSurvey, format_of, write_table
from gpuvivid.version import __version__

_WAY_OUT = "Name another output, or pass --overwrite to start again."


class Outputs:
    def __init__(self, settings: Settings, output: Path | None, per_frame: Path | None) -> None:
        self.settings, self.output, self.per_frame = settings, output, per_frame
        self.survey = ColumnSurvey()
        self._own = score_columns(settings)
        self._folder = os.path.realpath(output.parent if output else ".")
        self._root = storable(os.path.relpath(os.getcwd(), self._folder))
        self.paths = [path for path in (output, per_frame) if path]

    def check(self, *inputs: str | Path) -> None:
        for path in self.paths:
            format_of(path)
            check_output(path, True, *inputs)
        if len({os.path.realpath(path) for path in self.paths}) < len(self.paths):
            raise ValueError("the results and the per-frame scores need a file each")

    def resume(self, journal: Journal) -> None:
        """Refuse what is not ours or has other settings, and load what is."""
        stored = self._first_row(self.output, "settings")
        earlier = journal.settings or (stored and open_results(self.output or "").settings.text)
        if earlier and earlier != self.settings.text:
            changes = differences(earlier, self.settings.text)
            raise ValueError(f"{self.output} was scored with other settings: {changes}. {_WAY_OUT}")
        frames = self._first_row(self.per_frame, "settings_id")
        if journal.settings:
            return
        if frames and frames["settings_id"] != self.settings.digest:
            raise ValueError(f"{self.per_frame} was scored with other settings. {_WAY_OUT}")
        if stored and self.output:
            journal.restore(open_results(self.output).rows())
        if stored and frames and self.per_frame:
            self._restore_frames(journal, self.per_frame)

    def _first_row(self, path: Path | None, mark: str) -> Row | None:
        if path is None or not path.exists() or not path.stat().st_size:
            return None
        try:
            return first_row(path, mark)
        except ValueError as error:
            raise ValueError(f"{error}. It is left as it is. {_WAY_OUT}") from error

    def _restore_frames(self, journal: Journal, path: Path) -> None:
        names = "time", *self.settings.measures
        rows = typed_rows(path, frame_columns(self.settings), "settings_id")
        files = itertools.groupby(
            rows, lambda r: (key_of(r["path"], r["start"], r["end"]), r["mtime_ns"])
        )
        for (key, mtime_ns), group in files:
            values = np.fromiter((row[name] for row in group for name in names), "<f8")
            journal.restore_frames(key, mtime_ns, values.tobytes())

    def carry(self, row: Row) -> Row:
        """A manifest's other columns, renamed where they would hide a column of results."""
        taken = (
            name for name in row if plain_name(name) in self._own or plain_name(name) in PROVENANCE
        )
        renamed = {name: f"manifest_{name}" for name in taken}
        carried = {renamed.get(name, name): value for name, value in row.items()}
        self.survey.note(carried)
        return carried

    def earlier_rows(self, journal: Journal) -> Iterator[tuple[Row, bytes | None]]:
        """Rows that the output has for other files stay, unless the file has left its folder."""
        for row, frames in journal.unplanned():
            if "path" not in row:
                continue  # scored by an unfinished run that was given other files
            path = os.path.join(self._folder, on_disk(row.get("root") or "."), on_disk(row["path"]))
            exists = os.path.lexists(locate(path).path)
            if exists or (row["status"] != "error" and not os.path.exists(os.path.dirname(path))):
                yield row, frames

    def columns(self, journal: Journal) -> Columns:
        for row, _ in self.earlier_rows(journal):
            self.survey.note(
                {k: v for k, v in row.items() if k not in self._own and k not in PROVENANCE}
            )
        return self._own | self.survey.columns() | PROVENANCE

    def rows(self, journal: Journal) -> Iterator[tuple[Row, bytes | None]]:
        constant = {
            "root": self._root,
            "format_version": FORMAT_VERSION,
            "settings": self.settings.text,
        }
        for item, carried, scores, frames in journal.planned():
            place = {"path": item.name, "start": item.start, "end": item.end}
            stamp = {"size": item.size, "mtime_ns": item.mtime_ns}
            yield (
                {
                    "gpuvivid_version": __version__,
                    **scores,
                    **carried,
                    **place,
                    **stamp,
                    **constant,
                },
                frames,
            )

    def write(self, journal: Journal, columns: Columns, rows: Iterator[Row]) -> None:
        if self.per_frame:
            write_table(self.per_frame, frame_columns(self.settings), self._frame_rows(journal))
        if self.output:
            earlier = (row for row, _ in self.earlier_rows(journal))
            write_table(self.output, columns, itertools.chain(rows, earlier), exclusive=True)

    def _frame_rows(self, journal: Journal) -> Iterator[Row]:
        names, digest = ("time", *self.settings.measures), self.settings.digest
        for row, frames in itertools.chain(self.rows(journal), self.earlier_rows(journal)):
            shared = {
                name: row.get(name)
                for name in ("path", "start", "end", "mtime_ns", "gpuvivid_version")
            }
            shared |= {"format_version": FORMAT_VERSION, "settings_id": digest}
            for number, values in enumerate(
                np.frombuffer(frames or b"", "<f8").reshape(-1, len(names))
            ):
                yield {**shared, "frame": number, **dict(zip(names, values.tolist()))}
