"""Opens stored results, of any format and version, as Arrow batches."""

import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from gpuvivid.dataset.results.batches import read_batches
from gpuvivid.dataset.results.columns import (
    PROVENANCE,
    frame_columns,
    score_columns,
)
from gpuvivid.dataset.results.settings import Settings
from gpuvivid.dataset.results.tolerant import (
    NotResultsError,
    first_row,
    is_results,
    results_table,
    typed_rows,
)
from gpuvivid.dataset.sources.listing import container_of
from gpuvivid.dataset.sources.names import on_disk, table_at
from gpuvivid.errors import public
from gpuvivid.measures.table import MEASURES
from gpuvivid.media.urls import is_url
from gpuvivid.tables.cells import plain_name
from gpuvivid.tables.columns import Columns, ColumnSurvey, arrow_table
from gpuvivid.tables.reading import Row


@dataclass
class Results:
    path: Path
    settings: Settings
    encoding: str | None = None
    folder: str = ""
    """Where its rows' `root` starts."""

    @property
    def measures(self) -> tuple[str, ...]:
        return self.settings.measures

    @cached_property
    def columns(self) -> Columns:
        """With those carried from a manifest."""
        own, table = (
            score_columns(self.settings),
            results_table(self.path, "settings", self.encoding),
        )
        survey = ColumnSurvey(table.arrow_types)
        if table.arrow_types:
            carried = {
                name: kind
                for name, kind in table.arrow_types.items()
                if plain_name(name) not in own | PROVENANCE
            }
            return (
                own
                | {name: str if str(kind) == "string" else kind for name, kind in carried.items()}
                | PROVENANCE
            )
        for row in self.rows():
            carried = {
                name: v for name, v in row.items() if name not in own and name not in PROVENANCE
            }
            survey.note(carried)
            if not carried or table.is_text:
                break
        return own | survey.columns() | PROVENANCE

    def rows(self) -> Iterator[Row]:
        return typed_rows(
            self.path, score_columns(self.settings) | PROVENANCE, "settings", self.encoding
        )

    def batches(self, names: Iterable[str] | None = None) -> Iterator[Any]:
        """Only these columns are read. One that the file lacks is empty."""
        columns = self.columns if names is None else {n: self.columns.get(n, float) for n in names}
        return read_batches(self.path, columns, self.rows, self.encoding)

    def locate(self, name: str, root: str | None) -> str:
        """A row's path or its folder, from the current folder."""
        name = on_disk(name)
        if os.path.isabs(name) or is_url(name):
            return name
        found = os.path.relpath(os.path.join(self.folder, on_disk(root or "."), name))
        # Results that were moved, or piped to a file, still work from where they were scored.
        return (
            name
            if not os.path.lexists(container_of(found)) and os.path.lexists(container_of(name))
            else found
        )


def open_results(place: str | os.PathLike[str], encoding: str | None = None) -> Results:
    path = table_at(place)
    row = first_row(path, encoding=encoding)
    try:
        settings = Settings.from_text(row["settings"]) if row else Settings()
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error
    return Results(path, settings, encoding, os.path.realpath(path.parent))


def frame_batches(path: Path, columns: Columns) -> Iterator[Any]:
    return read_batches(path, columns, lambda: typed_rows(path, columns, "settings_id"))


@public
def read_results(path: str | os.PathLike[str]) -> Any:
    """Open stored results.

    Parameters
    ----------
    path
        A .csv, .jsonl or .parquet file that `score_dataset` wrote, of files or of frames.

    Returns
    -------
    A PyArrow table, with typed columns and whole file names.

    Examples
    --------
    >>> summary = gv.score_dataset("examples/grey.jpg", output="grey.csv")
    >>> read_results("grey.csv")["grayscale"].to_pylist()
    [True]
    """
    local = table_at(path)
    if not is_results(local):
        with suppress(NotResultsError):
            names = first_row(local, "settings_id") or ()
            if measures := [name for name in names if name in MEASURES]:
                columns = frame_columns(Settings().with_measures(measures))
                return arrow_table(columns, frame_batches(local, columns))
    results = open_results(local)
    return arrow_table(results.columns, results.batches())
