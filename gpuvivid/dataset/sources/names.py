"""How paths are written in results, and where the tables that they name are read and written."""

import itertools
import os
import re
from pathlib import Path

from gpuvivid.media.urls import is_url, public_url


def storable(path: str) -> str:
    """Return a path as text that every format holds. A byte that is not UTF-8 becomes \\udcXX."""
    return path if path.isascii() else path.encode(errors="backslashreplace").decode()


def unescaped_path(name: str) -> str:
    """Undo `storable`: return the real path for a name from results.

    A file whose name really holds the text of such an escape keeps it, so this may look at the
    disk.
    """
    if "\\udc" not in name or os.path.lexists(name):
        return name
    return re.sub(r"\\u(dc[89a-f][0-9a-f])", lambda match: chr(int(match[1], 16)), name)


def shown_name(path: str) -> str:
    """Return a path or URL as results and messages show it, with its secrets hidden."""
    return storable(public_url(path) if is_url(path) else path)


def is_web_url(path: str) -> bool:
    """Tell whether a path is an http or https URL, as opposed to a store's or a local one."""
    return path[:8].lower().startswith(("http://", "https://"))


def without_query(path: str) -> str:
    """Return a web URL up to its query. In any other path, `?` is part of the name."""
    return path.partition("?")[0] if is_web_url(path) else path


def extension_of(name: str) -> str:
    """Return a path's or URL's extension, in lower case and without its dot."""
    if "?" in name:
        name = without_query(name)
    _, dot, extension = name.rpartition(".")
    return extension.lower() if dot and "/" not in extension else ""


def below_shared_folder(paths: list[str]) -> list[str]:
    """Return each path without the leading folders that they all have."""
    split = [path.split("/") for path in paths]
    folders = zip(*(parts[:-1] for parts in split))
    shared = sum(1 for _ in itertools.takewhile(lambda names: len(set(names)) == 1, folders))
    return ["/".join(parts[shared:]) for parts in split]


def download_if_remote(name: str | os.PathLike[str]) -> Path:
    """Return a local path from which to read a table, downloading it first if it is at a URL.

    Every call with a URL downloads it again.
    """
    if not is_url(os.fspath(name)):
        return Path(name)
    from gpuvivid.media.remote import download

    return download(os.fspath(name))


def local_output_path(name: str | os.PathLike[str]) -> Path:
    """Return the local path to which an output is written.

    For a URL this is a file in the local cache, which the caller must upload afterwards.
    """
    if not is_url(os.fspath(name)):
        return Path(name)
    from gpuvivid.media.remote import cached_path

    return cached_path(os.fspath(name))
