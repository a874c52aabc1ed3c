"""Reads results a row at a time, as a spreadsheet may have saved them."""

import json
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from gpuvivid.dataset.results.columns import FORMAT_VERSION, STATUSES
from gpuvivid.tables.cells import number_of, plain_name, truth_of, unguarded
from gpuvivid.tables.columns import Columns
from gpuvivid.tables.reading import NoHeaderError, Row, Table, read_table


class NotResultsError(ValueError):
    def __init__(self, path: Path, kind: str = "results") -> None:
        super().__init__(f"{path} does not hold gpuvivid's {kind}; `gpuvivid score -o` writes them")


def _integer(cell: Any) -> int:
    """A spreadsheet may have grouped its digits."""
    if re.fullmatch(r"\d+|\d{1,3}([,.\s]\d{3})+", text := str(cell).strip()):
        return int(re.sub(r"\D", "", text))
    return int(text.partition(".")[0]) if re.fullmatch(r"\d+\.0*", text) else int(number_of(cell))


_PARSERS: dict[Any, Callable[[Any], Any]] = {
    int: _integer,
    float: number_of,
    bool: truth_of,
    list: json.loads,
}


def results_table(path: Path, mark: str, encoding: str | None = None) -> Table:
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
    table = results_table(path, mark, encoding)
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
    table = results_table(path, mark, encoding)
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
            elif parse and value is not None and parse is not json.loads:
                value = None if value != value else columns[name](value)
            elif table.is_text:
                value = unguarded(value)
            typed[name] = value
        if "status" in columns:
            typed["status"] = str(typed.get("status")).strip().lower()
            if typed["status"] not in STATUSES or not typed.get("format_version"):
                raise ValueError(f"{path}, {where}: this is not a whole row of results")
        yield typed
