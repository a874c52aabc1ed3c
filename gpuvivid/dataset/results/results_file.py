"""Opens stored results, of any format and version, as Arrow batches."""

from __future__ import annotations

import os
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from gpuvivid.dataset.results.result_columns import (
    FORMAT_VERSION,
    PROVENANCE,
    STATUSES,
    frame_columns,
    score_columns,
)
from gpuvivid.dataset.results.settings import Settings
from gpuvivid.dataset.sources.member_paths import container_of
from gpuvivid.dataset.sources.names import download_if_remote, storable, unescaped_path
from gpuvivid.errors import public
from gpuvivid.measures.table import MEASURES
from gpuvivid.media.urls import is_url
from gpuvivid.tables.cells import integer_of, plain_name, unguarded
from gpuvivid.tables.chunks import Chunk, Table
from gpuvivid.tables.columns import Columns, arrays_of, arrow_schema, arrow_table
from gpuvivid.tables.reading import NoHeaderError, checked_chunks, read_table

if TYPE_CHECKING:
    import pyarrow as pa

ADDED_IN_FORMAT_3 = (
    "source_id",
    "source_name",
    "cast_a",
    "cast_b",
    "color_cast",
    "color_cast_score",
    "color_drift",
)

_KINDS = {"settings": "results", "settings_id": "per-frame scores"}
"""Each kind of table, by the column that marks it."""
_NEVER_NULL = ("message", "assumed", "crop")
"""The columns that `read_results` gives as "" when they are empty."""


class NotResultsError(ValueError):
    """A table is not one that gpuvivid wrote."""


def carried_name(name: str, taken: Collection[str]) -> str:
    """Return `manifest_NAME`, with the prefix repeated until it is not among `taken`."""
    name = f"manifest_{name}"
    return carried_name(name, taken) if name in taken else name


class _StoredTable:
    """A table that gpuvivid wrote, and that a spreadsheet may have saved again."""

    def __init__(self, path: Path, mark: str, encoding: str | None) -> None:
        """`mark` is the column that tells which kind of table is expected: a key of `_KINDS`."""
        needed = {"path", "format_version", mark}
        not_results = NotResultsError(
            f"{path} does not hold gpuvivid's {_KINDS[mark]}; `gpuvivid score -o` writes them"
        )
        try:
            self.table = read_table(path, needed.issubset, encoding, trust_quotes=True)
        except NoHeaderError:
            raise not_results from None
        self.path = path
        self.schema = self.table.schema()
        self.plain_names = [plain_name(name) for name in self.schema.names]
        if self.plain_names and not needed <= set(self.plain_names):
            raise not_results
        self.version = FORMAT_VERSION
        self.first_settings: str | None = None
        """The first row's `settings` or `settings_id`, or None if there are no rows."""
        self._read_first_row(mark)

    def _read_first_row(self, mark: str) -> None:
        headings = dict(zip(self.plain_names, self.schema.names))
        wanted = [headings.get(name, name) for name in ("format_version", mark)]
        for chunk in checked_chunks(self.path, self.table, wanted):
            version, self.first_settings = (str(chunk.batch[name][0].as_py()) for name in wanted)
            if not re.fullmatch(r"\s*\d+([.,]0*)?\s*", version):
                raise ValueError(
                    f"{self.path}: the first row under the header is not a row of results"
                )
            self.version = integer_of(re.split("[.,]", version)[0])
            self._check_version(self.version)
            return

    def _check_version(self, version: int) -> None:
        if version > FORMAT_VERSION:
            raise ValueError(
                f"{self.path} has format version {version}, and this release reads up to "
                f"{FORMAT_VERSION}. Upgrade gpuvivid."
            )

    def name_of(self, heading: str, own: Columns) -> str:
        """Return the name under which a stored column opens."""
        plain = plain_name(heading)
        if self.version < 3 and plain in ADDED_IN_FORMAT_3:
            return carried_name(heading, self.schema.names)
        if plain in own and (heading == plain or plain not in self.schema.names):
            return plain
        return unguarded(heading) if self.table.form == "csv" else heading

    def chunks(self, own: Columns, columns: Columns) -> Iterator[Chunk]:
        """Yield the rows with just `columns`, having checked that each row is whole."""
        import pyarrow as pa

        from gpuvivid.tables.schemas import conform

        checked = {name: own[name] for name in ("status", "format_version") if name in own}
        read = arrow_schema(columns | checked)
        schema = arrow_schema(columns)
        types = dict(zip(read.names, read.types))
        names = {heading: self.name_of(heading, own) for heading in self.schema.names}
        headings = [heading for heading, name in names.items() if name in types]
        if self.table.form == "json":  # a carried column may first appear far down the file
            headings += [name for name in types if name not in own and name not in names.values()]
        for chunk in checked_chunks(self.path, self.table, headings):
            arrays = {"format_version": pa.nulls(len(chunk.batch), pa.int64())}
            for heading, column in arrays_of(chunk.batch).items():
                name = names.get(heading) or self.name_of(heading, own)
                if name in types:
                    arrays[name] = self._typed(column, name, types[name], chunk)
            self._check_rows(arrays, chunk)
            yield chunk._replace(batch=conform(pa.record_batch(arrays), schema))

    def _where(self, chunk: Chunk, index: int) -> str:
        return f"{self.path}, {self.table.unit} {chunk.numbers[index]}"

    def _typed(self, column: pa.Array, name: str, kind: pa.DataType, chunk: Chunk) -> pa.Array:
        """Convert a column to its type, and undo what a spreadsheet or its guard did to it.

        An error names the first row that cannot be converted.
        """
        import pyarrow as pa
        import pyarrow.compute as pc

        from gpuvivid.tables.rendering import transform_matching
        from gpuvivid.tables.schemas import convert

        try:
            typed = convert(column, kind)
        except ValueError as error:
            for index in range(len(column)):
                try:
                    convert(column.slice(index, 1), kind)
                except ValueError as cause:
                    where = self._where(chunk, index)
                    raise ValueError(f"{where}, column {name}: {cause}") from cause
            raise ValueError(f"{self.path}, column {name}: {error}") from error
        if name == "status":
            return pc.ascii_lower(pc.ascii_trim_whitespace(typed))
        is_csv_text = self.table.form == "csv" and kind == pa.string()
        if is_csv_text and pc.starts_with(typed, "'").true_count:
            return transform_matching(typed, "^'", unguarded)
        return typed

    def _check_rows(self, arrays: Mapping[str, pa.Array], chunk: Chunk) -> None:
        import pyarrow as pa
        import pyarrow.compute as pc

        is_whole = arrays["format_version"].is_valid()
        if "status" in arrays:
            is_whole = pc.and_(is_whole, pc.is_in(arrays["status"], pa.array(STATUSES)))
        if is_whole.false_count:
            where = self._where(chunk, pc.index(is_whole, False).as_py())
            raise ValueError(f"{where}: this is not a whole row of results")
        self._check_version(pc.max(arrays["format_version"]).as_py())


@dataclass
class Results:
    """A file of results, with a row for each file that was scored."""

    path: Path
    settings: Settings
    """The first row's, with every measure that the file has columns for."""
    encoding: str | None = None
    folder: str = ""
    """Where its rows' `root` starts."""

    @property
    def measures(self) -> tuple[str, ...]:
        return self.settings.measures

    @cached_property
    def _stored(self) -> _StoredTable:
        return _StoredTable(self.path, "settings", self.encoding)

    @cached_property
    def _own(self) -> Columns:
        return score_columns(self.settings) | PROVENANCE

    @property
    def table(self) -> Table:
        return self._stored.table

    @cached_property
    def carried(self) -> Columns:
        """The columns that came from a manifest. Only reading it all gives their types in JSON."""
        import pyarrow as pa

        from gpuvivid.tables.schemas import common_schema

        stored = self._stored
        schema = self._stored.schema
        names = {heading: stored.name_of(heading, self._own) for heading in schema.names}
        headings = [heading for heading, name in names.items() if name not in self._own]
        if headings and self.table.form == "json":
            schema = common_schema(chunk.batch.schema for chunk in self.table.chunks())
        return {
            name: str if field.type == pa.string() else field.type
            for field in schema
            if (name := stored.name_of(field.name, self._own)) not in self._own
        }

    @cached_property
    def columns(self) -> Columns:
        """Every column, in the order in which results are written."""
        return score_columns(self.settings) | self.carried | PROVENANCE

    def batches(self, names: Iterable[str] | None = None) -> Iterator[pa.RecordBatch]:
        """Yield the rows, with these columns or all. One that the file lacks is null."""
        if names is None:
            columns = self.columns
        else:
            columns = {n: self._own.get(n) or self.carried.get(n, float) for n in names}
        return (chunk.batch for chunk in self._stored.chunks(self._own, columns))

    def settings_ids(self) -> set[str]:
        """Return the digests by which per-frame scores may refer to these rows' settings."""
        texts = {t for b in self.batches(["settings"]) for t in b["settings"].unique().to_pylist()}
        return {self.settings.digest, *(Settings.from_text(t).digest for t in texts if t)}

    def manifest_chunks(self, locate: bool) -> Iterator[Chunk]:
        """Yield the rows without their scores. With `locate`, paths start at the current folder."""
        import pyarrow as pa

        kept = {name: self._own[name] for name in ("path", "start", "end", "root")}
        for chunk in self._stored.chunks(self._own, kept | self.carried):
            batch = chunk.batch
            if locate:
                pairs = zip(batch["path"].to_pylist(), batch["root"].to_pylist())
                paths = [path and storable(self.locate(path, root)) for path, root in pairs]
                batch = batch.set_column(0, "path", pa.array(paths, pa.string()))
            yield chunk._replace(batch=batch.drop_columns(["root"]))

    def locate(self, name: str, root: str | None) -> str:
        """Return a row's path or its folder, from the current folder."""
        return locate(name, root, self.folder)

    @property
    def is_empty(self) -> bool:
        """Whether it has no rows."""
        return self._stored.first_settings is None


def locate(name: str, root: str | None, folder: str) -> str:
    """Return the path, from the current folder, of a row of results that lie in `folder`."""
    name = unescaped_path(name)
    if os.path.isabs(name) or is_url(name):
        return name
    found = os.path.relpath(os.path.join(folder, unescaped_path(root or "."), name))
    # Results that were moved, or piped to a file, still work from where they were scored.
    if not os.path.lexists(container_of(found)) and os.path.lexists(container_of(name)):
        return name
    return found


class FrameResults:
    """A file of per-frame scores."""

    def __init__(self, path: Path) -> None:
        self._stored = _StoredTable(path, "settings_id", encoding=None)
        self.path = path
        self.measures = tuple(name for name in self._stored.plain_names if name in MEASURES)
        self.settings_id = self._stored.first_settings
        """The first row's, or None if there are no rows."""
        settings = Settings().with_measures(self.measures) if self.measures else Settings()
        self.columns = frame_columns(settings)

    def batches(self) -> Iterator[pa.RecordBatch]:
        """Yield the rows. A column that an older format lacks is null."""
        return (chunk.batch for chunk in self._stored.chunks(self.columns, self.columns))


def is_results(path: Path, encoding: str | None = None) -> bool:
    """Return whether a file holds at least one row of results that this release can read."""
    try:
        return _StoredTable(path, "settings", encoding).first_settings is not None
    except ValueError:
        return False


def open_results(place: str | os.PathLike[str], encoding: str | None = None) -> Results:
    """Open results, downloading them first if they are at a URL.

    Raise ValueError if they are not gpuvivid's, or are of a later format.
    """
    path = download_if_remote(place)
    stored = _StoredTable(path, "settings", encoding)
    try:
        settings = (
            Settings.from_text(stored.first_settings) if stored.first_settings else Settings()
        )
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error
    present = set(stored.plain_names)
    measures = [
        name
        for name in stored.plain_names
        if name in MEASURES and {f"{name}_mean", f"{name}_variance", f"{name}_flicker"} <= present
    ]
    if stored.first_settings:
        measures += settings.measures
    if measures:
        settings = settings.with_measures(measures)
    results = Results(path, settings, encoding, folder=os.path.realpath(path.parent))
    results._stored = stored
    return results


def open_frames(path: Path) -> FrameResults:
    """Open per-frame scores. Raise ValueError if they are not gpuvivid's."""
    return FrameResults(path)


@public
def read_results(path: str | os.PathLike[str]) -> pa.Table:
    """Open stored results.

    Parameters
    ----------
    path
        A .csv, .jsonl or .parquet file that `score_dataset` wrote, of files or of frames.

    Returns
    -------
    A PyArrow table, with typed columns and whole file names.

    Examples
    --------
    >>> summary = gv.score_dataset("examples/grey.jpg", output="grey.csv")
    >>> read_results("grey.csv")["grayscale"].to_pylist()
    [True]
    """
    local = download_if_remote(path)
    if not is_results(local):
        with suppress(NotResultsError):
            if (frames := open_frames(local)).measures:
                return arrow_table(frames.columns, frames.batches())
    results = open_results(local)
    return with_empty_texts(arrow_table(results.columns, results.batches()))


def with_empty_texts(table: pa.Table | pa.RecordBatch) -> pa.Table | pa.RecordBatch:
    """Give `message`, `assumed` and `crop` as "" where they are null, as `read_results` does."""
    for name in _NEVER_NULL:
        table = table.set_column(table.column_names.index(name), name, table[name].fill_null(""))
    return table
