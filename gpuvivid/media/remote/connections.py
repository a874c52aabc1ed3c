"""HTTP requests over pooled connections, with redirects, proxies and credentials."""

import base64
import netrc
import os
import re
import ssl
import string
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from http.client import HTTPException
from pathlib import Path
from typing import Any
from urllib.parse import SplitResult, quote, unquote, urljoin, urlsplit
from urllib.request import getproxies, proxy_bypass

import urllib3
from urllib3.connection import HTTPConnection, HTTPSConnection

from gpuvivid.media.remote.bodies import receive
from gpuvivid.media.remote.retries import (
    TIMEOUT_SECONDS,
    RequestError,
    missing_error,
    report_activity,
    request_error,
    status_error,
)
from gpuvivid.media.remote.store import (
    CHUNK_BYTES,
    PerProcess,
    RemoteInfo,
    Reply,
    parse_content_range,
    stamp,
)
from gpuvivid.version import __version__

MAX_REDIRECTS = 10
MAX_PAGE_BYTES = 1 << 28
"""For an index page, or one page of a listing."""
_REDIRECTS = (301, 302, 303, 307, 308)
_COMPRESSIONS = frozenset(("gzip", "x-gzip", "deflate", "br", "zstd", "compress"))
_MAX_DRAINED_BYTES = 1 << 14
_CONNECTIONS_PER_HOST = 32
_HOSTS_KEPT = 32
_HEADERS = {"Accept": "*/*", "Accept-Encoding": "identity", "User-Agent": f"gpuvivid/{__version__}"}
_FAILURES = (urllib3.exceptions.HTTPError, HTTPException, OSError)
_TARGET = ":target"


class _VerbatimConnection(HTTPConnection):
    """Sends the path and query as they are written, since a signature covers their spelling.

    urllib3's pools respell them, so they come here beside the headers.
    """

    def request(self, method: str, url: str, *_: Any, **options: Any) -> None:
        headers = dict(options.pop("headers"))
        target = headers.pop(_TARGET)
        if not url.startswith("/"):  # a proxy is sent the whole URL
            origin = "/".join(url.split("/")[:3])
            target = origin + target
        super().request(method, target, headers=headers, **options)


class _VerbatimSecureConnection(_VerbatimConnection, HTTPSConnection):
    pass


def _connection_error(error: Exception) -> RequestError:
    """Describe a failed connection. Only the system's own words are sure to hold no secret."""
    cause: BaseException = error
    while inner := cause.__cause__ or cause.__context__:
        if isinstance(cause, OSError):
            break
        cause = inner
    text = type(cause).__name__
    if isinstance(cause, OSError):
        text += f": {cause.strerror or cause}"
    return request_error(text, is_transient="CertVerification" not in text)


@dataclass(frozen=True)
class Response:
    """A response whose body has not been read yet."""

    url: str
    """Where the redirects led."""
    raw: urllib3.BaseHTTPResponse
    redirects: tuple[Mapping[str, str], ...]
    """The headers of each redirect on the way."""

    @property
    def compressions(self) -> frozenset[str]:
        """The compressions that the Content-Encoding header names."""
        names = self.raw.headers.get("Content-Encoding", "").lower().replace(",", " ").split()
        return _COMPRESSIONS.intersection(names)

    def read(self) -> bytes:
        """Return the next bytes to arrive, decompressed, and none at the end."""
        try:
            return self.raw.read1(CHUNK_BYTES, decode_content=True)
        except _FAILURES as error:
            raise _connection_error(error) from None

    def read_page(self) -> bytes:
        """Return the whole body of a listing or a message, and close the response."""
        try:
            return b"".join(receive(self.read, length=None, limit=MAX_PAGE_BYTES))
        finally:
            self.close()

    def close(self) -> None:
        """Give the connection back if little is left of the body, and otherwise drop it."""
        left = self.raw.length_remaining
        if left is not None and left <= _MAX_DRAINED_BYTES:
            with suppress(*_FAILURES):
                self.raw.read1(_MAX_DRAINED_BYTES)
        self.raw.close()
        self.raw.release_conn()

    def checked(self, detail: str = "") -> "Response":
        """Return the response if it succeeded. Otherwise close it and raise.

        A 404 or 410 raises FileNotFoundError, unless there is a `detail`: a cause for the message,
        which says that something other than the file is at fault.
        """
        status = self.raw.status
        if 200 <= status < 300:
            return self
        self.close()
        if status in (404, 410) and not detail:
            raise missing_error()
        raise status_error(status, self.raw.headers.get("Retry-After"), detail)

    def as_reply(self, url: str) -> Reply:
        """Describe a successful response to a request for the file at `url`."""
        headers = self.raw.headers
        is_partial = self.raw.status == 206
        part = size = None
        if unknown := self.compressions.difference(self.raw.CONTENT_DECODERS):
            self.close()
            raise request_error(f"the server sent it compressed with {min(unknown)}")
        if self.compressions:
            pass  # lengths and ranges then count compressed bytes
        elif is_partial:
            part, size = parse_content_range(headers.get("Content-Range"))
        elif re.fullmatch(r"[0-9]{1,19}", length := headers.get("Content-Length", "").strip()):
            size = None if "Transfer-Encoding" in headers else int(length)
        tag = headers.get("ETag")
        mtime_ns = stamp(headers.get("Last-Modified"), tag)
        info = RemoteInfo(url=url, size=size, mtime_ns=mtime_ns, version=tag)
        return Reply(info=info, is_partial=is_partial, part=part, read=self.read, close=self.close)


def _basic_authorization(user: str, password: str) -> str:
    return "Basic " + base64.b64encode(f"{user}:{password}".encode()).decode()


@lru_cache(maxsize=256)
def _netrc_authorization(host: str) -> str | None:
    with suppress(OSError, ValueError, netrc.NetrcParseError):
        if entry := netrc.netrc(os.environ.get("NETRC")).authenticators(host):
            return _basic_authorization(entry[0], entry[2] or "")
    return None


def _authorization(parts: SplitResult) -> str | None:
    """Return the Authorization header for a URL's own user or, without one, from .netrc."""
    if parts.username is None:
        return _netrc_authorization(parts.hostname)
    return _basic_authorization(unquote(parts.username), unquote(parts.password or ""))


class _Pools:
    """The connection pools of one process: direct, and through each proxy of the environment."""

    def __init__(self) -> None:
        self._managers: dict[str | None, urllib3.PoolManager] = {}
        self.proxy_for = lru_cache(maxsize=256)(self._find_proxy)

    @staticmethod
    def _find_proxy(scheme: str, host: str) -> str | None:
        proxy = getproxies().get(scheme)
        if not proxy or proxy_bypass(host):
            return None
        return proxy if "://" in proxy else f"http://{proxy}"

    def manager_for(self, scheme: str, host: str) -> urllib3.PoolManager:
        proxy = self.proxy_for(scheme, host)
        if proxy not in self._managers:
            self._managers[proxy] = self._new_manager(proxy)
        return self._managers[proxy]

    @staticmethod
    def _new_manager(proxy: str | None) -> urllib3.PoolManager:
        options: dict[str, Any] = {
            "num_pools": _HOSTS_KEPT,
            "maxsize": _CONNECTIONS_PER_HOST,
            "blocksize": CHUNK_BYTES,
            "timeout": TIMEOUT_SECONDS,
        }
        if proxy is None:
            manager = urllib3.PoolManager(**options)
        else:
            authorization = _authorization(urlsplit(proxy))
            headers = {"Proxy-Authorization": authorization} if authorization else {}
            manager = urllib3.ProxyManager(proxy, proxy_headers=headers, **options)
        manager.pool_classes_by_scheme = {"http": _Pool, "https": _SecurePool}
        return manager


class _Pool(urllib3.HTTPConnectionPool):
    ConnectionCls = _VerbatimConnection


@PerProcess
def tls_context() -> ssl.SSLContext:
    """Load the system's certificates once. Doing so for each connection takes milliseconds."""
    context = urllib3.util.create_urllib3_context()
    context.load_default_certs()
    return context


class _SecurePool(urllib3.HTTPSConnectionPool):
    ConnectionCls = _VerbatimSecureConnection

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options, ssl_context=tls_context())


pools = PerProcess(_Pools)


def _split_valid_url(url: str) -> SplitResult:
    with suppress(ValueError):
        parts = urlsplit(url)
        if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0:
            urllib3.util.parse_url(_origin(parts))  # raises for a host that urllib3 refuses
            return parts._replace(path=parts.path or "/")
    raise ValueError("the URL, or one that it redirects to, is not a valid http or https URL")


def _origin(parts: SplitResult) -> str:
    return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}"


def _chunks_of(path: Path) -> Iterator[bytes]:
    with open(path, "rb") as file:
        while chunk := file.read(CHUNK_BYTES):
            report_activity()
            yield chunk


def _send_once(
    method: str, parts: SplitResult, headers: dict[str, str], body: Path | None
) -> urllib3.BaseHTTPResponse:
    target = parts.path
    if parts.query:
        target += f"?{parts.query}"
    target = quote(target, safe=string.punctuation, errors="surrogateescape")
    headers = _HEADERS | headers | {_TARGET: re.sub(r"%(?![0-9a-fA-F]{2})", "%25", target)}
    if "Authorization" not in headers and (authorization := _authorization(parts)):
        headers["Authorization"] = authorization
    if body is not None:
        headers["Content-Length"] = str(body.stat().st_size)
    try:
        return (
            pools()
            .manager_for(parts.scheme, parts.netloc.rpartition("@")[2])
            .urlopen(
                method,
                _origin(parts) + "/",  # _VerbatimConnection takes the real path from the headers
                headers=headers,
                body=None if body is None else _chunks_of(body),
                redirect=False,
                retries=False,
                preload_content=False,
            )
        )
    except _FAILURES as error:
        raise _connection_error(error) from None


def send(
    method: str, url: str, headers: Mapping[str, str] | None = None, body: Path | None = None
) -> Response:
    """Send a request and follow its redirects. Credentials are not passed to another origin."""
    sent_headers = dict(headers or {})
    redirects: list[Mapping[str, str]] = []
    parts = _split_valid_url(url)
    while True:
        raw = _send_once(method, parts, sent_headers, body)
        response = Response(url=parts.geturl(), raw=raw, redirects=tuple(redirects))
        may_follow = method in ("GET", "HEAD") or raw.status != 303
        if raw.status not in _REDIRECTS or "Location" not in raw.headers or not may_follow:
            return response
        response.close()
        redirects.append(raw.headers)
        if len(redirects) > MAX_REDIRECTS:
            raise request_error(f"it redirects over {MAX_REDIRECTS} times")
        # http.client reads a header's bytes as Latin-1.
        location = quote(raw.headers["Location"], safe=string.punctuation, encoding="latin-1")
        previous = parts
        parts = _split_valid_url(urljoin(response.url, location))
        if _origin(parts) != _origin(previous):
            sent_headers.pop("Authorization", None)
        elif parts.username is None:  # the same origin keeps the URL's user and password
            parts = parts._replace(netloc=previous.netloc)
