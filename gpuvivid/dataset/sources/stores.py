"""Lists what a URL names, and brings whole tables to and from a store."""

import hashlib
import os
import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

from gpuvivid.atomic import replacing
from gpuvivid.media.remote import file_system, patiently, stamp_of
from gpuvivid.media.urls import public_url

_Entry = TypeVar("_Entry")
_Found = TypeVar("_Found")
_IN_FLIGHT = 16


def several_at_once(
    work: Callable[[_Entry], _Found], entries: Iterable[_Entry]
) -> Iterator[_Found]:
    """In order, with a bounded number of requests in flight."""
    with ThreadPoolExecutor(_IN_FLIGHT) as pool:
        running: deque[Any] = deque()
        for entry in entries:
            running.append(pool.submit(work, entry))
            if len(running) > 2 * _IN_FLIGHT:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()


def _links(system: Any, folder: str, depth: int = 16) -> Iterator[str]:
    """The files that a server's index pages lead to."""
    for link in patiently(lambda: system.ls(folder, detail=False)):
        inner = link.removeprefix(folder)
        if link.startswith(folder) and inner and not re.search(r"[?#]|(^|/)\.|://", inner):
            if not link.endswith("/"):
                yield link
            elif depth:
                yield from _links(system, link, depth - 1)


def _on_the_web(system: Any, url: str) -> Iterator[tuple[str, int | None, int | None]]:
    def described(link: str) -> tuple[str, int | None, int | None]:
        with suppress(OSError):  # reading it will name the fault
            info = patiently(lambda: system.info(link))
            return link, info["size"], stamp_of(info)
        return link, None, None

    address = url.partition("?")[0]
    if "*" in address:
        from fsspec.utils import glob_translate

        folder = address[: address.rindex("/", 0, address.index("*")) + 1]
        links: Iterable[str] = filter(
            re.compile(glob_translate(address)).match, _links(system, folder)
        )
    elif url.endswith("/"):
        links = _links(system, url)
    else:
        info = patiently(lambda: system.info(url))
        if not (info.get("mimetype") == "text/html" and info.get("url", "").endswith("/")):
            yield url, info["size"], stamp_of(info)
            return
        links = _links(system, url + "/")
    yield from several_at_once(described, links)


def files_at(url: str) -> Iterator[tuple[str, int | None, int | None]]:
    """The URL, size and stamp of a file, or of each one in a folder or a glob."""
    system, path = file_system(url)
    if path == url:
        yield from _on_the_web(system, url)
        return
    if "*" in path:
        found, folder = patiently(lambda: system.glob(path, detail=True)), path[: path.index("*")]
    elif (info := patiently(lambda: system.info(path)))["type"] == "file":
        yield url, info["size"], stamp_of(info)
        return
    else:
        found, folder = patiently(lambda: system.find(path, detail=True)), path.rstrip("/")
    for name, info in sorted(found.items()):
        if (
            info["type"] == "file"
            and not name.endswith("/")
            and "/." not in name[len(folder) - 1 :]
        ):
            yield f"{url.partition('://')[0]}://{name}", info["size"], stamp_of(info)


def cached_path(url: str) -> Path:
    """Where this machine keeps its copy of a remote table, and an output's journal."""
    home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    folder = home / "gpuvivid" / hashlib.sha256(public_url(url).encode()).hexdigest()[:16]
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    return folder / (url.partition("?")[0].rstrip("/").rpartition("/")[2] or "table")


@contextmanager
def _naming(url: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise type(error)(error.errno, error.strerror, public_url(url)) from None


def download(url: str) -> Path:
    (system, name), path = file_system(url), cached_path(url)
    with _naming(url), replacing(path) as partial:
        patiently(lambda: system.get_file(name, str(partial)))
    return path


def upload(path: Path, url: str) -> None:
    system, name = file_system(url)
    with _naming(url):
        patiently(
            lambda: system.put_file(str(path), name, **({"method": "put"} if name == url else {}))
        )
