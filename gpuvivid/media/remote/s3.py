"""Objects in S3 and in stores that speak its protocol, through botocore with s3fs's settings."""

import mimetypes
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import botocore.session
import urllib3
from botocore import UNSIGNED, exceptions
from botocore.config import Config

from gpuvivid.media.remote.prefixes import list_keys
from gpuvivid.media.remote.retries import (
    TIMEOUT_SECONDS,
    RequestError,
    missing_error,
    report_activity,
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
    bucket_and_key,
    fsspec_options,
    parse_content_range,
    stamp,
)

PART_BYTES = 1 << 25
"""A larger file is uploaded in parts."""
_MAX_PARTS = 10_000
_READ_BYTES = 1 << 16
_CONNECTIONS = 32
_CLIENT_ARGUMENTS = {
    "key": "aws_access_key_id",
    "username": "aws_access_key_id",
    "secret": "aws_secret_access_key",
    "password": "aws_secret_access_key",
    "token": "aws_session_token",
    "endpoint_url": "endpoint_url",
    "use_ssl": "use_ssl",
}
"""botocore's name for each of s3fs's options."""
_TRANSIENT_CODES = ("RequestTimeout", "SlowDown", "ConditionalRequestConflict")
_CONNECTION_FAILURES = (
    exceptions.ConnectionError,
    exceptions.HTTPClientError,
    exceptions.IncompleteReadError,
    urllib3.exceptions.HTTPError,
)

_Fields = dict[str, Any]
"""The parameters or the result of a call, which botocore builds from JSON models."""


@contextmanager
def _translating_errors() -> Iterator[None]:
    try:
        yield
    except exceptions.ClientError as error:
        code = error.response.get("Error", {}).get("Code", "")
        metadata = error.response.get("ResponseMetadata", {})
        if code in ("NoSuchKey", "404"):
            raise missing_error() from None
        retry_after = metadata.get("HTTPHeaders", {}).get("retry-after")
        failure = status_error(metadata.get("HTTPStatusCode", 0), retry_after, code)
        if code in _TRANSIENT_CODES:
            failure.is_transient = True
        raise failure from None
    except exceptions.NoCredentialsError:
        raise request_error(
            "no AWS credentials were found; for a public bucket, set FSSPEC_S3_ANON=true"
        ) from None
    except _CONNECTION_FAILURES as error:
        raise request_error(f"{type(error).__name__}: {error}", is_transient=True) from None
    except exceptions.BotoCoreError as error:
        raise request_error(f"{type(error).__name__}: {error}") from None


class _Client:
    def __init__(self) -> None:
        options = fsspec_options("s3")
        config = {
            "connect_timeout": TIMEOUT_SECONDS,
            "read_timeout": TIMEOUT_SECONDS,
            "max_pool_connections": _CONNECTIONS,
            "retries": {"total_max_attempts": 1},
        } | options.get("config_kwargs", {})
        if options.get("anon"):
            config["signature_version"] = UNSIGNED
        arguments = {new: options[old] for old, new in _CLIENT_ARGUMENTS.items() if old in options}
        arguments |= options.get("client_kwargs", {})
        session = botocore.session.Session(profile=options.get("profile"))
        self._client = session.create_client("s3", config=Config(**config), **arguments)
        self._extras = dict(options.get("s3_additional_kwargs", {}))
        if options.get("requester_pays"):
            self._extras["RequestPayer"] = "requester"

    def call(self, method: str, **parameters: object) -> _Fields:
        """Call an operation, with those of the user's extra parameters that it takes."""
        meta = self._client.meta
        operation = meta.service_model.operation_model(meta.method_to_api_mapping[method])
        extras = {k: v for k, v in self._extras.items() if k in operation.input_shape.members}
        with _translating_errors():
            result: _Fields = getattr(self._client, method)(**(extras | parameters))
        return result


client = PerProcess(_Client)


def _call(method: str, url: str, **parameters: object) -> _Fields:
    bucket, key = bucket_and_key(url)
    if not key:
        raise ValueError("the URL names a bucket, not a file")
    return client().call(method, Bucket=bucket, Key=key, **parameters)


def _described(url: str, size: int | None, fields: _Fields) -> RemoteInfo:
    tag = fields.get("ETag")
    return RemoteInfo(
        url=url, size=size, mtime_ns=stamp(fields.get("LastModified"), tag), version=tag
    )


def get(url: str, part: ByteRange | None) -> Reply:
    """Ask for some or all of an object's bytes, as they are stored."""
    fields = _call("get_object", url, Range=part.header) if part else _call("get_object", url)
    body = fields["Body"]
    is_partial = fields["ResponseMetadata"]["HTTPStatusCode"] == 206
    if is_partial:
        part, size = parse_content_range(fields.get("ContentRange"))
    else:
        part = None
        size = fields.get("ContentLength")

    def read() -> bytes:
        with _translating_errors():
            chunk: bytes = body.read(_READ_BYTES)
        return chunk

    info = _described(url, size, fields)
    return Reply(info=info, is_partial=is_partial, part=part, read=read, close=body.close)


def has_mtime_in_replies(url: str) -> bool:
    """Say that every reply carries the object's time and ETag."""
    return True


def stat(url: str) -> RemoteInfo:
    """Describe one object."""
    try:
        fields = _call("head_object", url)
    except FileNotFoundError:
        # A reply to HEAD has no body, so it cannot say whether the key or the bucket is missing.
        reply = get(url, ByteRange(start=0, stop=1))
        reply.close()
        return reply.info
    return _described(url, fields["ContentLength"], fields)


def _list_prefix(prefix: str, is_recursive: bool) -> Iterator[RemoteInfo]:
    bucket, key = bucket_and_key(prefix)
    root = prefix.removesuffix(key)
    parameters = {"Bucket": bucket, "Prefix": key}
    if not is_recursive:
        parameters["Delimiter"] = "/"
    while True:
        page = with_retries(partial(client().call, "list_objects_v2", **parameters))
        for fields in page.get("Contents", ()):
            yield _described(root + fields["Key"], fields["Size"], fields)
        if not page.get("IsTruncated"):
            return
        parameters["ContinuationToken"] = page["NextContinuationToken"]


def list_files(url: str) -> Iterator[RemoteInfo]:
    """Describe the object at a URL, or each one in a folder or a glob, a page at a time."""
    return list_keys(url, bucket_and_key(url)[1], stat, _list_prefix)


def check_writable(url: str) -> None:
    """Start an upload in parts, which needs the right to write, and cancel it."""
    upload_id = _call("create_multipart_upload", url)["UploadId"]
    _cancel(url, upload_id)


def _cancel(url: str, upload_id: str) -> None:
    with suppress(OSError):  # the right to write does not include the right to cancel
        with_retries(lambda: _call("abort_multipart_upload", url, UploadId=upload_id))


def _commit(method: str, url: str, check: VersionCheck | None, **parameters: object) -> None:
    """Make the call that replaces the object, on condition that it is the one checked.

    A store that has no conditional writes is asked again without the condition.
    """
    condition = {}
    if check:
        current = check()
        if current is None:
            condition["IfNoneMatch"] = "*"
        elif current.version:
            condition["IfMatch"] = current.version
    try:
        _call(method, url, **parameters, **condition)
    except FileNotFoundError:  # it was deleted after the check
        raise status_error(412) from None
    except RequestError as error:
        if error.status != 501 or not condition:
            raise
        _call(method, url, **parameters)  # this store has no conditional writes


def put(path: Path, url: str, check: VersionCheck | None) -> None:
    """Write an object."""
    kind = mimetypes.guess_type(path.name)[0] or "application/octet-stream"
    size = path.stat().st_size
    if size <= PART_BYTES:
        _commit("put_object", url, check, Body=path.read_bytes(), ContentType=kind)
        return
    upload_id = _call("create_multipart_upload", url, ContentType=kind)["UploadId"]
    try:
        parts: list[_Fields] = []
        with open(path, "rb") as file:
            while data := file.read(max(PART_BYTES, size // _MAX_PARTS + 1)):
                report_activity()
                number = len(parts) + 1
                send = partial(
                    _call, "upload_part", url, UploadId=upload_id, PartNumber=number, Body=data
                )
                parts.append({"PartNumber": number, "ETag": with_retries(send)["ETag"]})
        listed = {"Parts": parts}
        _commit("complete_multipart_upload", url, check, UploadId=upload_id, MultipartUpload=listed)
    except BaseException:
        _cancel(url, upload_id)
        raise
