"""Reads a manifest's rows: their files, their segments and the columns that they carry."""

from __future__ import annotations

import itertools
import os
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from gpuvivid.dataset.manifests.paths import PathResolver
from gpuvivid.dataset.manifests.time_columns import (
    TIME_UNITS,
    Span,
    flags_for_unused_times,
    span_of,
    spans_of,
    unit_in_name,
)
from gpuvivid.dataset.results.results_file import Results, is_results, open_results
from gpuvivid.dataset.sources.inputs import ManifestRow
from gpuvivid.dataset.sources.names import download_if_remote, shown_name
from gpuvivid.errors import unknown, warn
from gpuvivid.media.urls import is_url
from gpuvivid.tables.cells import plain_name
from gpuvivid.tables.chunks import Chunk
from gpuvivid.tables.reading import open_structured
from gpuvivid.tables.row_view import RowView

if TYPE_CHECKING:
    import pyarrow as pa

# The paths are in the first of these groups that the manifest has a column from.
_PATH_COLUMNS = (
    ["path"],
    "file filename file_name filepath file_path video video_path image image_path".split(),
    ["url"],
    "paths files videos images urls".split(),
)
_WHOLE_FILE = [(None, None)]


class ManifestOptions(NamedTuple):
    """How to read a manifest. docs/manifests.md describes each flag."""

    path_column: str | None = None
    encoding: str | None = None
    root: str | os.PathLike[str] | None = None
    start_column: str | None = None
    end_column: str | None = None
    spans_column: str | None = None
    remote: bool = False
    skip_bad_rows: bool = False
    header: bool | None = None
    time_unit: str | None = None


def _columns_named(batch: pa.RecordBatch, names: Sequence[str]) -> list[str]:
    wanted = set(map(plain_name, names))
    return [name for name in batch.schema.names if plain_name(name) in wanted]


def _texts(batch: pa.RecordBatch, names: Sequence[str]) -> list[str | None]:
    """Return each row's text in the first of these columns that it fills."""
    import pyarrow as pa
    import pyarrow.compute as pc

    from gpuvivid.tables.rendering import plain_texts

    if not names:
        return [None] * len(batch)
    texts = (  # `plain_texts` would make an infinite time an empty cell
        column.cast(pa.string()) if pa.types.is_floating(column.type) else plain_texts(column)
        for column in batch.select(names).columns
    )
    return list(pc.coalesce(*texts).to_pylist())


class Manifest:
    """A list of files or segments to score. One at a URL is downloaded when it is opened.

    Results can serve as a manifest: their scores are dropped, and their other columns kept.
    """

    def __init__(
        self, place: str | os.PathLike[str], options: ManifestOptions, has_flags: bool = True
    ) -> None:
        """`has_flags` is whether the command has --remote and --skip-bad-rows, to advise."""
        if options.spans_column and (options.start_column or options.end_column):
            raise ValueError("choose --spans-column, or --start-column and --end-column")
        if options.time_unit not in (None, *TIME_UNITS):
            raise unknown("time unit", options.time_unit, TIME_UNITS)
        self.path = download_if_remote(place)
        self.name = shown_name(os.fspath(place))
        self.has_header = True
        self.passed_over: Counter[str] = Counter()
        """The lines that gave no row, by a singular noun for their kind."""
        self._options = options
        self._has_flags = has_flags
        self._path_groups = [[options.path_column]] if options.path_column else [*_PATH_COLUMNS]
        self._resolver = PathResolver(self._folder(os.fspath(place)))
        self._results: Results | None = None
        self._refusal: ValueError | None = None
        if options.header is not False and is_results(self.path, options.encoding):
            self._open_results()
        else:
            self._open_table()
        self._check_time_unit()

    @property
    def is_remote(self) -> bool:
        """Whether its rows may be URLs."""
        return self._options.remote or self._resolver.is_remote

    def _folder(self, place: str) -> str:
        if not self._options.root:
            return os.path.dirname(place.partition("?")[0] if is_url(place) else place)
        root = os.fspath(self._options.root)
        if not is_url(root) and not os.path.isdir(root):
            raise ValueError(f"the root {root} is not a folder")
        return root

    def _open_results(self) -> None:
        self._results = open_results(self.path, self._options.encoding)
        self._table = self._results.table
        if not self._options.root and not self._options.path_column:
            self._resolver = PathResolver("")

    def _open_table(self) -> None:
        from gpuvivid.dataset.manifests.layout import TextManifest

        if table := open_structured(self.path, self._options.encoding):
            self._table = table
            if table.unit == "entry":  # an array of bare paths gives them the name `path`
                self._path_groups.append(["path"])
            return
        text = TextManifest(
            path=self.path,
            name=self.name,
            encoding=self._options.encoding,
            resolver=self._resolver,
            path_names=[plain_name(name) for group in self._path_groups for name in group],
            passed_over=self.passed_over,
        )
        self._table, self.has_header, found, self._refusal = text.layout(self._options.header)
        if found:
            self._path_groups = [[found]]

    def _named_time_columns(self) -> list[str]:
        options = self._options
        return list(filter(None, (options.start_column, options.end_column, options.spans_column)))

    def _check_time_unit(self) -> None:
        unit = self._options.time_unit
        named = self._named_time_columns()
        if self._results and not named and unit not in (None, "seconds"):
            raise ValueError(f"{self.name} holds results, which are in seconds; drop --time-unit")
        for name in named:
            if unit is None and (seeming := unit_in_name(name)):
                raise ValueError(
                    f"{self.name}: the column {name!r} seems to be in {seeming}, but times are "
                    f"read as seconds. Pass --time-unit {seeming}, or --time-unit seconds."
                )

    def _chunks(self) -> Iterator[Chunk]:
        if self._results is None:
            return self._table.chunks()
        return self._results.manifest_chunks(locate=not self._options.root)

    def _path_columns(self, batch: pa.RecordBatch) -> list[str]:
        groups = (_columns_named(batch, group) for group in self._path_groups)
        return next(filter(None, groups), [])

    def _check_columns(self, first: Chunk) -> None:
        """Refuse a manifest that lacks a column that is needed, and warn of unread times."""
        batch = first.batch
        names = first.batch.schema.names
        if not self._path_columns(batch):
            raise ValueError(
                f"{self.name} has no column named {self._path_groups[0][0]!r}: it has "
                f"{', '.join(names) or 'none'}. Rename the column of paths, or pass --path-column."
            )
        for name in self._named_time_columns():
            if not _columns_named(batch, [name]):
                raise unknown("column", name, names)
        if self._named_time_columns() or _columns_named(batch, ["start"]):
            return
        row = {name: _texts(batch.slice(0, 1), [name])[0] for name in names}
        if flags := flags_for_unused_times(row):
            warn(
                f"{self.name} seems to give times, but whole files are scored. "
                f"Unless its clips are cut already, pass {flags}. "
                "Then --overwrite drops the rows of whole files."
            )

    def _path_cells(self, batch: pa.RecordBatch, names: list[str]) -> list[Any]:
        """Return each row's cell of paths. Rows may fill different columns, but only one each."""
        cells: list[Any] = [None] * len(batch)
        for name in names:
            column = batch[name].to_pylist()
            if len(names) == 1:
                return list(column)
            if any(old and new for old, new in zip(cells, column)):
                raise ValueError(
                    f"{self.name}: the paths could be {' or '.join(names)}; pass --path-column"
                )
            cells = [old or new for old, new in zip(cells, column)]
        return cells

    def _time_unit(self, batch: pa.RecordBatch, names: list[str]) -> str:
        import pyarrow as pa

        unit = self._options.time_unit or "seconds"
        for name in names:
            if unit != "seconds" and pa.types.is_duration(batch[name].type):
                raise ValueError(f"{self.name}: {name} has its own unit; pass --time-unit seconds")
        return unit

    def _refuse_urls(self, where: str, paths: list[str], cell: object) -> None:
        """Refuse a URL that a cell gave, as opposed to one made from a remote root."""
        if self._resolver.is_remote:
            paths = PathResolver("").paths_in(cell)
        if any(map(is_url, paths)):
            advice = "list names, and pass their folder's URL as --root"
            if self._has_flags:
                advice = "pass --remote to open URLs"
            raise ValueError(f"{self.name}, {where} is a URL; {advice}")

    def _bad_row(self, where: str, fault: str, carried: RowView | None) -> ManifestRow:
        if self._options.skip_bad_rows:
            return ManifestRow(where, paths=(), spans=(), carried=carried, fault=fault)
        advice = " With --skip-bad-rows, such rows become error rows." if self._has_flags else ""
        raise ValueError(f"{self.name}, {where}: {fault}.{advice}")

    def _rows_of(self, chunk: Chunk) -> Iterator[ManifestRow]:
        batch = chunk.batch
        options = self._options
        place = self._table.unit
        path_names = self._path_columns(batch)
        if options.spans_column:  # it is carried too, since a row gets only one of its spans
            start_names = _columns_named(batch, [options.spans_column])
            end_names = []
            carried = batch.drop_columns(path_names)
        else:
            start_names = _columns_named(batch, [options.start_column or "start"])
            end_names = _columns_named(batch, [options.end_column or "end"])
            carried = batch.drop_columns(list({*path_names, *start_names, *end_names}))
        unit = self._time_unit(batch, start_names + end_names)
        has_carried = carried.num_columns > 0
        cells = self._path_cells(batch, path_names)
        rows = zip(chunk.numbers, cells, _texts(batch, start_names), _texts(batch, end_names))
        spans: Sequence[Span]
        for index, (number, cell, start, end) in enumerate(rows):
            where = f"{place} {number}"
            if index in chunk.faults:
                yield self._bad_row(where, chunk.faults[index], carried=None)
                continue
            view = RowView(carried, index) if has_carried else None
            try:
                paths = self._resolver.paths_in(cell)
                if options.spans_column:
                    spans = spans_of(start, unit)
                else:
                    spans = [span_of(start, end, unit)] if start or end else _WHOLE_FILE
            except ValueError as error:
                yield self._bad_row(where, str(error), view)
                continue
            if not options.remote and "://" in "".join(paths):
                self._refuse_urls(where, paths, cell)
            yield ManifestRow(where, paths, spans, view)

    def rows(self) -> Iterator[ManifestRow]:
        """Yield every row of data, repeats included. A bad one raises unless `skip_bad_rows`."""
        if self._refusal:
            raise self._refusal
        chunks = self._chunks()
        for chunk in chunks:  # the columns are checked once, in the first chunk with a good row
            is_readable = len(chunk.faults) < len(chunk.numbers)
            if is_readable:
                self._check_columns(chunk)
            yield from self._rows_of(chunk)
            if is_readable:
                break
        yield from itertools.chain.from_iterable(map(self._rows_of, chunks))
