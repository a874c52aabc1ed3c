"""Manifests: lists of files as plain text, CSV, JSON or Parquet."""

import itertools
import os
import posixpath
import unicodedata
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from gpuvivid.dataset.sources.item import Item, extension_of
from gpuvivid.dataset.sources.listing import items_of, shown_name
from gpuvivid.dataset.sources.names import on_disk, table_at
from gpuvivid.dataset.sources.segments import Span, span_of, spans_of, unused_times
from gpuvivid.errors import unknown, warn
from gpuvivid.media.kinds import MEDIA_EXTENSIONS
from gpuvivid.media.urls import is_url, without_secrets
from gpuvivid.tables.cells import plain_name
from gpuvivid.tables.lines import lines_of
from gpuvivid.tables.reading import (
    DELIMITERS,
    BadRow,
    NoHeaderError,
    Row,
    Table,
    read_delimited,
    read_table,
)
from gpuvivid.tables.records import split_line

_PATH_COLUMNS = (
    "file filename file_name filepath file_path video video_path image image_path url".split()
)


class ManifestOptions(NamedTuple):
    path_column: str | None = None
    encoding: str | None = None
    root: str | os.PathLike[str] | None = None
    start_column: str | None = None
    end_column: str | None = None
    spans_column: str | None = None
    remote: bool = False
    skip_bad_rows: bool = False


class _Entry(NamedTuple):
    where: str
    path: str = ""
    spans: Sequence[Span] = ()
    carried: Row | None = None
    fault: str = ""


class Manifest:
    def __init__(
        self, place: str | os.PathLike[str], options: ManifestOptions, has_flags: bool = True
    ) -> None:
        """`has_flags` is whether the command has --remote and --skip-bad-rows, to advise."""
        self._has_flags = has_flags
        self.path, self.name, self._options = table_at(place), shown_name(os.fspath(place)), options
        if options.spans_column and (options.start_column or options.end_column):
            raise ValueError("choose --spans-column, or --start-column and --end-column")
        self.wanted = (
            [plain_name(options.path_column)] if options.path_column else ["path", *_PATH_COLUMNS]
        )
        self.folder = os.fspath(
            options.root
            or os.path.dirname(os.fspath(place).partition("?")[0] if is_url(self.name) else place)
        )
        if options.root and not is_url(self.folder) and not os.path.isdir(self.folder):
            raise ValueError(f"the root {self.folder} is not a folder")
        self.has_header = True
        try:
            self.table = read_table(
                self.path,
                lambda names: any(n in names for n in self.wanted),
                options.encoding,
                lenient=True,
            )
        except NoHeaderError:
            self.has_header = False
            self.table = self._without_header() or Table(self._plain_rows(), is_text=True)

    def _no_path_column(self, found: str) -> ValueError:
        return ValueError(
            f"{self.name} has no column named {self.wanted[0]!r}: {found}. "
            "Rename the column of paths, or pass --path-column."
        )

    def _is_file(self, text: str) -> bool:
        text = text.strip()
        return (
            is_url(text)
            or extension_of(text) in MEDIA_EXTENSIONS
            or (bool(text) and os.path.exists(self._resolve(text)))
        )

    def _without_header(self) -> Table | None:
        """A sheet whose first row has one file among its cells."""
        lines = (line for line in lines_of(self.path, self._options.encoding) if line.strip())
        first = next((line for line in lines if not line.startswith("#")), "")
        if len(self.wanted) == 1 or self._exists(first.strip()):
            return None
        for delimiter in sorted(DELIMITERS, key=first.count, reverse=True):
            files = [self._is_file(cell) for cell in split_line(first, delimiter)]
            if len(files) > 1 and sum(files) == 1 and (self._is_sheet or not self._is_file(first)):
                header = [
                    "path" if is_file else f"column_{n}" for n, is_file in enumerate(files, 1)
                ]
                return read_delimited(self.path, delimiter, self._options.encoding, True, 0, header)
        return None

    @property
    def is_remote(self) -> bool:
        return self._options.remote or is_url(self.folder)

    @property
    def _is_sheet(self) -> bool:
        return self.path.name.lower().removesuffix(".gz").endswith((".csv", ".tsv"))

    def _plain_rows(self) -> Iterator[tuple[str, Row]]:
        is_doubtful = self._is_sheet or len(self.wanted) == 1
        for number, line in enumerate(lines_of(self.path, self._options.encoding), 1):
            text = line.rstrip("\r\n")
            if not text.strip() or (text.lstrip().startswith("#") and not self._exists(text)):
                continue
            if text.strip()[0] == text.strip()[-1] == '"' and not self._exists(text):
                text = text.strip()[1:-1].replace('""', '"')
            if is_doubtful and not self._is_file(text):
                raise self._no_path_column(f"it starts {without_secrets(text)[:80]!r}")
            is_doubtful = False
            yield f"line {number}", {self.wanted[0]: text}

    def _exists(self, text: str) -> bool:
        return os.path.lexists(os.path.join(self.folder, text))

    def _resolve(self, text: str) -> str:
        """The text as it stands if that is a file, and otherwise as it was most likely meant."""
        if is_url(text.strip()):
            return text.strip()
        if is_url(self.folder):
            inner = posixpath.normpath(text.strip().replace("\\", "/")).lstrip("/")
            return f"{self.folder.rstrip('/')}/{inner}"
        if not self._exists(text):
            text = os.path.expanduser(on_disk(text.strip()))
            # Windows writes backslashes, and macOS writes accents apart from their letters.
            slashed = text.replace("\\", "/")
            forms = (
                text,
                slashed,
                *(unicodedata.normalize(form, slashed) for form in ("NFC", "NFD")),
            )
            text = next(filter(self._exists, forms), text)
        path = os.path.join(self.folder, text)
        return path if ".." in path else os.path.normpath(path)

    def _path_key(self, keys: dict[str, str], where: str) -> str:
        found = [name for name in self.wanted if name in keys]
        found = [name for name in found if name != "url"] or found
        if not found:
            raise self._no_path_column(f"{where} has {', '.join(keys.values())}")
        if len(found) > 1 and found[0] != "path":
            raise ValueError(
                f"{self.name}: the paths could be {' or '.join(found)}; pass --path-column"
            )
        return keys[found[0]]

    def _entry(self, where: str, row: Row, is_first: bool) -> _Entry:
        if isinstance(row, BadRow):
            return _Entry(where, fault=row.fault)
        options, keys = self._options, {plain_name(name): name for name in row}
        names = options.start_column, options.end_column, options.spans_column
        for name in filter(None, names if is_first else ()):
            if plain_name(name) not in keys:
                raise unknown("column", name, keys.values())
        is_pathless = not is_first and not any(name in keys for name in self.wanted)
        text = None if is_pathless else row.pop(self._path_key(keys, where))
        if is_first and not any(names) and "start" not in keys and (advice := unused_times(row)):
            message = (
                f"{self.name} seems to give times, but whole files are scored. "
                f"Unless its clips are cut already, {advice}"
            )
            warn(message)
        try:
            if not isinstance(text, str) or not text.strip():
                raise ValueError("it has no path")
            if options.spans_column:
                spans = spans_of(row.get(keys.get(plain_name(options.spans_column), "")))
            else:
                spans = [
                    span_of(
                        *(
                            row.pop(keys.get(plain_name(name or usual), ""), None)
                            for name, usual in zip(names, ("start", "end"))
                        )
                    )
                ]
        except ValueError as error:
            return _Entry(where, carried=row, fault=str(error))
        if is_url(text.strip()) and not options.remote:
            raise ValueError(
                f"{self.name}, {where} is a URL; "
                + (
                    "pass --remote to open URLs"
                    if self._has_flags
                    else "list names, and pass their folder's URL as --root"
                )
            )
        return _Entry(where, self._resolve(text), spans, row)

    def _items(self, entry: _Entry) -> Iterator[Item]:
        if entry.fault and not self._options.skip_bad_rows:
            raise ValueError(
                f"{self.name}, {entry.where}: {entry.fault}."
                + " With --skip-bad-rows, such rows become error rows." * self._has_flags
            )
        if entry.fault:
            yield Item(f"{self.name}, {entry.where}", fault=entry.fault, carried=entry.carried)
            return
        item = None
        for item in items_of(entry.path):
            carried = {**(item.carried or {}), **(entry.carried or {})}
            yield from (item._replace(start=a, end=b, carried=carried) for a, b in entry.spans)
        if item is None:
            yield Item(shown_name(entry.path), fault="it holds no files", carried=entry.carried)

    def entries(self) -> Iterator[Item]:
        entries = (
            self._entry(where, row, n == 0) for n, (where, row) in enumerate(self.table.rows)
        )
        if not self.is_remote:
            return itertools.chain.from_iterable(map(self._items, entries))
        from gpuvivid.dataset.sources.stores import several_at_once

        return itertools.chain.from_iterable(
            several_at_once(lambda e: list(self._items(e)), entries)
        )
