"""Opens stored results, in any of their formats and as a spreadsheet may have saved them."""

import json
import os
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gpuvivid.dataset.results.columns import FORMAT_VERSION, PROVENANCE, STATUSES, score_columns
from gpuvivid.dataset.results.settings import Settings
from gpuvivid.dataset.sources.listing import on_disk
from gpuvivid.errors import public
from gpuvivid.tables.cells import number_of, plain_name, truth_of, unguarded
from gpuvivid.tables.reading import NoHeaderError, Row, Table, read_table
from gpuvivid.tables.writing import Columns, ColumnSurvey, arrow_table


class NotResultsError(ValueError):
    def __init__(self, path: Path, kind: str = "results") -> None:
        super().__init__(f"{path} does not hold gpuvivid's {kind}; `gpuvivid score -o` writes them")


def _integer(cell: Any) -> int:
    """A spreadsheet may have grouped its digits."""
    if re.fullmatch(r"\d+|\d{1,3}([,.\s]\d{3})+", text := str(cell).strip()):
        return int(re.sub(r"\D", "", text))
    return int(number_of(cell))


_PARSERS: dict[Any, Callable[[Any], Any]] = {
    int: _integer,
    float: number_of,
    bool: truth_of,
    list: json.loads,
}


def _table(path: Path, mark: str, encoding: str | None = None) -> Table:
    try:
        return read_table(
            path, lambda names: {"path", "format_version", mark} <= set(names), encoding
        )
    except NoHeaderError:
        raise NotResultsError(
            path, "results" if mark == "settings" else "per-frame scores"
        ) from None


def first_row(path: Path, mark: str = "settings", encoding: str | None = None) -> Row | None:
    """With plain names. `mark` is the column that tells this kind of table. None if it is empty."""
    table = _table(path, mark, encoding)
    row = next((row for _, row in table.rows), None)
    plain = {plain_name(name): value for name, value in (row or table.arrow_types or {}).items()}
    if (row or table.arrow_types) and not {"path", "format_version", mark} <= set(plain):
        raise NotResultsError(path, "results" if mark == "settings" else "per-frame scores")
    if row and not re.fullmatch(r"\s*\d+([.,]0*)?\s*", str(plain["format_version"])):
        raise ValueError(f"{path}: the first row under the header is not a row of results")
    if row and number_of(plain["format_version"]) > FORMAT_VERSION:
        raise ValueError(
            f"{path} has format version {plain['format_version']}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade gpuvivid."
        )
    return plain if row else None


def is_results(path: Path) -> bool:
    try:
        return first_row(path) is not None
    except ValueError:
        return False


def typed_rows(
    path: Path, columns: Columns, mark: str, encoding: str | None = None
) -> Iterator[Row]:
    table = _table(path, mark, encoding)
    names: dict[str, str] = {}
    for where, row in table.rows:
        typed = {}
        for heading, value in row.items():
            if heading not in names:
                names[heading] = (
                    plain_name(heading) if plain_name(heading) in columns else unguarded(heading)
                )
            name = names[heading]
            parse = _PARSERS.get(columns.get(name))
            if isinstance(value, str) and parse:
                try:
                    value = parse(value) if value.strip() else None
                except ValueError as error:
                    raise ValueError(f"{path}, {where}, column {name}: {error}") from error
            elif table.is_text:
                value = unguarded(value)
            typed[name] = value
        if "status" in columns:
            typed["status"] = str(typed.get("status")).strip().lower()
            if typed["status"] not in STATUSES or not typed.get("format_version"):
                raise ValueError(f"{path}, {where}: this is not a whole row of results")
        yield typed


@dataclass
class Results:
    path: Path
    settings: Settings
    encoding: str | None = None

    @property
    def measures(self) -> tuple[str, ...]:
        return self.settings.measures

    def rows(self) -> Iterator[Row]:
        return typed_rows(
            self.path, score_columns(self.settings) | PROVENANCE, "settings", self.encoding
        )

    def columns(self) -> Columns:
        """Those carried from a manifest too, which takes a pass over the rows if there are any."""
        own, table = score_columns(self.settings), _table(self.path, "settings", self.encoding)
        survey = ColumnSurvey(table.arrow_types)
        for row in self.rows():
            carried = {
                name: v for name, v in row.items() if name not in own and name not in PROVENANCE
            }
            survey.note(carried)
            if not carried or table.is_text:
                break
        return own | survey.columns() | PROVENANCE

    def locate(self, row: Row) -> str:
        """The row's path from the current folder. Its `root` is relative to the results file."""
        name = on_disk(row["path"])
        if os.path.isabs(name):
            return name
        folder = os.path.realpath(self.path.parent)
        found = os.path.relpath(os.path.join(folder, on_disk(row.get("root") or "."), name))
        # Results that were moved, or piped to a file, still work from where they were scored.
        return name if not os.path.lexists(found) and os.path.lexists(name) else found


def open_results(path: str | os.PathLike[str], encoding: str | None = None) -> Results:
    row = first_row(Path(path), encoding=encoding)
    try:
        settings = Settings.from_text(row["settings"]) if row else Settings()
    except ValueError as error:
        raise ValueError(f"{os.fspath(path)}: {error}") from error
    return Results(Path(path), settings, encoding)


@public
def read_results(path: str | os.PathLike[str]) -> Any:
    """Open stored results.

    Parameters
    ----------
    path
        A .csv, .jsonl or .parquet file that `score_dataset` wrote.

    Returns
    -------
    A PyArrow table, with typed columns and whole file names.

    Examples
    --------
    >>> summary = gv.score_dataset("examples/grey.jpg", output="grey.csv")
    >>> read_results("grey.csv")["grayscale"].to_pylist()
    [True]
    """
    results = open_results(path)
    return arrow_table(results.columns(), results.rows())
