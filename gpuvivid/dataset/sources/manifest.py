"""Manifests: lists of files as plain text, CSV, JSON Lines or Parquet."""

import os
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from gpuvivid.dataset.sources.item import Item
from gpuvivid.dataset.sources.listing import items_of, on_disk
from gpuvivid.media.sampling import Sampling, parse_time
from gpuvivid.tables.cells import number_of, plain_name
from gpuvivid.tables.reading import NoHeaderError, Row, Table, lines_of, read_table

_PATH_COLUMNS = (
    """file filename file_name filepath file_path video video_path image image_path""".split()
)


class Manifest:
    def __init__(
        self, path: Path, path_column: str | None = None, encoding: str | None = None
    ) -> None:
        self.path = path
        self.wanted = [plain_name(path_column)] if path_column else ["path", *_PATH_COLUMNS]
        self.folder = os.path.dirname(path)
        try:
            self.table = read_table(
                path, lambda names: any(n in names for n in self.wanted), encoding
            )
        except NoHeaderError:
            self.table = Table(self._plain_rows(encoding), is_text=True)

    def _no_path_column(self, found: str) -> ValueError:
        return ValueError(
            f"{self.path} has no column named {self.wanted[0]!r}: {found}. "
            "Rename the column of paths, or pass --path-column."
        )

    def _plain_rows(self, encoding: str | None) -> Iterator[tuple[str, Row]]:
        is_sheet = self.path.suffix.lower() in (".csv", ".tsv") or len(self.wanted) == 1
        for number, line in enumerate(lines_of(self.path, encoding), 1):
            text = line.rstrip("\r\n")
            if not text.strip() or (text.lstrip().startswith("#") and not self._exists(text)):
                continue
            if text.strip()[0] == text.strip()[-1] == '"' and not self._exists(text):
                text = text.strip()[1:-1].replace('""', '"')
            if is_sheet and not os.path.exists(self._resolve(text)):
                raise self._no_path_column(f"it starts {text[:80]!r}")
            is_sheet = False
            yield f"line {number}", {self.wanted[0]: text}

    def _exists(self, text: str) -> bool:
        return os.path.lexists(os.path.join(self.folder, text))

    def _resolve(self, text: str) -> str:
        """The text as it stands if that is a file, and otherwise as it was most likely meant."""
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
        if not found:
            raise self._no_path_column(f"{where} has {', '.join(keys.values())}")
        if len(found) > 1 and found[0] != "path":
            raise ValueError(
                f"{self.path}: the paths could be {' or '.join(found)}; pass --path-column"
            )
        return keys[found[0]]

    def entries(self) -> Iterator[tuple[Item, Row]]:
        """Each item, and the row's other columns."""
        for where, row in self.table.rows:
            keys = {plain_name(name): name for name in row}
            text = row.pop(self._path_key(keys, where))
            try:
                if not isinstance(text, str) or not text.strip():
                    raise ValueError("it has no path")
                start, end = (_time(row.pop(keys.get(name, ""), None)) for name in ("start", "end"))
                Sampling(start=start, end=end).checked()
            except ValueError as error:
                raise ValueError(f"{self.path}, {where}: {error}") from error
            for item in items_of(self._resolve(text)):
                yield item._replace(start=start, end=end), row


def _time(cell: Any) -> float | None:
    if cell is None or cell != cell or not str(cell).strip():
        return None
    if hasattr(cell, "total_seconds"):
        return float(cell.total_seconds())
    return parse_time(str(cell).replace(",", ".")) if ":" in str(cell) else number_of(cell)
