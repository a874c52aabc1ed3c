"""Scores the files in a table of ratings."""

import os
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from gpuvivid.color.step import Array
from gpuvivid.dataset.execution import Execution
from gpuvivid.dataset.manifests.manifest import Manifest
from gpuvivid.dataset.results.settings import Settings
from gpuvivid.dataset.run import Job, run
from gpuvivid.dataset.sources.inputs import ManifestRow
from gpuvivid.dataset.sources.member_paths import container_of
from gpuvivid.dataset.sources.names import shown_name
from gpuvivid.errors import warn
from gpuvivid.ratings.colors import rating_column
from gpuvivid.ratings.totals import is_summary
from gpuvivid.tables.cells import number_of
from gpuvivid.tables.columns import Row
from gpuvivid.tables.row_view import RowView


class RatedFiles(NamedTuple):
    """The scores and ratings of the files that could be scored, and the others' errors."""

    predictions: dict[str, Array]
    """By the name of the column of results that holds them."""
    visual: Array
    """The observers' ratings, in the same order."""
    failures: list[str]


def _cells(row: ManifestRow) -> Row:
    if row.carried is None:
        return {}
    cells = row.carried.batch.slice(row.carried.row, 1).to_pylist()[0]
    return {name: "" if value is None else value for name, value in cells.items()}


def _is_summary_row(row: ManifestRow) -> bool:
    """Tell whether a row holds a total or a mean, in place of a file."""
    path = row.paths[0]
    label = os.path.basename(path)
    return is_summary([label, *_cells(row).values()]) and not os.path.exists(container_of(path))


def _rating(row: ManifestRow, column_name: str | None, table: str) -> float:
    cells = _cells(row)
    column = rating_column(cells, column_name)
    if column is None:
        raise ValueError(
            f"{table} needs one column of ratings, but has {', '.join(cells) or 'only paths'}. "
            "Name it with --rating."
        )
    try:
        return number_of(cells[column])
    except ValueError as error:
        raise ValueError(f"{table}, the rating of {shown_name(row.paths[0])}: {error}") from error


def score_rated(
    manifest: Manifest, rating: str | None, settings: Settings, execution: Execution
) -> RatedFiles:
    """Score each file that a table rates, and return the scores beside the ratings."""
    rows = []
    for row in manifest.rows():
        if _is_summary_row(row):
            warn(f"{manifest.name} has a summary row, which is left out")
        else:
            rows.append(row)
    ratings = pa.record_batch({"rating": [_rating(row, rating, manifest.name) for row in rows]})
    rated = [row._replace(carried=RowView(ratings, number)) for number, row in enumerate(rows)]
    table = run(Job(settings, manifest=manifest.name, rows=rated), execution).table
    is_ok = np.array(table["status"].to_pylist()) == "ok"
    names = (m + part for m in settings.measures for part in ("", "_pixel_p50", "_pixel_p90"))
    failed = table.filter(~is_ok).select(["path", "message"]).to_pylist()
    return RatedFiles(
        predictions={name: table[name].to_numpy()[is_ok] for name in names},
        visual=table["rating"].to_numpy()[is_ok],
        failures=[f"{row['path']}: {row['message']}" for row in failed],
    )
