"""Scores the files in a table of ratings."""

import os
from typing import Any, NamedTuple

import numpy as np

from gpuvivid.color.step import Array
from gpuvivid.dataset.execution import Execution
from gpuvivid.dataset.results.outputs import Outputs
from gpuvivid.dataset.results.settings import Settings
from gpuvivid.dataset.run import Inputs, run
from gpuvivid.dataset.sources.item import Item
from gpuvivid.dataset.sources.manifest import Manifest
from gpuvivid.errors import warn
from gpuvivid.ratings.colors import rating_column
from gpuvivid.ratings.totals import is_summary
from gpuvivid.tables.cells import number_of
from gpuvivid.tables.columns import arrow_table


class RatedFiles(NamedTuple):
    predictions: dict[str, Array]
    """By the name of the column of results that holds them."""
    visual: Array
    failures: list[str]


def _is_rated(item: Item, table: str) -> bool:
    label = os.path.basename(item.name)
    if item.fault and is_summary([label, *(item.carried or {}).values()]):
        warn(f"{table} has a summary row, which is left out")
        return False
    return True


def score_rated(
    manifest: Manifest, rating: str | None, settings: Settings, execution: Execution
) -> RatedFiles:
    items = [item for item in manifest.entries() if _is_rated(item, manifest.name)]
    visual = []
    for item in items:
        if (column := rating_column(cells := item.carried or {}, rating)) is None:
            raise ValueError(
                f"{manifest.name} needs one column of ratings, but has "
                f"{', '.join(cells) or 'only paths'}. Name it with --rating."
            )
        try:
            visual.append(number_of(cells[column]))
        except ValueError as error:
            raise ValueError(f"{manifest.name}, the rating of {item.name}: {error}") from error
    tables: list[Any] = []
    # Any carried column gives a file that is rated twice a row for each rating.
    numbered = [item._replace(carried={"place": place}) for place, item in enumerate(items)]
    run(
        Inputs([], items=numbered),
        Outputs(settings, None, None),
        execution,
        False,
        lambda columns, batches: tables.append(arrow_table(columns, batches)),
    )
    table = tables[0]
    is_sound = np.array(table["status"].to_pylist()) == "ok"
    names = (m + part for m in settings.measures for part in ("", "_pixel_p50", "_pixel_p90"))
    failed = table.filter(~is_sound).select(["path", "message"]).to_pylist()
    return RatedFiles(
        {name: table[name].to_numpy()[is_sound] for name in names},
        np.array(visual)[is_sound],
        [f"{row['path']}: {row['message']}" for row in failed],
    )
