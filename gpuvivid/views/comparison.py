"""What a codec, a filter or a model did to each measure."""

import os
from collections import Counter
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from gpuvivid.dataset.results.reading import Results
from gpuvivid.dataset.results.settings import differences
from gpuvivid.dataset.sources.names import below_shared_folder
from gpuvivid.files.results import FileScore
from gpuvivid.tables.reading import Row


class Change(NamedTuple):
    measure: str
    a: float
    b: float
    change: float
    percent: float | None
    rose: int
    fell: int
    """Of the pairs of files or frames."""
    largest: str
    """The pair that changed most."""


def _change(
    measure: str, a: float, b: float, steps: np.ndarray, name_of: Callable[[int], str]
) -> Change:
    most = int(np.abs(steps).argmax()) if len(steps) > 1 and steps.any() else None
    largest = "" if most is None else f"{steps[most]:+.4g} at {name_of(most)}"
    percent = 100 * (b - a) / abs(a) if a else None
    return Change(
        measure, a, b, b - a, percent, int((steps > 0).sum()), int((steps < 0).sum()), largest
    )


def compare_files(a: FileScore, b: FileScore) -> list[Change]:
    changes = []
    for name in a.scores:
        steps = b[name].per_frame - a[name].per_frame if a.frames == b.frames else np.empty(0)
        changes.append(
            _change(name, a[name].overall, b[name].overall, steps, lambda i: f"{a.times[i]:.2f} s")
        )
    return changes


def _keyed(rows: list[Row]) -> Iterator[dict[tuple[object, ...], Row]]:
    """Rows by path, by path below their own folder, and by that without the extension."""
    paths = [row["path"] for row in rows]
    inner = below_shared_folder(paths)
    for names in (paths, inner, [os.path.splitext(name)[0] for name in inner]):
        files = Counter(name for name, _ in set(zip(names, paths)))
        # A name that two files share pairs with nothing.
        yield {
            (name, row["start"], row["end"]): row
            for name, row in zip(names, rows)
            if files[name] == 1
        }


def _pairs(a: list[Row], b: list[Row]) -> list[tuple[Row, Row]]:
    keyings = zip(_keyed(a), _keyed(b))
    return max(
        ([(left[k], right[k]) for k in left if k in right] for left, right in keyings), key=len
    )


def compare_results(
    a: Results, b: Results, measures: tuple[str, ...] | None
) -> tuple[list[Change], str]:
    """The changes over the files that both have, and a note on the pairing."""
    shared = [name for name in a.measures if name in b.measures]
    if not shared or set(measures or ()) - set(shared):
        raise ValueError(
            f"{a.path} has {', '.join(a.measures)}, and {b.path} has {', '.join(b.measures)}"
        )
    names = ("path", "start", "end", *(measures or shared))
    left, right = (
        [
            row
            for batch in r.batches(names)
            for row in batch.to_pylist()
            if None not in list(row.values())[3:]
        ]
        for r in (a, b)
    )
    if not left or not right:
        raise ValueError(f"{b.path if left else a.path} has no scored file")
    pairs = _pairs(left, right)
    note = (
        f"{len(pairs):,} files pair by name; {len(left) - len(pairs):,} are only in A and "
        f"{len(right) - len(pairs):,} only in B."
    )
    if pairs:
        left, right = [pair[0] for pair in pairs], [pair[1] for pair in pairs]
    else:
        note = (
            f"No files pair by name, so these are the means of all {len(left):,} and "
            f"{len(right):,} files."
        )
    changes = []
    for name in measures or shared:
        before, after = (np.array([row[name] for row in rows]) for rows in (left, right))
        steps = after - before if pairs else np.empty(0)
        changes.append(
            _change(
                name,
                float(before.mean()),
                float(after.mean()),
                steps,
                lambda i: str(left[i]["path"]),
            )
        )
    if other := differences(a.settings.text, b.settings.text, ignored=("measures", "histograms")):
        note += f" The settings differ: {other}."
    return changes, note
