"""Receives the body of a reply, within limits of size and time."""

import tempfile
import time
from collections.abc import Callable, Iterator
from typing import IO

from gpuvivid.errors import MediaError
from gpuvivid.media.remote.retries import report_activity, request_error

MAX_UNSTATED_BYTES = 1 << 30
"""For a body whose length the server does not state, or that it compresses."""
MAX_UNSTATED_SECONDS = 600.0
MAX_RANGELESS_BYTES = 1 << 35
"""For a file that has to be copied whole, because its server has no ranges."""
MIN_BYTES_PER_PERIOD = 1 << 16
PERIOD_SECONDS = 30.0
_MAX_BYTES_IN_MEMORY = 1 << 23


def receive(
    read: Callable[[], bytes], length: int | None, limit: int | None = None
) -> Iterator[bytes]:
    """Yield a body's chunks. It must have `length` bytes or, without one, at most `limit`.

    Each chunk is reported to the activity callback. A body that arrives too slowly raises.
    """
    limit = limit or MAX_UNSTATED_BYTES
    started = period_started = time.monotonic()
    received = received_before_period = 0
    while chunk := read():
        report_activity()
        received += len(chunk)
        now = time.monotonic()
        if length is not None and received > length:
            raise request_error("the server sent more bytes than it announced")
        if length is None and received > limit:
            raise MediaError(f"the server sent over {limit:,} bytes, the limit for such a reply")
        if length is None and now - started > MAX_UNSTATED_SECONDS:
            raise request_error(f"the reply had not ended after {MAX_UNSTATED_SECONDS:g} seconds")
        if now - period_started > PERIOD_SECONDS:
            if received - received_before_period < MIN_BYTES_PER_PERIOD:
                raise request_error(
                    f"the server sent under {MIN_BYTES_PER_PERIOD:,} bytes "
                    f"in {PERIOD_SECONDS:g} seconds"
                )
            period_started = now
            received_before_period = received
        yield chunk
    if length is not None and received < length:
        cause = f"the reply ended after {received:,} of {length:,} bytes"
        raise request_error(cause, is_transient=True)


def spool(read: Callable[[], bytes], length: int | None) -> IO[bytes]:
    """Copy a whole body into memory or, if it is large, into a file with no name."""
    if length is not None and length > MAX_RANGELESS_BYTES:
        raise MediaError(
            f"it has {length:,} bytes; the limit is {MAX_RANGELESS_BYTES:,} "
            "when the server has no ranges. Download it first"
        )
    copy = tempfile.SpooledTemporaryFile(_MAX_BYTES_IN_MEMORY)  # noqa: SIM115
    try:
        for chunk in receive(read, length):
            copy.write(chunk)
    except BaseException:
        copy.close()
        raise
    copy.seek(0)
    return copy
