"""Objects in Google Cloud Storage, through its JSON API with gcsfs's settings and credentials."""

import json
import mimetypes
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import quote, urlencode

from gcsfs.core import GCSFileSystem

from gpuvivid.media.remote.connections import Response, send
from gpuvivid.media.remote.prefixes import list_keys
from gpuvivid.media.remote.retries import request_error, with_retries
from gpuvivid.media.remote.store import (
    ByteRange,
    PerProcess,
    RemoteInfo,
    Reply,
    VersionCheck,
    bucket_and_key,
    fsspec_options,
    stamp,
)


@PerProcess
def client() -> GCSFileSystem:
    """Find the endpoint and the credentials as gcsfs does. It makes no request for files."""
    options = fsspec_options("gcs", "gs")
    return GCSFileSystem(**options, asynchronous=True, skip_instance_cache=True)


def _with_credentials(headers: dict[str, str]) -> dict[str, str]:
    """Add the credentials to `headers`, refreshing them if need be, and return a tidied copy."""
    system = client()
    try:
        system.credentials.apply(headers)
    except Exception as error:  # google-auth, requests and gcsfs each have their own
        cause = f"Google's credentials could not be refreshed: {type(error).__name__}"
        raise request_error(cause, is_transient=True) from None
    return {name.title(): value for name, value in headers.items()}


def _request(
    method: str,
    route: str,
    query: dict[str, str],
    headers: dict[str, str] | None = None,
    body: Path | None = None,
) -> Response:
    system = client()
    if payer := system.requester_pays:
        query = query | {"userProject": payer if isinstance(payer, str) else system.project}
    address = system.base.removesuffix("/storage/v1/") + route
    if query:
        address += "?" + urlencode(query, quote_via=quote)
    response = send(method, address, _with_credentials(headers or {}), body)
    if response.raw.status not in (400, 404):
        return response.checked()
    message = response.read_page().lower()
    if b"requester pays" in message:
        return response.checked("the requester pays; set FSSPEC_GS_REQUESTER_PAYS to your project")
    is_bucket_route = route.endswith("/o")  # a listing or an upload, so no object can be missing
    if b"bucket does not exist" in message or is_bucket_route:
        return response.checked("no such bucket" if response.raw.status == 404 else "")
    return response.checked()


def _route(url: str) -> str:
    bucket, key = bucket_and_key(url)
    if not key:
        raise ValueError("the URL names a bucket, not a file")
    return f"/storage/v1/b/{bucket}/o/{quote(key, safe='')}"


def _described(url: str, fields: dict[str, str]) -> RemoteInfo:
    updated = datetime.fromisoformat(fields["updated"]) if "updated" in fields else None
    return RemoteInfo(
        url=url,
        size=int(fields.get("size", 0)),
        mtime_ns=stamp(updated, fields.get("etag") or fields.get("md5Hash")),
        version=fields.get("generation"),
    )


def get(url: str, part: ByteRange | None) -> Reply:
    """Ask for some or all of an object's bytes."""
    headers = {"Range": part.header} if part else {}
    response = _request("GET", "/download" + _route(url), {"alt": "media"}, headers)
    reply = response.as_reply(url)
    version = response.raw.headers.get("x-goog-generation", reply.info.version)
    return replace(reply, info=reply.info._replace(mtime_ns=None, version=version))


def has_mtime_in_replies(url: str) -> bool:
    """Say that a download does not carry the time of update that listings give."""
    return False


def _get_json(route: str, query: dict[str, str]) -> dict[str, Any]:
    page = _request("GET", route, query).read_page()
    try:
        return dict(json.loads(page))
    except (ValueError, TypeError):
        raise request_error("the reply is not a JSON object", is_transient=True) from None


def stat(url: str) -> RemoteInfo:
    """Describe one object."""
    return _described(url, _get_json(_route(url), {}))


def _list_prefix(prefix: str, is_recursive: bool) -> Iterator[RemoteInfo]:
    bucket, key = bucket_and_key(prefix)
    root = prefix.removesuffix(key)
    query = {"prefix": key}
    if not is_recursive:
        query["delimiter"] = "/"
    while True:
        page = with_retries(partial(_get_json, f"/storage/v1/b/{bucket}/o", query))
        for fields in page.get("items", ()):
            yield _described(root + fields["name"], fields)
        if not page.get("nextPageToken"):
            return
        query["pageToken"] = page["nextPageToken"]


def list_files(url: str) -> Iterator[RemoteInfo]:
    """Describe the object at a URL, or each one in a folder or a glob, a page at a time."""
    return list_keys(url, bucket_and_key(url)[1], stat, _list_prefix)


def _upload(
    url: str, query: dict[str, str], headers: dict[str, str], body: Path | None
) -> Response:
    bucket, key = bucket_and_key(url)
    route = f"/upload/storage/v1/b/{bucket}/o"
    response = _request("POST", route, query | {"name": key}, headers, body)
    response.close()
    return response


def check_writable(url: str) -> None:
    """Start a resumable upload, which needs the right to write, and cancel it."""
    response = _upload(url, {"uploadType": "resumable"}, headers={}, body=None)
    if session := response.raw.headers.get("Location"):
        send("DELETE", session, {"Content-Length": "0"}).close()


def put(path: Path, url: str, check: VersionCheck | None) -> None:
    """Write an object."""
    query = {"uploadType": "media"}
    if check:
        current = check()
        if current is None:
            query["ifGenerationMatch"] = "0"  # only if there is no such object
        elif current.version:
            query["ifGenerationMatch"] = current.version
    kind = mimetypes.guess_type(path.name)[0] or "application/octet-stream"
    _upload(url, query, {"Content-Type": kind}, path)
