"""Several results files, read as one."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache, partial

import pyarrow as pa
import pyarrow.compute as pc

from gpuvivid.dataset.results.result_columns import PROVENANCE, score_columns
from gpuvivid.dataset.results.results_file import Results, carried_name
from gpuvivid.dataset.results.settings import differences
from gpuvivid.dataset.sources.names import storable, unescaped_path
from gpuvivid.errors import warn
from gpuvivid.tables.columns import Columns, arrays_of, arrow_schema
from gpuvivid.tables.schemas import common_schema, conform


class Gathered:
    """Several results files as one table, which has every measure that any of them has.

    Rows keep their order and their own settings. Parts whose settings differ cause a warning.
    """

    def __init__(self, parts: Sequence[Results], name: str) -> None:
        self.parts = parts
        self.name = name
        first = parts[0].settings
        for part in parts[1:]:
            if other := differences(first.text, part.settings.text, ("measures", "histograms")):
                warn(f"{parts[0].path} and {part.path} were scored differently: {other}")
        self.settings = first.with_measures(name for part in parts for name in part.measures)
        self.measures = self.settings.measures
        self._scores = score_columns(self.settings)
        for part in parts:
            self._scores |= score_columns(part.settings)
        carried = common_schema(
            arrow_schema({self._name_of(n, part): kind for n, kind in part.carried.items()})
            for part in parts
        )
        self.columns: Columns = self._scores | dict(zip(carried.names, carried.types)) | PROVENANCE

    def _name_of(self, name: str, part: Results) -> str:
        """Rename a column that one part carried, if another part has a score of that name."""
        if name in self._scores and name in part.carried:
            return carried_name(name, part.carried)
        return name

    def batches(self, names: Iterable[str] | None = None) -> Iterator[pa.RecordBatch]:
        """Yield the rows, with these columns or all. `path` is from the current folder."""
        columns = self.columns if names is None else {n: self.columns[n] for n in names}
        schema = arrow_schema(columns)
        for part in self.parts:
            locate = lru_cache(maxsize=4096)(part.locate)
            read = [n for n in part.columns if n == "root" or self._name_of(n, part) in columns]
            for batch in part.batches(read):
                arrays = {self._name_of(n, part): array for n, array in arrays_of(batch).items()}
                if "path" in arrays:
                    arrays["path"] = _located(arrays["path"], arrays["root"], part.folder, locate)
                yield conform(pa.record_batch(arrays), schema)


def with_folders_moved(paths: pa.Array, move: Callable[[str], str]) -> pa.Array:
    """Return the paths with each folder replaced by `move(folder)`, called once a folder."""
    slashed = pc.binary_join_element_wise("", paths, "/")  # so that a bare name has two parts too
    halves = pc.split_pattern(slashed, "/", max_splits=1, reverse=True)
    folders = pc.list_element(halves, 0).dictionary_encode()
    names = pc.list_element(halves, 1)
    new = (move(f"{folder[1:]}/" if folder else ".") for folder in folders.dictionary.to_pylist())
    prefixes = pa.array(
        ["" if p == "." else storable(os.path.join(p, "")) for p in new], pa.string()
    )
    return pc.binary_join_element_wise(prefixes.take(folders.indices), names, "")


def _located(
    paths: pa.Array, roots: pa.Array, folder: str, locate: Callable[[str, str | None], str]
) -> pa.Array:
    """Return the paths, which start at their rows' roots, as seen from the current folder."""
    for root in roots.unique().to_pylist():
        start = os.path.realpath(os.path.join(folder, unescaped_path(root or ".")))
        if start != os.getcwd():
            has_root = pc.is_null(roots) if root is None else pc.equal(roots, root).fill_null(False)
            found = with_folders_moved(paths.filter(has_root), partial(locate, root=root))  # type: ignore[call-arg]
            paths = pc.replace_with_mask(paths, has_root, found)
    return paths
