"""Which failures are retried, how long is waited, and how activity is reported meanwhile."""

import errno
import random
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from email.utils import mktime_tz, parsedate_tz
from typing import TypeVar

from gpuvivid.media.urls import public_url, without_secrets

MAX_ATTEMPTS = 5
FIRST_RETRY_SECONDS = 0.25
MAX_RETRY_AFTER_SECONDS = 300.0
"""The longest that one request waits, over all its attempts, because a server asked it to."""
TIMEOUT_SECONDS = 30.0
_TRANSIENT_STATUSES = (408, 425, 429)
_NOT_IMPLEMENTED = 501

_Result = TypeVar("_Result")
_activity_callback: Callable[[], None] | None = None


class RequestError(OSError):
    """A request failed for a reason that may pass."""

    status = 0
    is_transient = False
    """Whether it may pass within seconds, so that the request is retried."""
    retry_after = 0.0


def request_error(cause: str, is_transient: bool = False) -> RequestError:
    """Build the error for a failed request, with any secret taken out of `cause`."""
    error = RequestError(errno.EIO, f"the request failed ({without_secrets(cause)})")
    error.is_transient = is_transient
    return error


def missing_error() -> FileNotFoundError:
    """Build the error for a file that the server says is not there."""
    return FileNotFoundError(errno.ENOENT, "No such file or directory")


def changed_error() -> OSError:
    """Build the error for a file that was replaced between two requests."""
    return OSError(errno.EIO, "the file changed while it was being read")


def status_error(status: int, retry_after: str | None = None, detail: str = "") -> RequestError:
    """Build the error for an HTTP status, given the reply's Retry-After header."""
    cause = f"HTTP status {status}"
    if detail not in ("", str(status)):
        cause += f": {detail}"
    is_outage = status >= 500 and status != _NOT_IMPLEMENTED
    error = request_error(cause, is_transient=is_outage or status in _TRANSIENT_STATUSES)
    error.status = status
    error.retry_after = _seconds_to_wait(retry_after or "")
    return error


def _seconds_to_wait(retry_after: str) -> float:
    """Read a Retry-After header, which is a date or a number of seconds. Return 0 otherwise."""
    with suppress(ValueError, OverflowError):
        if date := parsedate_tz(retry_after):
            return max(0.0, mktime_tz(date) - time.time())
        return max(0.0, float(retry_after))
    return 0.0


def set_activity_callback(callback: Callable[[], None] | None) -> None:
    """Have `callback` called, from any thread, as bytes move and while a retry waits."""
    global _activity_callback
    _activity_callback = callback


def report_activity() -> None:
    """Tell the activity callback that a transfer is alive."""
    if callback := _activity_callback:
        callback()


def _wait(seconds: float) -> None:
    deadline = time.monotonic() + seconds
    while (left := deadline - time.monotonic()) > 0:
        report_activity()
        time.sleep(min(left, 1.0))


def with_retries(request: Callable[[], _Result]) -> _Result:
    """Call `request`, retrying transient errors with exponential backoff or as the server asks."""
    asked_seconds = 0.0
    for attempt in range(MAX_ATTEMPTS - 1):
        try:
            return request()
        except RequestError as error:
            if not error.is_transient:
                raise
            asked_seconds += error.retry_after
            if asked_seconds > MAX_RETRY_AFTER_SECONDS:
                raise request_error(
                    f"HTTP status {error.status}: the server asks for a wait of over "
                    f"{MAX_RETRY_AFTER_SECONDS:.0f} seconds; try again later"
                ) from None
            backoff = FIRST_RETRY_SECONDS * 2**attempt * random.uniform(0.7, 1.3)
            _wait(error.retry_after + backoff)
    return request()  # the last attempt, whose error is the caller's


@contextmanager
def naming(url: str) -> Iterator[None]:
    """Add the URL's public name to any `OSError` that the block raises."""
    try:
        yield
    except OSError as error:
        if error.filename is None and error.strerror:
            error.filename = public_url(url)
        raise
