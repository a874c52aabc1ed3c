"""Folders and globs, in stores whose files are keys that can be listed by prefix."""

import re
from collections.abc import Callable, Iterator
from typing import Protocol

from gpuvivid.media.remote.retries import missing_error, with_retries
from gpuvivid.media.remote.store import RemoteInfo


class PrefixLister(Protocol):
    def __call__(self, prefix: str, is_recursive: bool) -> Iterator[RemoteInfo]:
        """Yield, in order, the files whose URLs start with `prefix`."""


def glob_matcher(pattern: str) -> Callable[[str], bool]:
    """Return a test for a glob. `?` and `[...]` match as wildcards, and also as themselves."""
    from fsspec.utils import glob_translate

    stars_only = re.sub(r"[?\[]", r"[\g<0>]", pattern)
    expression = re.compile(f"{glob_translate(pattern)}|{glob_translate(stars_only)}")
    return lambda name: bool(expression.match(name))


def list_keys(
    url: str, key: str, stat: Callable[[str], RemoteInfo], list_prefix: PrefixLister
) -> Iterator[RemoteInfo]:
    """Yield the file at a URL that ends in `key`, or else the files of that glob or folder."""
    if key and not key.endswith("/"):
        try:
            info = with_retries(lambda: stat(url))
        except FileNotFoundError:
            pass
        except OSError:
            if "*" not in key:  # a glob may be refused as a key, and still be listed
                raise
        else:
            yield info
            return
    if "*" in key:
        root = url.removesuffix(key)
        literal_prefix = re.split(r"[*?\[]", key)[0]
        matches = glob_matcher(key)
        is_recursive = "**" in key or "/" in key[len(literal_prefix) :]
        for info in list_prefix(root + literal_prefix, is_recursive):
            if not info.url.endswith("/") and matches(info.url[len(root) :]):
                yield info
        return
    exists = not key  # the root exists even when it is empty, but a folder only through its keys
    for info in list_prefix(url.removesuffix("/") + "/", is_recursive=True):
        exists = True
        if not info.url.endswith("/"):  # such a key only marks a folder
            yield info
    if not exists:
        raise missing_error()
