"""Paths that lead into a container, such as `shard.tar/0001.jpg`."""

import os
import re
from collections.abc import Callable
from typing import NamedTuple

from gpuvivid.dataset.containers.recognition import CONTAINER_ENDINGS
from gpuvivid.dataset.sources.names import without_query
from gpuvivid.media.urls import is_url

_CONTAINER_IN_PATH = re.compile(
    "(?:" + "|".join(map(re.escape, CONTAINER_ENDINGS)) + ")(?=/[^/])", re.IGNORECASE
)


class MemberPath(NamedTuple):
    """A path that is split into a container's own path and a member's name inside it."""

    container: str
    member: str


def may_name_member(path: str) -> bool:
    """Tell, from its spelling alone, whether a path may lead into a container."""
    return _CONTAINER_IN_PATH.search(path) is not None


def is_remote_file(url: str) -> bool:
    """Ask the server whether a URL is a file, and not a folder. An outage counts as a file."""
    from gpuvivid.media.remote import stat

    try:
        stat(url)
    except (FileNotFoundError, IsADirectoryError):
        return False
    except (OSError, ValueError):
        pass
    return True


def split_member_path(
    path: str, is_file: Callable[[str], bool] = is_remote_file
) -> MemberPath | None:
    """Split a path at the container that it leads into, or return None if it leads into none.

    This looks at the disk, or for a URL calls `is_file`, which by default asks the server.
    """
    if is_url(path):
        address = without_query(path)
        for match in _CONTAINER_IN_PATH.finditer(address):
            container = address[: match.end()] + path[len(address) :]
            if is_file(container):
                return MemberPath(container, address[match.end() + 1 :])
        return None
    container = container_of(path)
    return None if container == path else MemberPath(container, path[len(container) + 1 :])


def container_of(path: str) -> str:
    """Return the local file that holds what this path names, or else the path."""
    outer = path
    while not os.path.exists(outer) and os.path.dirname(outer) not in ("", outer):
        outer = os.path.dirname(outer)
    return outer if os.path.isfile(outer) else path
