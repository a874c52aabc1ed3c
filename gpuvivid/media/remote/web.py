"""Files on web servers. Folders are their index pages."""

import errno
import secrets
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from urllib.parse import unquote, urlsplit

from gpuvivid.media.remote.connections import Response, send
from gpuvivid.media.remote.index_pages import links_below
from gpuvivid.media.remote.prefixes import glob_matcher
from gpuvivid.media.remote.retries import RequestError, naming, with_retries
from gpuvivid.media.remote.store import ByteRange, RemoteInfo, Reply, VersionCheck
from gpuvivid.media.urls import is_signed

MAX_FOLDER_DEPTH = 32


def get(url: str, part: ByteRange | None) -> Reply:
    """Ask for some or all of a file's bytes."""
    return send("GET", url, {"Range": part.header} if part else {}).checked().as_reply(url)


def has_mtime_in_replies(url: str) -> bool:
    """Say that every reply carries the file's validators, if it has any."""
    return True


def _probe_file(url: str) -> Response:
    """Return a closed response that describes a file.

    A signature is for one method, so a URL with a query is asked for its first byte instead. So is
    a server that refuses HEAD.
    """
    response = None  # stays None if HEAD fails for good, even with a 404, so that GET decides
    if "?" not in url:
        with suppress(FileNotFoundError):
            try:
                response = send("HEAD", url).checked()
            except RequestError as error:
                if error.is_transient:
                    raise
    if response is None:
        response = send("GET", url, {"Range": "bytes=0-0"})
    if response.raw.status == 416:  # an empty file has no first byte
        response.close()
        response = send("GET", url)
    response.checked().close()
    return response


def stat(url: str) -> RemoteInfo:
    """Describe one file."""
    response = _probe_file(url)
    if _is_index(response):
        raise IsADirectoryError(errno.EISDIR, "it is a folder")
    return response.as_reply(url).info


def _is_index(response: Response) -> bool:
    kind = response.raw.headers.get("Content-Type", "text/html")
    return "html" in kind.lower() and urlsplit(response.url).path.endswith("/")


def _read_links(folder: str) -> tuple[str, list[str]]:
    """Return where a folder's URL leads, and the links of its index page."""
    response = send("GET", folder).checked()
    return response.url, links_below(response.url, response.read_page())


def _walk(links: list[str], depth: int, max_depth: int | None = None) -> Iterator[str]:
    """Yield the files that links lead to, through `max_depth` levels of folders or through all."""
    for link in links:
        if not urlsplit(link).path.endswith("/"):
            yield link
        elif max_depth is None or depth < max_depth:
            yield from _walk_folder(link, depth + 1, max_depth)


def _walk_folder(folder: str, depth: int, max_depth: int | None) -> Iterator[str]:
    if depth > MAX_FOLDER_DEPTH:
        raise ValueError(f"its index pages go over {MAX_FOLDER_DEPTH} folders deep")
    try:
        with naming(folder):
            _, links = with_retries(lambda: _read_links(folder))
    except FileNotFoundError:
        yield folder  # a dead link, which reading it will report
    else:
        yield from _walk(links, depth, max_depth)


def _glob(address: str) -> Iterator[str]:
    """Yield the links that match a glob, starting at the last folder before its first `*`."""
    before_star = address[: address.index("*")]
    folder = before_star[: before_star.rindex("/") + 1]
    pattern = unquote(address.removeprefix(folder))
    matches = glob_matcher(pattern)
    final_url, links = with_retries(lambda: _read_links(folder))
    folder_depth = urlsplit(final_url).path.count("/")
    for link in _walk(links, depth=0, max_depth=None if "**" in pattern else pattern.count("/")):
        path_in_folder = urlsplit(link).path.split("/", folder_depth)[-1]
        if matches(unquote(path_in_folder)):
            yield link


def list_files(url: str) -> Iterator[RemoteInfo]:
    """Describe the file at a URL, or name each one that its index pages lead to."""
    is_glob = "*" in urlsplit(url).path
    try:
        response = with_retries(lambda: _probe_file(url))
    except OSError:
        if not is_glob:
            raise
        response = None
    if response and not _is_index(response):
        is_page = "html" in response.raw.headers.get("Content-Type", "")
        if not (is_glob and is_page):  # some servers answer any path with a page
            yield response.as_reply(url).info
            return
    if is_glob:
        links = _glob(url.partition("?")[0])
    else:
        links = _walk(with_retries(lambda: _read_links(url))[1], depth=0)
    for link in links:
        yield RemoteInfo(url=link)


def check_writable(url: str) -> None:
    """Try a PUT beside the file, under a condition that cannot hold.

    If the server writes that empty file anyway, it is deleted. A signed URL passes untried: its
    signature is for one name, so a trial would risk the file.
    """
    if is_signed(url):
        return
    parts = urlsplit(url)
    name = f".gpuvivid-{secrets.token_hex(8)}"
    probe = parts._replace(path=f"{parts.path.rpartition('/')[0]}/{name}").geturl()
    response = send("PUT", probe, {"If-Match": f'"{name}"'})
    if response.raw.status == 412:
        response.close()
        return
    response.checked("the server refuses PUT").close()
    send("DELETE", probe).close()  # the server ignored the condition


def put(path: Path, url: str, check: VersionCheck | None) -> None:
    """Write a file with PUT."""
    headers = {}
    if check:
        current = check()
        if current is None:
            headers["If-None-Match"] = "*"
        elif current.version and not current.version.startswith("W/"):
            headers["If-Match"] = current.version
    send("PUT", url, headers, body=path).checked("the server refuses PUT").close()
