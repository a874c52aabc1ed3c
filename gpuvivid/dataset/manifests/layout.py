"""Works out how a text manifest is laid out: whether it has a header, and what parts its cells."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from gpuvivid.dataset.manifests.paths import PathResolver, looks_like_media
from gpuvivid.dataset.manifests.plain_lists import PlainList, is_comment, split_label, unquoted
from gpuvivid.dataset.sources.names import extension_of
from gpuvivid.media.kinds import MEDIA_EXTENSIONS
from gpuvivid.media.urls import without_secrets
from gpuvivid.tables.cells import plain_name
from gpuvivid.tables.chunks import MAX_COLUMNS, Table
from gpuvivid.tables.delimited import DelimitedTable
from gpuvivid.tables.reading import SplitLine, as_header, open_below, splits_of, top_lines


class Layout(NamedTuple):
    """A manifest's rows, and what was learned of them."""

    table: Table
    has_header: bool
    path_column: str | None = None
    """The column of paths, if it was found by its content and not by its name."""
    refusal: ValueError | None = None
    """What to raise on reading, if there is neither a header nor a path in the first line."""


def _filled_cells(split: SplitLine) -> list[str]:
    return [cell.strip() for cell in split.cells[:MAX_COLUMNS] if cell.strip()]


@dataclass
class TextManifest:
    """A manifest in plain text or CSV, whose layout is worked out from its first lines.

    A header names a column of paths, and lies above the first line that names a file.
    """

    path: Path
    name: str
    encoding: str | None
    resolver: PathResolver
    path_names: Sequence[str]
    """The plain names that the column of paths may have. The first is the surest."""
    passed_over: Counter[str]

    def __post_init__(self) -> None:
        self._top = dict(top_lines(self.path, self.encoding))
        self._lines = {n: t for n, t in self._top.items() if not is_comment(t, self.resolver)}
        self._is_csv = self.path.name.lower().removesuffix(".gz").endswith((".csv", ".tsv"))

    def layout(self, has_header: bool | None) -> Layout:
        """Open the manifest. If `has_header` is None and cannot be told, raise ValueError."""
        if has_header is False:
            return self._without_header(is_stated=True)
        headers = [
            header
            for number, line in self._top.items()
            if (header := as_header(number, line, self._names_paths))
        ]
        if has_header is None:
            headers = self._plausible(headers)
        if headers:  # a title may be a word such as "Images", so prefer a line of several cells
            header = next((h for h in headers if len(_filled_cells(h)) > 1), headers[0])
            return Layout(self._open_below_header(header), has_header=True)
        if has_header and self._lines:
            return self._under_unknown_header()
        return self._without_header(is_stated=False)

    def _names_paths(self, names: list[str]) -> bool:
        return any(name in names for name in self.path_names)

    def _unclear_header_error(self, number: int) -> ValueError:
        return ValueError(
            f"{self.name}, line {number}: {without_secrets(self._top[number])[:80]!r} could be a "
            "header or a row. Pass --header or --no-header."
        )

    def _names_a_file(self, number: int, header: SplitLine | None) -> bool:
        """Return whether a line is data. A heading may well share its name with a folder."""
        if header is None:
            line = self._lines[number]
            cells = (cell for split in splits_of(number, line) for cell in _filled_cells(split))
            has_label = split_label(line, self.resolver)[1] is not None
            return has_label or any(map(self.resolver.may_be_file, cells))
        is_sure = self.path_names[0] in map(plain_name, header.cells)
        return not is_sure and any(map(looks_like_media, _filled_cells(header)))

    def _plausible(self, headers: list[SplitLine]) -> list[SplitLine]:
        """Keep the lines that are headers rather than rows which hold a word such as "video"."""
        by_number = {header.number: header for header in headers}
        data = {n for n in self._lines if headers and self._names_a_file(n, by_number.get(n))}
        first_data = min(data, default=None)
        candidates = [header for header in headers if header.number not in data]
        above = [h for h in candidates if first_data is None or h.number < first_data]
        if not above:
            for header in candidates:
                if len(_filled_cells(header)) > 1:
                    raise self._unclear_header_error(header.number)
        elif all(len(_filled_cells(header)) == 1 for header in above):
            self._check_lone_heading(above[0], first_data)
        return above

    def _check_lone_heading(self, header: SplitLine, first_data: int | None) -> None:
        """Refuse a one-word header that may as well be a folder in a list of folders."""
        (word,) = _filled_cells(header)
        row = self._lines[first_data] if first_data else ""
        if row.strip(' "').replace("\\", "/").removeprefix("./").startswith(f"{word}/"):
            return  # nobody lists a folder and then the files in it
        has_lines_above = header.number > min(self._lines, default=header.number)
        if self.resolver.exists(word) or (has_lines_above and not self._is_csv):
            raise self._unclear_header_error(header.number)

    def _open_below_header(self, header: SplitLine) -> Table:
        """Open the table under a header, and count the lines above it as passed over."""
        for number in self._top:
            if number < header.number:
                noun = "line above the header" if number in self._lines else "comment line"
                self.passed_over[noun] += 1
        return open_below(header, self.path, self.encoding, self.passed_over)

    def _file_column(self, split: SplitLine) -> int | None:
        """Return the index of the one cell that names a file, if just one does."""
        cells = split.cells[:MAX_COLUMNS]
        for test in (self.resolver.may_be_file, looks_like_media):  # a label may name a folder too
            if len(found := [index for index, cell in enumerate(cells) if test(cell)]) == 1:
                return found[0]
        return None

    def _no_path_column_error(self, line: str, advice: str = "") -> ValueError:
        return ValueError(
            f"{self.name} has no column named {self.path_names[0]!r}: it starts "
            f"{without_secrets(line)[:80]!r}. Rename the column of paths, or pass --path-column."
            + advice
        )

    def _under_unknown_header(self) -> Layout:
        """Take the first line as the header, and find the paths by the row below it."""
        (number, line), *rows = self._lines.items()
        header = splits_of(number, line)[0]
        index = 0 if len(header.cells) == 1 else None
        if rows and index is None:
            row = next(s for s in splits_of(*rows[0]) if s.delimiter == header.delimiter)
            index = self._file_column(row)
        if index is None or index >= len(header.cells) or len(self.path_names) == 1:
            raise self._no_path_column_error(line)
        name = header.cells[index].strip() or f"column_{index + 1}"
        return Layout(self._open_below_header(header), has_header=True, path_column=name)

    def _is_one_path(self, line: str) -> bool:
        """Return whether the delimiters in a line are only part of a file's name."""
        if self.resolver.exists(line.strip()):
            return True
        return not self._is_csv and "\t" not in line and self.resolver.may_be_file(line)

    def _without_header(self, is_stated: bool) -> Layout:
        """Open it as columns or as a plain list. `is_stated` is whether --no-header was passed."""
        number, line = next(iter(self._lines.items()), (1, ""))
        has_path_column = len(self.path_names) == 1  # only --path-column leaves a single name
        ends_as_media = extension_of(line.strip()) in MEDIA_EXTENSIONS
        for split in splits_of(number, line):
            index = None
            if has_path_column and is_stated:
                numbered = (f"column_{n + 1}" for n in range(len(split.cells)))
                index = next((i for i, n in enumerate(numbered) if n in self.path_names), None)
            elif not has_path_column and len(split.cells) > 1 and not self._is_one_path(line):
                index = self._file_column(split)
            if index is not None:
                return self._csv_without_header(split, index)
        has_labels = not ends_as_media and split_label(line, self.resolver)[1] is not None
        is_path = has_labels or self.resolver.may_be_file(unquoted(line, self.resolver))
        refusal = None
        if line and (self._is_csv or has_path_column) and not (is_path or is_stated):
            advice = " Pass --header if that line is a header, or --no-header if it is a path."
            refusal = self._no_path_column_error(line, advice)
        table = PlainList(self.path, self.encoding, self.resolver, has_labels, self.passed_over)
        return Layout(table, has_header=False, path_column="path", refusal=refusal)

    def _csv_without_header(self, first: SplitLine, path_index: int) -> Layout:
        if comments := sum(number < first.number for number in self._top):
            self.passed_over["comment line"] += comments
        headings = [f"column_{n + 1}" for n in range(len(first.cells))]
        table = DelimitedTable(
            self.path,
            self.encoding,
            delimiter=first.delimiter,
            headings=headings,
            first_line=first.number,
            passed_over=self.passed_over,
        )
        return Layout(table, has_header=False, path_column=headings[path_index])
