"""Finds the files that paths, folders, globs and URLs name, in a fixed order. It opens none."""

import glob
import os
import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from gpuvivid.dataset.containers.recognition import saved_dataset_files
from gpuvivid.dataset.sources.entry import UNKNOWN_VERSION, Version
from gpuvivid.dataset.sources.names import is_web_url, without_query
from gpuvivid.media.urls import is_url

_NUMBER_RANGE = re.compile(r"\{(\d{1,7})\.\.(\d{1,7})\}")


class FoundFile(NamedTuple):
    """A path or URL that was found but not opened, or a folder that could not be listed."""

    path: str
    is_named: bool = True
    """Whether the user named it, as opposed to its folder or a glob."""
    version: Version = UNKNOWN_VERSION
    """Known only where a store's listing gave it."""
    error: Exception | None = None
    """Why this folder or URL could not be listed."""


def expand_pattern(pattern: str) -> Iterator[FoundFile]:
    """Yield the paths that an argument stands for: a glob, `shard-{000..009}.tar`, or itself.

    A glob that matches nothing is yielded as it is, so that it gets an error row.
    """
    if os.path.lexists(pattern):
        # Normalizing `link/..` would lead to another folder than the system does.
        yield FoundFile(pattern if ".." in pattern else os.path.normpath(pattern))
    elif span := _NUMBER_RANGE.search(pattern):
        before = pattern[: span.start()]
        after = pattern[span.end() :]
        for number in range(int(span[1]), int(span[2]) + 1):
            yield from expand_pattern(f"{before}{number:0{len(span[1])}}{after}")
    elif not is_url(pattern) and (matches := sorted(glob.glob(pattern, recursive=True))):
        for match in matches:
            yield FoundFile(match.rstrip("/") or match, is_named=False)
    else:
        yield FoundFile(pattern)


class Finder:
    """Walks folders and stores, and counts by kind what it passes over."""

    def __init__(self, passed_over: Counter[str]) -> None:
        self._passed_over = passed_over

    def walk_folder(self, path: str) -> Iterator[FoundFile]:
        """Yield every file under a local folder, in name order, and count the hidden ones.

        A folder that cannot be listed is yielded with its `error`. A `save_to_disk` folder gives
        only its data files.
        """
        return self._walk(path, os.path.realpath(path), set())

    def _walk(self, path: str, top: str, linked: set[str]) -> Iterator[FoundFile]:
        """Walk one folder. `top` is the walk's real path, and `linked` has the links' targets."""
        names = []
        folders = set()
        try:
            with os.scandir(path) as listing:
                for found in listing:
                    names.append(found.name)
                    if _is_folder(found):
                        folders.add(found.name)
            names.sort()
            if (saved := saved_dataset_files(path, names)) is not None:
                self._passed_over["metadata or cache file"] += len({*names} - {*saved} - folders)
                names = saved + sorted(folders)
        except (OSError, ValueError) as error:
            yield FoundFile(path, error=error)
            return
        prefix = os.path.join(path, "")
        for name in names:
            if name[0] == ".":
                self._pass_over_hidden(name, is_folder=name in folders)
            elif name not in folders:
                yield FoundFile(prefix + name, False)
            elif self._claim_folder(prefix + name, top, linked):
                yield from self._walk(prefix + name, top, linked)

    def _pass_over_hidden(self, name: str, is_folder: bool) -> None:
        if ".gpuvivid-" not in name:  # a journal is no part of the dataset
            self._passed_over["hidden folder" if is_folder else "hidden file"] += 1

    def _claim_folder(self, path: str, top: str, linked: set[str]) -> bool:
        """Tell whether to walk a folder, and note a link's target so that it is walked once."""
        if not os.path.islink(path):
            return True
        target = os.path.realpath(path)
        is_hidden = "/." in target.removeprefix(top)
        if target in linked or ((target + "/").startswith(top + "/") and not is_hidden):
            self._passed_over["link to a listed folder"] += 1
            return False
        linked.add(target)
        return True

    def walk_url(self, url: str) -> Iterator[FoundFile]:
        """Yield the file at a URL, or every file under it. A failure is the last one yielded."""
        from gpuvivid.media.remote import list_files

        folder = without_query(url).partition("*")[0].rstrip("/")
        try:
            for info in list_files(url):
                is_itself = info.url == url
                # With the slash before it, so that "/." finds a hidden name at any depth.
                below = info.url[len(folder) - 1 :]
                if not is_itself and "/." in (without_query(below) if is_web_url(url) else below):
                    self._pass_over_hidden(below, is_folder=False)
                else:
                    yield FoundFile(info.url, is_itself, Version(info.size, info.mtime_ns))
        except (OSError, ValueError) as error:
            yield FoundFile(url, error=error)


def _is_folder(found: os.DirEntry[str]) -> bool:
    try:
        return found.is_dir()
    except OSError:  # such as a loop of links; opening it will name the fault
        return False
