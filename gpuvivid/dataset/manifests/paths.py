"""The files that a manifest's cells name."""

import ast
import json
import os
import posixpath
import re
import unicodedata
from contextlib import suppress

from gpuvivid.dataset.sources.names import extension_of, unescaped_path
from gpuvivid.media.kinds import MEDIA_EXTENSIONS
from gpuvivid.media.urls import is_url

_LONGEST_PATH = 4096


def literal_of(text: str) -> object:
    """Read a value that JSON or Python wrote. Other text is returned as it is."""
    for parse in (json.loads, ast.literal_eval):
        with suppress(ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
            return parse(text.strip())
    return text


def looks_like_media(text: str) -> bool:
    """Return whether text is a URL, or ends as the name of a picture or a video does."""
    text = text.strip()
    return is_url(text) or extension_of(text) in MEDIA_EXTENSIONS


class PathResolver:
    """Finds the files that a manifest names, starting from one folder or URL."""

    def __init__(self, folder: str) -> None:
        self.folder = folder
        self.is_remote = is_url(folder)
        self._prefix = os.path.join(folder, "")

    def exists(self, text: str) -> bool:
        """Return whether the text, just as it stands, names a local file or folder."""
        return not self.is_remote and os.path.lexists(os.path.join(self.folder, text))

    def may_be_file(self, text: str) -> bool:
        """Return whether the text looks like a media file's name, or names something on disk."""
        text = text.strip()
        return looks_like_media(text) or (bool(text) and os.path.exists(self.resolve(text)))

    def resolve(self, text: str) -> str:
        """Return the path as it stands if that exists, or else as it was most likely meant."""
        stripped = text.strip()
        if is_url(stripped):
            return stripped
        if self.is_remote:
            inner = posixpath.normpath(stripped.replace("\\", "/")).lstrip("/")
            return f"{self.folder.rstrip('/')}/{inner}"
        has_one_reading = text == stripped and text.isascii() and "\\" not in text
        if (not has_one_reading or text.startswith("~")) and not self.exists(text):
            text = os.path.expanduser(unescaped_path(stripped))
            # Windows writes backslashes, and macOS writes accents apart from their letters.
            slashed = text.replace("\\", "/")
            forms = (text, slashed, *(unicodedata.normalize(f, slashed) for f in ("NFC", "NFD")))
            text = next(filter(self.exists, forms), text)
        path = text if os.path.isabs(text) else self._prefix + text
        return path if ".." in path else os.path.normpath(path)

    def paths_in(self, cell: object) -> list[str]:
        """Resolve a path, a record with a `path`, a list of either, or the text of one of these."""
        if isinstance(cell, str):
            if cell[:1] in "[{" and re.match(r"""[\[{\s]+["'\]]""", cell) and not self.exists(cell):
                cell = literal_of(cell)
            if isinstance(cell, str) and cell.strip():
                if len(cell) > _LONGEST_PATH and not is_url(cell):
                    raise ValueError(
                        "its cell is too long for a path. If it holds a picture in base64, save "
                        "the table as Parquet, and pass that as an input, without --manifest"
                    )
                return [self.resolve(cell)]
        if isinstance(cell, dict):
            if cell.get("bytes"):
                raise ValueError(
                    "it holds a picture's bytes, not a path. Pass the table as an input, "
                    "without --manifest"
                )
            return self.paths_in(cell.get("path"))
        if isinstance(cell, list) and cell:
            return [path for item in cell for path in self.paths_in(item)]
        raise ValueError("it has no path")
