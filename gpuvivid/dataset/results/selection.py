"""Picks rows of results, and writes them as a manifest or a list of paths."""

import heapq
import os
from collections.abc import Iterable, Iterator
from pathlib import Path

from gpuvivid.atomic import replacing
from gpuvivid.dataset.results.columns import PROVENANCE, score_columns
from gpuvivid.dataset.results.reading import Results, is_results, open_results
from gpuvivid.dataset.sources.listing import storable
from gpuvivid.dataset.sources.manifest import Manifest
from gpuvivid.tables.expression import as_number, parse_filter, parse_value
from gpuvivid.tables.reading import Row
from gpuvivid.tables.writing import FORMATS, write_table


def select_rows(
    results: Results,
    where: str | None,
    top: int | None = None,
    by: str | None = None,
    lowest: bool = False,
) -> Iterable[Row]:
    """Rows with no score are picked only by an expression that asks for them."""
    columns = results.columns()
    if top is not None and top < 1:
        raise ValueError(f"top is {top}; it must be at least 1")
    holds = parse_filter(where or "frames > 0", columns)
    rows = filter(holds, results.rows())
    if top is None and by is None and not lowest:
        return rows
    value = parse_value(by or results.measures[0], columns)
    ranked = (row for row in rows if as_number(value(row)) is not None)

    def rank(row: Row) -> float:
        return (as_number(value(row)) or 0.0) * (1 if lowest else -1)

    return sorted(ranked, key=rank) if top is None else heapq.nsmallest(top, ranked, key=rank)


def paths_of(
    results: Results, rows: Iterable[Row], folder: Path | None = None
) -> Iterator[tuple[str, Row]]:
    """Each row's path as seen from `folder`, or from the current one."""
    for row in rows:
        path = results.locate(row)
        yield (
            os.path.relpath(path, os.path.realpath(folder))
            if folder and not os.path.isabs(path)
            else path,
            row,
        )


def as_line(path: str) -> bytes:
    if "\n" in path or "\r" in path:
        raise ValueError(f"{path!r} holds a line break; use --null, or write a .csv manifest")
    return os.fsencode(path) + b"\n"


def write_selection(results: Results, rows: Iterable[Row], output: Path) -> None:
    """Relative paths start from the output's folder, as a manifest's do."""
    placed = paths_of(results, rows, output.parent)
    if output.suffix.lower() in FORMATS:
        write_table(
            output,
            results.columns(),
            ({**row, "path": storable(path), "root": "."} for path, row in placed),
        )
        return
    with replacing(output) as partial, open(partial, "wb") as file:
        # With ./ before it, no name is taken for a formula, a comment or JSON.
        paths = ("./" + p if p.startswith(tuple('=+-@#"{[ ')) else p for p, _ in placed)
        file.writelines(map(as_line, paths))


def open_manifest(path: Path, path_column: str | None, encoding: str | None) -> Manifest:
    """Results serve as a manifest too: their scores are dropped, and their other columns kept."""
    manifest = Manifest(path, path_column, encoding)

    def rows(results: Results) -> Iterator[tuple[str, Row]]:
        scores = {*score_columns(results.settings), *PROVENANCE} - {"start", "end"}
        for number, row in enumerate(results.rows(), 1):
            kept = {name: value for name, value in row.items() if name not in scores}
            yield f"row {number}", {manifest.wanted[0]: results.locate(row), **kept}

    if is_results(path):
        manifest.folder, manifest.table = "", manifest.table._replace(rows=rows(open_results(path)))
    return manifest
