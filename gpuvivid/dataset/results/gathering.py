"""Several results files, finished or not, read as one."""

import os
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from gpuvivid.dataset.results.columns import FORMAT_VERSION, PROVENANCE, score_columns
from gpuvivid.dataset.results.journal import journal_path, unfinished
from gpuvivid.dataset.results.reading import Results, open_results
from gpuvivid.dataset.results.settings import Settings, differences
from gpuvivid.dataset.sources.listing import shown_name
from gpuvivid.dataset.sources.names import on_disk, output_path, storable
from gpuvivid.errors import warn
from gpuvivid.tables.columns import arrays_of, arrow_batches, conformed
from gpuvivid.tables.writing import write_table


class Gathered:
    """Its measures are those that any part has. Rows keep their parts' order."""

    def __init__(self, parts: Sequence[Results], name: str) -> None:
        self.parts, self.name, first = parts, name, parts[0].settings
        for part in parts[1:]:
            if other := differences(first.text, part.settings.text, ("measures", "histograms")):
                message = f"{parts[0].path} and {part.path} were scored differently: {other}"
                warn(message)
        self.settings = first.with_measures(name for part in parts for name in part.measures)
        self.measures = self.settings.measures
        merged = score_columns(self.settings)
        for name, kind in (column for part in parts for column in part.columns.items()):
            merged[name] = kind if merged.get(name, kind) == kind else str
        self.columns = {n: kind for n, kind in merged.items() if n not in PROVENANCE} | PROVENANCE

    def batches(self, names: Iterable[str] | None = None) -> Iterator[Any]:
        """`path` is from the current folder, and `root` is not needed."""
        columns = self.columns if names is None else {n: self.columns[n] for n in names}
        for part in self.parts:
            locate = lru_cache(maxsize=4096)(part.locate)
            for batch in part.batches([n for n in (*columns, "root") if n in part.columns]):
                arrays = arrays_of(batch)
                if "path" in arrays:
                    arrays["path"] = _located(arrays["path"], arrays["root"], part.folder, locate)
                yield conformed(columns, arrays, batch.num_rows)


def moved(paths: Any, move: Callable[[str], str]) -> Any:
    """Each path with its folder replaced, at the cost of a call for each folder."""
    slashed = pc.binary_join_element_wise("", paths, "/")  # so that a bare name has two parts too
    halves = pc.split_pattern(slashed, "/", max_splits=1, reverse=True)
    folders, names = pc.list_element(halves, 0).dictionary_encode(), pc.list_element(halves, 1)
    new = (move(f"{folder[1:]}/" if folder else ".") for folder in folders.dictionary.to_pylist())
    prefixes = pa.array(
        ["" if p == "." else storable(os.path.join(p, "")) for p in new], pa.string()
    )
    return pc.binary_join_element_wise(prefixes.take(folders.indices), names, "")


def _located(paths: Any, roots: Any, folder: str, locate: Callable[[str, str | None], str]) -> Any:
    for root in roots.unique().to_pylist():
        start = os.path.realpath(os.path.join(folder, on_disk(root or ".")))
        if start != os.getcwd():
            has_root = pc.is_null(roots) if root is None else pc.equal(roots, root).fill_null(False)
            found = moved(paths.filter(has_root), partial(locate, root=root))  # type: ignore[call-arg]
            paths = pc.replace_with_mask(paths, has_root, found)
    return paths


def _so_far(place: str, scratch: Path) -> Results | None:
    path = output_path(place)
    if not journal_path(path).exists() or (found := unfinished(path)) is None:
        return None
    settings, scratch = (
        Settings.from_text(found[0]),
        scratch / f"{len(os.listdir(scratch))}.parquet",
    )
    columns = score_columns(settings) | PROVENANCE
    stamp = {"format_version": FORMAT_VERSION, "settings": settings.text}
    write_table(scratch, columns, arrow_batches(columns, (row | stamp for row in found[1])))
    message = f"{shown_name(place)} is not finished; these are the rows that it has so far"
    warn(message)
    return Results(scratch, settings, None, os.path.realpath(path.parent))


@contextmanager
def gathered(places: Sequence[str], encoding: str | None = None) -> Iterator[Gathered]:
    with tempfile.TemporaryDirectory() as scratch:
        parts = [
            _so_far(place, Path(scratch)) or open_results(place, encoding)
            for place in dict.fromkeys(places)
        ]
        yield Gathered(parts, ", ".join(os.path.basename(shown_name(place)) for place in places))
