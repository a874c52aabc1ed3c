"""A run's output files: taking up what an earlier run left, and writing the new ones."""

import io
import itertools
import json
import operator
import os
import pickle
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from gpuvivid.atomic import check_output
from gpuvivid.dataset.results.batches import json_batches
from gpuvivid.dataset.results.columns import (
    FORMAT_VERSION,
    PROVENANCE,
    frame_columns,
    score_columns,
)
from gpuvivid.dataset.results.journal import Journal
from gpuvivid.dataset.results.reading import Results, frame_batches, open_results
from gpuvivid.dataset.results.settings import Settings, differences
from gpuvivid.dataset.results.tolerant import first_row
from gpuvivid.dataset.sources.item import Item
from gpuvivid.dataset.sources.listing import container_of
from gpuvivid.dataset.sources.names import Keys, on_disk, output_path, storable, table_at
from gpuvivid.measures.table import MEASURES
from gpuvivid.media.urls import is_url, without_secrets
from gpuvivid.tables.cells import plain_name
from gpuvivid.tables.columns import Columns, ColumnSurvey, arrays_of, arrow_batches, conformed
from gpuvivid.tables.reading import Row
from gpuvivid.tables.writing import format_of, write_table

_WAY_OUT = "Name another output, or pass --overwrite to start again."
_PLACE = "path", "start", "end", "root", "size", "mtime_ns", "status"


class Outputs:
    def __init__(
        self,
        settings: Settings,
        output: str | os.PathLike[str] | None,
        per_frame: str | os.PathLike[str] | None,
    ) -> None:
        self.settings, self.survey = settings, ColumnSurvey()
        self.output, self.per_frame = (output_path(p) if p else None for p in (output, per_frame))
        self.paths = [path for path in (self.output, self.per_frame) if path]
        self._urls = [os.fspath(p) for p in (output, per_frame) if p and is_url(os.fspath(p))]
        self._folder = os.path.realpath(self.output.parent if self.output else ".")
        is_sent = bool(output) and is_url(os.fspath(output or ""))
        self.root = storable(os.getcwd() if is_sent else os.path.relpath(os.getcwd(), self._folder))
        self.keys = Keys(self._folder)
        self.measures_grow = False
        """Whether earlier rows may lack some of the measures."""
        self._earlier: Results | None = None
        self._earlier_frames: Settings | None = None
        self._renamed: dict[str, str] = {}

    def check(self, *inputs: str | Path) -> None:
        for path in self.paths:
            format_of(path)
            check_output(path, True, *inputs)
        if len({os.path.realpath(path) for path in self.paths}) < len(self.paths):
            raise ValueError("the results and the per-frame scores need a file each")

    def resume(self, journal: Journal) -> None:
        """Refuse what is not ours or has other settings. Measures that are new join the others."""
        for url in self._urls:
            output_path(url).unlink(missing_ok=True)
            with suppress(FileNotFoundError):
                table_at(url)
        stored = self._first_row(self.output, "settings") and open_results(self.output or "")
        frames = self._first_row(self.per_frame, "settings_id")
        earlier = (
            Settings.from_text(journal.settings) if journal.settings else stored and stored.settings
        )
        if earlier:
            if changes := differences(earlier.text, self.settings.text, ("measures",)):
                raise ValueError(
                    f"{self.output} was scored with other settings: {changes}. {_WAY_OUT}"
                )
            self.settings = self.settings.with_measures(earlier.measures + self.settings.measures)
            self.measures_grow = len(self.settings.measures) > 1
        if journal.settings and earlier:
            if earlier.measures != self.settings.measures:
                journal.change_frames(partial(self._widened, earlier))
            return
        if frames:
            self._earlier_frames = self.settings.with_measures(n for n in frames if n in MEASURES)
            is_ours = self._earlier_frames.digest == frames["settings_id"]
            if not is_ours or not set(self._earlier_frames.measures) <= set(self.settings.measures):
                raise ValueError(f"{self.per_frame} was scored with other settings. {_WAY_OUT}")
        self._earlier = stored or None

    def _first_row(self, path: Path | None, mark: str) -> Row | None:
        if path is None or not path.exists() or not path.stat().st_size:
            return None
        try:
            return first_row(path, mark)
        except ValueError as error:
            raise ValueError(f"{error}. It is left as it is. {_WAY_OUT}") from error

    def current(self, journal: Journal) -> Results | None:
        """The earlier output, if it already is what this run would write."""
        earlier = self._earlier
        measures = self.settings.measures
        if (
            earlier is None
            or earlier.measures != measures
            or self.per_frame
            or self.survey.columns()
        ):
            return None
        planned, plain = journal.stamps(), (None, None)
        for batch in earlier.batches([*_PLACE, "format_version", *measures]):
            found = {
                name: set(batch[name].unique().to_pylist())
                for name in ("status", "root", "format_version")
            }
            if (
                "error" in found["status"]
                or found["root"] != {self.root}
                or found["format_version"] != {FORMAT_VERSION}
                or batch["mtime_ns"].null_count
                or len({batch[name].null_count for name in measures}) > 1
            ):
                return None
            stored = zip(
                *(batch[name].to_pylist() for name in ("path", "size", "mtime_ns", "start", "end"))
            )
            for old in stored:
                new = next(planned, None)
                if (
                    new is None
                    or old[:3] != new[:3]
                    or old[3:] != (pickle.loads(new[3])[1:3] if new[3] else plain)
                ):
                    return None
        return earlier if next(planned, None) is None else None

    def restore(self, journal: Journal) -> None:
        """Take the earlier output into the journal. Its errors are tried again."""
        if self._earlier is None:
            return
        from gpuvivid.tables.texts import text_lines

        for batch in self._earlier.batches():
            lines = text_lines(batch.drop_columns("settings"), "jsonl").to_pylist()
            journal.restore(
                (
                    self.keys.of(path, start, end, root or "."),
                    size,
                    None if status == "error" else stamp,
                    line,
                )
                for path, start, end, root, size, stamp, status, line in zip(
                    *(batch[name].to_pylist() for name in _PLACE), lines
                )
            )
        if self._earlier_frames and self.per_frame:
            self._restore_frames(journal, self.per_frame, self._earlier_frames, self._earlier)

    def _widened(self, earlier: Settings, frames: bytes) -> bytes:
        """Frames scored on fewer measures, with the others empty."""
        old = dict(
            zip(
                ("time", *earlier.measures),
                np.frombuffer(frames, "<f8").reshape(-1, 1 + len(earlier.measures)).T,
            )
        )
        gap = np.full(len(old["time"]), np.nan)
        return np.column_stack(
            [old.get(name, gap) for name in ("time", *self.settings.measures)]
        ).tobytes()

    def _restore_frames(
        self, journal: Journal, path: Path, settings: Settings, earlier: Results
    ) -> None:
        names, place = (
            ("time", *settings.measures),
            operator.itemgetter("path", "start", "end", "mtime_ns"),
        )
        roots = [
            root
            for batch in earlier.batches(["root"])
            for root in batch["root"].unique().to_pylist()
        ]
        rows = (
            row
            for batch in frame_batches(path, frame_columns(settings))
            for row in batch.to_pylist()
        )
        for (name, start, end, stamp), group in itertools.groupby(rows, place):
            frames = np.array([[row[n] for n in names] for row in group], "<f8").tobytes()
            for root in set(roots):
                journal.restore_frames(
                    self.keys.of(name, start, end, root or "."),
                    stamp,
                    self._widened(settings, frames),
                )

    def carry(self, item: Item) -> Item:
        """With its carried columns renamed where they would hide a column of results."""
        if not item.carried:
            return item
        for name in item.carried.keys() - self._renamed.keys():
            is_taken = plain_name(name) in score_columns(self.settings) | PROVENANCE
            self._renamed[name] = f"manifest_{name}" if is_taken else name
        carried = {
            self._renamed[name]: without_secrets(value) if isinstance(value, str) else value
            for name, value in item.carried.items()
        }
        self.survey.note(carried)
        return item._replace(carried=carried)

    def earlier_rows(self, journal: Journal) -> Iterator[tuple[Row, bytes | None]]:
        """Rows that the output has for other files stay, unless the file has left its folder."""
        for row, frames in journal.unplanned():
            path = os.path.join(
                self._folder, on_disk(row.get("root") or self.root), on_disk(row["path"])
            )
            is_error = row["status"] == "error"
            if is_url(row["path"]):
                stays = not is_error
            else:
                stays = os.path.lexists(container_of(path)) or not (
                    is_error or os.path.exists(os.path.dirname(path))
                )
            if stays:
                yield {"root": self.root, **row}, frames

    def columns(self, journal: Journal) -> tuple[Columns, int]:
        """The columns, and how many earlier rows stay."""
        own, kept = score_columns(self.settings), 0
        for row, _ in self.earlier_rows(journal):
            self.survey.note({k: v for k, v in row.items() if k not in own and k not in PROVENANCE})
            kept += 1
        return own | self.survey.columns() | PROVENANCE, kept

    def _stamp(self) -> Row:
        return {"format_version": FORMAT_VERSION, "settings": self.settings.text}

    def batches(self, journal: Journal, columns: Columns) -> Iterator[Any]:
        """The rows of the files that this run was given."""
        import pyarrow as pa

        constant = {"root": self.root, **self._stamp()}
        stored = {
            n: kind
            for n, kind in (score_columns(self.settings) | PROVENANCE).items()
            if n not in (*constant, "path")
        }
        others = {
            name: kind for name, kind in columns.items() if name not in (*stored, *constant, "path")
        }
        for page in journal.planned():
            names, rows, rests = zip(*page)
            parts = [*json_batches(io.BytesIO("\n".join(rows).encode()), stored)]
            arrays = arrays_of(pa.concat_batches(parts) if len(parts) > 1 else parts[0])
            if others:
                # A file that is named again without its manifest keeps the manifest's columns.
                carried = [
                    (rest and pickle.loads(rest)[-1]) or json.loads(row)
                    for row, rest in zip(rows, rests)
                ]
                arrays |= arrays_of(pa.concat_batches(list(arrow_batches(others, carried))))
            arrays |= {name: pa.repeat(value, len(page)) for name, value in constant.items()}
            yield conformed(columns, {**arrays, "path": pa.array(names, pa.string())}, len(page))

    def write(self, journal: Journal, columns: Columns, batches: Iterator[Any], kept: int) -> None:
        if self.per_frame:
            write_table(self.per_frame, frame_columns(self.settings), self._frame_batches(journal))
        if self.output:
            earlier = (row | self._stamp() for row, _ in self.earlier_rows(journal)) if kept else ()
            write_table(
                self.output,
                columns,
                itertools.chain(batches, arrow_batches(columns, earlier)),
                exclusive=True,
            )
        for url in self._urls:
            from gpuvivid.dataset.sources.stores import upload

            upload(output_path(url), url)

    def _frame_batches(self, journal: Journal) -> Iterator[Any]:
        import pyarrow as pa

        names, columns = ("time", *self.settings.measures), frame_columns(self.settings)
        stamp = {"format_version": FORMAT_VERSION, "settings_id": self.settings.digest}
        shared = {name: kind for name, kind in columns.items() if name not in ("frame", *names)}
        planned = (
            ({**json.loads(row), "path": name}, frames)
            for page in journal.planned(True)
            for name, row, frames in page
        )
        files = (
            (row | stamp, frames)
            for row, frames in itertools.chain(planned, self.earlier_rows(journal))
            if frames
        )
        while page := list(itertools.islice(files, 64)):
            values = [np.frombuffer(frames, "<f8").reshape(-1, len(names)) for _, frames in page]
            owners = np.repeat(np.arange(len(page)), list(map(len, values)))
            arrays = arrays_of(
                next(iter(arrow_batches(shared, [row for row, _ in page]))).take(owners)
            )
            arrays |= {
                n: pa.array(c, mask=np.isnan(c)) for n, c in zip(names, np.concatenate(values).T)
            }
            arrays["frame"] = pa.array(np.concatenate([np.arange(len(part)) for part in values]))
            yield conformed(columns, arrays, len(owners))
