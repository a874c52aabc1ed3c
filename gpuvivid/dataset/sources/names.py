"""How paths are written in results, and when two name the same file."""

import itertools
import os
import re
from functools import lru_cache
from pathlib import Path

from gpuvivid.media.urls import is_url, public_url


def storable(path: str) -> str:
    """A path as text that every format holds. A byte that is not UTF-8 becomes \\udcXX."""
    return path if path.isascii() else path.encode(errors="backslashreplace").decode()


def shown_name(path: str) -> str:
    return storable(public_url(path) if is_url(path) else path)


def extension_of(name: str) -> str:
    return os.path.splitext(name.partition("?")[0] if is_url(name) else name)[1][1:].lower()


def on_disk(name: str) -> str:
    if "\\udc" not in name or os.path.lexists(name):
        return name
    return re.sub(r"\\u(dc[89a-f][0-9a-f])", lambda match: chr(int(match[1], 16)), name)


def below_shared_folder(paths: list[str]) -> list[str]:
    """Each path without the leading folders that they all have."""
    split = [path.split("/") for path in paths]
    folders = zip(*(parts[:-1] for parts in split))
    shared = sum(1 for _ in itertools.takewhile(lambda names: len(set(names)) == 1, folders))
    return ["/".join(parts[shared:]) for parts in split]


def inner_name(name: str) -> str:
    """A member's name, which can never lead out of its archive."""
    return "/".join(part for part in name.split("/") if part not in ("", ".")).replace("../", "__/")


class Keys:
    """Gives a file one key however its path is spelled: its real place, seen from `folder`."""

    def __init__(self, folder: str) -> None:
        self._folder = folder
        self._place = lru_cache(maxsize=4096)(self._real)

    def _real(self, root: str, folder: str) -> str:
        if is_url(folder):
            return folder
        found = (
            os.path.join(self._folder, on_disk(root), on_disk(folder)) if root else on_disk(folder)
        )
        # Results that were moved still work from where they were scored.
        if root and not os.path.exists(found) and os.path.exists(on_disk(folder)):
            found = on_disk(folder)
        return storable(os.path.relpath(os.path.realpath(found.replace("\0", "")), self._folder))

    def of(self, name: str, start: float | None, end: float | None, root: str = "") -> str:
        """`root` is where a stored row's path starts. With none it starts at the current folder."""
        folder, slash, base = name.rpartition("/")
        key = f"{self._place(root, folder or slash or '.')}/{base}"
        return f"{key}\n{float(start or 0)}\n{float(end or 0)}" if start or end else key


def table_at(name: str | os.PathLike[str]) -> Path:
    """A table's path, or that of a fresh copy if it is at a URL."""
    if not is_url(os.fspath(name)):
        return Path(name)
    from gpuvivid.dataset.sources.stores import download

    return download(os.fspath(name))


def output_path(name: str | os.PathLike[str]) -> Path:
    """Where an output is written, before it is sent on if it is at a URL."""
    if not is_url(os.fspath(name)):
        return Path(name)
    from gpuvivid.dataset.sources.stores import cached_path

    return cached_path(os.fspath(name))
