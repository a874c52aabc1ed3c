"""What a codec, a filter or a model did to each measure."""

import os
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gpuvivid.color.step import Array
from gpuvivid.dataset.results.results_file import Results
from gpuvivid.dataset.results.settings import differences
from gpuvivid.dataset.sources.names import below_shared_folder
from gpuvivid.files.file_result import FileScore
from gpuvivid.files.flags import FLAGS
from gpuvivid.ratings.shifts import shift_interval, wasserstein
from gpuvivid.tables.columns import Row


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
    low: float | None = None
    high: float | None = None
    """For results: the 95% interval of the change."""
    distance: float | None = None
    """For results: Wasserstein's, in the measure's units."""


class Comparison(NamedTuple):
    changes: list[Change]
    note: str
    values: dict[str, tuple[Array, Array]]
    flags: dict[str, list[float | None]]
    """Each one's share of A and of B. None where a set's release did not have it."""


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


def _scored(results: Results, measures: Sequence[str]) -> list[Row]:
    batches = results.batches(["path", "start", "end", *measures, *FLAGS])
    rows = (row for batch in batches for row in batch.to_pylist())
    if found := [row for row in rows if all(row[name] is not None for name in measures)]:
        return found
    raise ValueError(f"{results.path} has no scored file")


def _share(rows: list[Row], flag: str) -> float | None:
    known = [row[flag] for row in rows if row[flag] is not None]
    return sum(known) / len(known) if known else None


def compare_results(
    a: Results, b: Results, measures: Sequence[str] | None, may_pair: bool = True
) -> Comparison:
    """Over the files that both have or, if there are none, over the two whole sets."""
    shared = [name for name in a.measures if name in b.measures]
    if not shared or set(measures or ()) - set(shared):
        raise ValueError(
            f"{a.path} has {', '.join(a.measures)}, and {b.path} has {', '.join(b.measures)}"
        )
    measures = measures or shared
    left, right = _scored(a, measures), _scored(b, measures)
    if pairs := _pairs(left, right) if may_pair else []:
        note = (
            f"{len(pairs):,} files pair by name; {len(left) - len(pairs):,} are only in A and "
            f"{len(right) - len(pairs):,} only in B. "
            "If they are different pictures, pass --unpaired."
        )
        left, right = [pair[0] for pair in pairs], [pair[1] for pair in pairs]
    else:
        note = (
            "No files pair by name. " * may_pair
            + f"These are all {len(left):,} and {len(right):,} files."
        )
    if other := differences(a.settings.text, b.settings.text, ignored=("measures", "histograms")):
        note += f" The settings differ: {other}."
    comparison = Comparison([], note, {}, {f: [_share(left, f), _share(right, f)] for f in FLAGS})
    for name in measures:
        before, after = (np.array([row[name] for row in rows]) for rows in (left, right))
        steps = after - before if pairs else np.empty(0)
        change = _change(
            name, float(before.mean()), float(after.mean()), steps, lambda i: str(left[i]["path"])
        )
        low, high = shift_interval(before, after, bool(pairs)) or (None, None)
        comparison.changes.append(
            change._replace(low=low, high=high, distance=wasserstein(before, after))
        )
        comparison.values[name] = before, after
    return comparison
