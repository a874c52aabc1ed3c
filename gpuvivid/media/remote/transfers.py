"""Brings whole files, such as manifests and results, to and from a store."""

import errno
import hashlib
import os
import re
import shutil
from contextlib import closing
from enum import Enum
from pathlib import Path

from gpuvivid import atomic
from gpuvivid.media.remote.remote_file import MAX_REQUEST_BYTES, RemoteFile
from gpuvivid.media.remote.retries import RequestError, naming, with_retries
from gpuvivid.media.remote.store import RemoteInfo, store_for
from gpuvivid.media.urls import format_2_field, public_url, unsigned_url

_PRECONDITION_FAILED = 412


class _Replacing(Enum):
    ANYTHING = "anything"


def _cache_key(url: str) -> str:
    """Name a URL as release 0.2 did, unless that dropped something that tells files apart."""
    identity = unsigned_url(url)
    address, question_mark, query = identity.partition("?")
    if not question_mark:
        return identity
    fields = [format_2_field(field) for field in query.split("&")]
    return f"{address}?{'&'.join(fields)}" if all(fields) else identity


def cached_path(url: str) -> Path:
    """Return where this machine keeps its copy of a remote table, and an output's journal.

    It creates the folder, but not the file.
    """
    home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    folder = home / "gpuvivid" / hashlib.sha256(os.fsencode(_cache_key(url))).hexdigest()[:16]
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    if url.lower().startswith("http"):
        url = public_url(url).partition("?")[0]
    name = re.sub(r"[?\\]", "_", url.rstrip("/").rpartition("/")[2])
    return folder / (name if name.strip(".") else "table")


def download(url: str) -> Path:
    """Copy a file to its `cached_path`, whole or not at all, and return that path."""
    with naming(url), closing(RemoteFile(url)) as file:
        path = cached_path(url)
        if file.size > shutil.disk_usage(path.parent).free:
            raise OSError(errno.ENOSPC, f"its {file.size:,} bytes do not fit in {path.parent}")
        with atomic.replacing(path) as partial, open(partial, "wb") as copy:
            for position in range(0, file.size, MAX_REQUEST_BYTES):
                copy.write(file.read_at(position, MAX_REQUEST_BYTES))
    return path


def check_writable(url: str) -> None:
    """Refuse an output that cannot be written, without changing it."""
    if url.partition("?")[0].endswith("/") or url.count("/") < 3:
        raise ValueError(f"{public_url(url)} is a folder; name a file to write")
    with naming(url):
        try:
            with_retries(lambda: store_for(url).check_writable(url))
        except OSError as error:
            raise OSError(errno.EIO, f"cannot be written: {error.strerror}") from None


def upload(
    path: Path, url: str, replacing: RemoteInfo | _Replacing | None = _Replacing.ANYTHING
) -> None:
    """Write a local file to a URL.

    By default it replaces whatever is there. Otherwise `replacing` is what `stat` said of the file
    that is there, or None if there must be none. If something else is there by now, a `ValueError`
    says so and nothing is written.
    """
    conflict = ValueError(
        f"another run wrote {public_url(url)} while this one was working, so it was left as it is. "
        "Run the command again, or name another output"
    )

    def check_unchanged() -> RemoteInfo | None:
        try:
            current = store_for(url).stat(url)
        except FileNotFoundError:
            if replacing is not None:
                raise conflict from None
            return None
        if not isinstance(replacing, RemoteInfo):
            raise conflict
        if (current.size, current.mtime_ns) != (replacing.size, replacing.mtime_ns):
            raise conflict
        return current

    condition = None if replacing is _Replacing.ANYTHING else check_unchanged
    with naming(url):
        try:
            with_retries(lambda: store_for(url).put(path, url, condition))
        except RequestError as error:
            if error.status == _PRECONDITION_FAILED:
                raise conflict from None
            raise
