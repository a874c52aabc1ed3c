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
    """How one measure differs from A to B. Its fields are the keys of `compare --json`."""

    measure: str
    a: float
    b: float
    change: float
    percent: float | None
    rose: int
    """How many pairs of files or frames score higher in B."""
    fell: int
    largest: str
    """The largest change of a pair, and where it is."""
    low: float | None = None
    high: float | None = None
    """With `low`, the 95% interval of the change. Only results files have one."""
    distance: float | None = None
    """The Wasserstein distance, in the measure's units. Only results files have one."""


class Comparison(NamedTuple):
    """The differences between two results files, A and B."""

    changes: list[Change]
    note: str
    """Which files were compared, for the user."""
    values: dict[str, tuple[Array, Array]]
    """Each measure's scores in A and in B."""
    flags: dict[str, list[float | None]]
    """Each flag's share of A and of B. None where the release that scored a set lacked it."""


def _change(
    measure: str, a: float, b: float, pair_changes: Array, name_of_pair: Callable[[int], str]
) -> Change:
    largest = ""
    if len(pair_changes) > 1 and pair_changes.any():
        index = int(np.abs(pair_changes).argmax())
        largest = f"{pair_changes[index]:+.4g} at {name_of_pair(index)}"
    return Change(
        measure=measure,
        a=a,
        b=b,
        change=b - a,
        percent=100 * (b - a) / abs(a) if a else None,
        rose=int((pair_changes > 0).sum()),
        fell=int((pair_changes < 0).sum()),
        largest=largest,
    )


def compare_files(a: FileScore, b: FileScore) -> list[Change]:
    """Return each measure's change. Frames are paired if the files have equally many."""

    def time_of(frame: int) -> str:
        return f"{a.times[frame]:.2f} s"

    changes = []
    for name in a.scores:
        per_frame = b[name].per_frame - a[name].per_frame if a.frames == b.frames else np.empty(0)
        changes.append(_change(name, a[name].overall, b[name].overall, per_frame, time_of))
    return changes


def _indexes(rows: list[Row]) -> Iterator[dict[tuple[object, ...], Row]]:
    """Yield the rows by path, then by relative path, then by that without its extension."""
    paths = [row["path"] for row in rows]
    relative_paths = below_shared_folder(paths)
    stems = [os.path.splitext(path)[0] for path in relative_paths]
    for names in (paths, relative_paths, stems):
        files_by_name = Counter(name for name, _ in set(zip(names, paths)))
        # A name that two files share pairs with nothing.
        yield {
            (name, row["start"], row["end"]): row
            for name, row in zip(names, rows)
            if files_by_name[name] == 1
        }


def _pair_rows(rows_a: list[Row], rows_b: list[Row]) -> list[tuple[Row, Row]]:
    """Pair the rows by whichever form of their names gives the most pairs."""
    best: list[tuple[Row, Row]] = []
    for index_a, index_b in zip(_indexes(rows_a), _indexes(rows_b)):
        pairs = [(row, index_b[key]) for key, row in index_a.items() if key in index_b]
        if len(pairs) > len(best):
            best = pairs
    return best


def _scored_rows(results: Results, measures: Sequence[str]) -> list[Row]:
    batches = results.batches(["path", "start", "end", *measures, *FLAGS])
    rows = (row for batch in batches for row in batch.to_pylist())
    scored = [row for row in rows if all(row[name] is not None for name in measures)]
    if not scored:
        raise ValueError(f"{results.path} has no scored file")
    return scored


def _flagged_share(rows: list[Row], flag: str) -> float | None:
    known = [row[flag] for row in rows if row[flag] is not None]
    return sum(known) / len(known) if known else None


def _pairing_note(pairs: int, count_a: int, count_b: int, may_pair: bool) -> str:
    if pairs:
        return (
            f"{pairs:,} files pair by name; {count_a - pairs:,} are only in A and "
            f"{count_b - pairs:,} only in B. If they are different pictures, pass --unpaired."
        )
    note = f"These are all {count_a:,} and {count_b:,} files."
    return f"No files pair by name. {note}" if may_pair else note


def compare_results(
    a: Results, b: Results, measures: Sequence[str] | None, may_pair: bool = True
) -> Comparison:
    """Compare the files that both results have or, if there are none, the two whole sets."""
    shared = [name for name in a.measures if name in b.measures]
    if not shared or set(measures or ()) - set(shared):
        raise ValueError(
            f"{a.path} has {', '.join(a.measures)}, and {b.path} has {', '.join(b.measures)}"
        )
    measures = measures or shared
    rows_a = _scored_rows(a, measures)
    rows_b = _scored_rows(b, measures)
    pairs = _pair_rows(rows_a, rows_b) if may_pair else []
    note = _pairing_note(len(pairs), len(rows_a), len(rows_b), may_pair)
    if other := differences(a.settings.text, b.settings.text, ignored=("measures", "histograms")):
        note += f" The settings differ: {other}."
    if pairs:
        rows_a = [row for row, _ in pairs]
        rows_b = [row for _, row in pairs]

    def path_of(pair: int) -> str:
        return str(rows_a[pair]["path"])

    changes = []
    values = {}
    for name in measures:
        before = np.array([row[name] for row in rows_a])
        after = np.array([row[name] for row in rows_b])
        per_file = after - before if pairs else np.empty(0)
        change = _change(name, float(before.mean()), float(after.mean()), per_file, path_of)
        low, high = shift_interval(before, after, bool(pairs)) or (None, None)
        changes.append(change._replace(low=low, high=high, distance=wasserstein(before, after)))
        values[name] = before, after
    flags = {flag: [_flagged_share(rows_a, flag), _flagged_share(rows_b, flag)] for flag in FLAGS}
    return Comparison(changes=changes, note=note, values=values, flags=flags)
