"""Files in repositories and buckets of the Hugging Face Hub."""

import hashlib
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote, unquote

from huggingface_hub import HfApi, utils
from huggingface_hub.hf_api import RepoFile

from gpuvivid.media.remote.connections import Response, send
from gpuvivid.media.remote.prefixes import list_keys
from gpuvivid.media.remote.retries import (
    RequestError,
    missing_error,
    request_error,
    status_error,
    with_retries,
)
from gpuvivid.media.remote.store import (
    ByteRange,
    PerProcess,
    RemoteInfo,
    Reply,
    VersionCheck,
    fsspec_options,
    stamp,
)

_URL = re.compile(
    r"(?:(?P<kind>dataset|space|model|kernel|bucket)s/)?+(?P<name>[\w.-]+/[\w.-]+)"
    r"(?:@(?P<revision>refs/convert/[\w.-]+|refs/pr/\d+|[^/]+))?(?:/(?P<path>.*))?",
    re.DOTALL,
)
_NOT_ABOUT_THE_FILE = ("RepoNotFound", "RevisionNotFound", "GatedRepo")


class _Location(NamedTuple):
    kind: str
    name: str
    revision: str
    path: str

    @property
    def is_bucket(self) -> bool:
        return self.kind == "bucket"


def _locate(url: str) -> _Location:
    match = _URL.fullmatch(url.partition("://")[2])
    if not match:
        raise ValueError("a Hub URL is written hf://datasets/OWNER/NAME[@REVISION]/PATH")
    return _Location(
        kind=match["kind"] or "model",
        name=match["name"],
        revision=unquote(match["revision"] or "main"),
        path=match["path"] or "",
    )


class _Client(NamedTuple):
    api: HfApi
    headers: dict[str, str]


@PerProcess
def client() -> _Client:
    """Find the endpoint and the token as huggingface_hub does."""
    options = fsspec_options("hf")
    api = HfApi(endpoint=options.get("endpoint"), token=options.get("token"))
    headers = utils.build_hf_headers(token=api.token)
    return _Client(api=api, headers={name.title(): value for name, value in headers.items()})


@contextmanager
def _translating_errors() -> Iterator[None]:
    try:
        yield
    except Exception as error:  # which HTTP library raises depends on huggingface_hub's version
        response = getattr(error, "response", None)
        if response is None:
            is_transient = type(error).__module__.startswith(("http", "requests"))
            raise request_error(f"{type(error).__name__}: {error}", is_transient) from None
        code = response.headers.get("X-Error-Code", "")
        if code == "EntryNotFound":
            raise missing_error() from None
        retry_after = response.headers.get("Retry-After")
        raise status_error(response.status_code, retry_after, code) from None


def _request_file(method: str, url: str, headers: dict[str, str]) -> Response:
    place = _locate(url)
    root = place.name if place.kind == "model" else f"{place.kind}s/{place.name}"
    route = "resolve" if place.is_bucket else f"resolve/{quote(place.revision, safe='')}"
    address = f"{client().api.endpoint}/{root}/{route}/{quote(place.path)}"
    response = send(method, address, client().headers | headers)
    code = response.raw.headers.get("X-Error-Code", "")
    return response.checked(code if code in _NOT_ABOUT_THE_FILE else "")


def _blob_id(response: Response, size: int | None) -> str | None:
    """Return Git's name for the file, which is what listings give.

    For a file in large-file storage, the Hub sends the SHA-256 of the content, and Git holds a
    pointer that is made from it.
    """
    hops = (*response.redirects, response.raw.headers)
    linked = (hop["X-Linked-Etag"] for hop in hops if "X-Linked-Etag" in hop)
    tag = next(linked, hops[-1].get("ETag", "")).removeprefix("W/").strip('"')
    if not re.fullmatch(r"[0-9a-f]{64}", tag):
        return tag or None
    pointer = f"version https://git-lfs.github.com/spec/v1\noid sha256:{tag}\nsize {size}\n"
    blob = f"blob {len(pointer)}\0{pointer}".encode()
    return hashlib.sha1(blob, usedforsecurity=False).hexdigest()


def _reply(response: Response, url: str) -> Reply:
    reply = response.as_reply(url)
    blob_id = _blob_id(response, reply.info.size)
    return replace(reply, info=reply.info._replace(mtime_ns=stamp(None, blob_id), version=blob_id))


def get(url: str, part: ByteRange | None) -> Reply:
    """Ask for some or all of a file's bytes."""
    return _reply(_request_file("GET", url, {"Range": part.header} if part else {}), url)


def has_mtime_in_replies(url: str) -> bool:
    """Say whether a download carries what listings give. In a bucket, that is a time."""
    return not _locate(url).is_bucket


def stat(url: str) -> RemoteInfo:
    """Describe one file."""
    place = _locate(url)
    if not place.is_bucket:
        response = _request_file("HEAD", url, {})
        response.close()
        return _reply(response, url).info
    api = client().api
    with _translating_errors():
        files = list(api.get_bucket_paths_info(place.name, [place.path]))
    if not files:
        raise missing_error()
    return RemoteInfo(url=url, size=files[0].size, mtime_ns=stamp(files[0].mtime, None))


def _list_folder(root: str, place: _Location, is_recursive: bool) -> list[RemoteInfo]:
    api = client().api
    folder = place.path.rpartition("/")[0] or None
    with _translating_errors():
        if place.is_bucket:
            return [
                RemoteInfo(url=root + file.path, size=file.size, mtime_ns=stamp(file.mtime, None))
                for file in api.list_bucket_tree(place.name, folder, recursive=is_recursive)
                if file.type == "file"
            ]
        entries = api.list_repo_tree(
            place.name,
            folder,
            recursive=is_recursive,
            revision=place.revision,
            repo_type=place.kind,
        )
        return [
            RemoteInfo(
                url=root + file.path,
                size=file.size,
                mtime_ns=stamp(None, file.blob_id),
                version=file.blob_id,
            )
            for file in entries
            if isinstance(file, RepoFile)
        ]


def _list_prefix(prefix: str, is_recursive: bool) -> Iterator[RemoteInfo]:
    """List a whole folder before yielding, since the Hub's pages are not in order of name."""
    place = _locate(prefix)
    root = prefix.removesuffix(place.path)
    files = with_retries(lambda: _list_folder(root, place, is_recursive))
    return iter(sorted(info for info in files if info.url.startswith(prefix)))


def list_files(url: str) -> Iterator[RemoteInfo]:
    """Describe the file at a URL, or each one in a folder or a glob, at the URL's revision."""
    return list_keys(url, _locate(url).path, stat, _list_prefix)


def check_writable(url: str) -> None:
    """Ask the Hub whether the token may write to the repository, or whether the bucket exists."""
    place = _locate(url)
    api = client().api
    with _translating_errors():
        if place.is_bucket:
            api.bucket_info(place.name)
        else:
            api.auth_check(place.name, repo_type=place.kind, write=True)
            api.repo_info(place.name, repo_type=place.kind, revision=place.revision)


def put(path: Path, url: str, check: VersionCheck | None) -> None:
    """Commit a file. With `check`, the commit is made only on top of the one that was checked.

    A bucket has no commits, so there `check` is only called before the write.
    """
    place = _locate(url)
    api = client().api
    parent = None
    if check:
        if not place.is_bucket:
            with _translating_errors():
                repository = api.repo_info(
                    place.name, repo_type=place.kind, revision=place.revision
                )
            parent = repository.sha
        check()
    try:
        with _translating_errors():
            if place.is_bucket:
                api.batch_bucket_files(place.name, add=[(path, place.path)])
            else:
                api.upload_file(
                    path_or_fileobj=path,
                    path_in_repo=place.path,
                    repo_id=place.name,
                    repo_type=place.kind,
                    revision=place.revision,
                    parent_commit=parent,
                )
    except RequestError as error:
        if error.status in (409, 412):  # the other commit may have been to another file
            error.is_transient = True
            error.status = 409  # `upload` would report a 412 as a conflict over this file
        raise
