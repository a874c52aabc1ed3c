"""Finds out which files a URL names."""

from collections.abc import Iterator

from gpuvivid.media.remote.retries import naming, with_retries
from gpuvivid.media.remote.store import RemoteInfo, store_for


def stat(url: str) -> RemoteInfo:
    """Describe one file, without downloading it."""
    with naming(url):
        return with_retries(lambda: store_for(url).stat(url))


def list_files(url: str) -> Iterator[RemoteInfo]:
    """Yield the file at a URL, or each file under a folder, a glob or an index page, in order.

    Hidden files are included. Links from index pages have no size and no time.
    """
    with naming(url):
        yield from store_for(url).list_files(url)
