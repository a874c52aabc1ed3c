"""A process that scores the entries it is sent, so that a decoder's crash or hang costs one row."""

import ctypes
import gc
import itertools
import os
import select
import signal
import socket
import sys
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np

from gpuvivid.dataset.results.pages import Outcome, failure_outcome, make_outcome
from gpuvivid.dataset.results.result_columns import row_of
from gpuvivid.dataset.results.settings import Settings
from gpuvivid.dataset.sources.entry import Entry, Failure, Version
from gpuvivid.dataset.sources.locators import FileLocator, url_of
from gpuvivid.dataset.workers.channel import Channel
from gpuvivid.engine.backend import Backend
from gpuvivid.engine.choice import Auto, get_backend
from gpuvivid.engine.devices import is_device_fault
from gpuvivid.errors import BackendError, GpuvividWarning
from gpuvivid.files.score_file import check_nvdec, score_source
from gpuvivid.media.source import SourceFile
from gpuvivid.media.urls import is_url
from gpuvivid.tables.columns import keep_pandas_out

if TYPE_CHECKING:
    from concurrent.futures import ThreadPoolExecutor

WORKERS_PER_GPU = 8
"""Each holds a CUDA context of a few hundred MB."""
FETCHED_AHEAD = 8
"""How many remote files a worker fetches while it scores the one before them."""
_HEARTBEAT_SECONDS = 0.2
_OBJECTS_BETWEEN_COLLECTIONS = 700
"""Python's usual number, and not the parent's: a worker's garbage may hold pictures."""
_PR_SET_PDEATHSIG = 1
_M_TRIM_THRESHOLD = -1
_M_MMAP_THRESHOLD = -3

_Opener = Callable[[], SourceFile | None]


class DeviceFaultError(Exception):
    """The worker's CUDA context has a sticky error, so it must be replaced."""


class Assignment(NamedTuple):
    """What every entry of a run is scored with. It is a worker's first message."""

    settings: Settings
    backend: str | None
    threads: int = 1
    device: str | None = None
    """The one GPU that it may see, "" for none, or None to leave that as it is."""
    per_frame: bool = False
    root: str = "."


def _open_unless_stored(entry: Entry) -> SourceFile | None:
    """Open an entry, or return None for a URL that still has the version that is stored."""
    if entry.stored_version and (url := url_of(entry.locator)):
        from gpuvivid.media.remote import stat

        info = stat(url)
        if Version(info.size, info.mtime_ns) == entry.stored_version:
            return None
    return entry.open()


def _score(
    entry: Entry,
    opener: _Opener,
    assignment: Assignment,
    backend: Backend,
    heartbeat: Callable[[], None],
) -> Outcome:
    settings = assignment.settings
    version = entry.version
    try:
        file = opener()
        if file is None:
            return Outcome(row="")
        if isinstance(entry.locator, FileLocator):  # it may have changed since it was listed
            version = Version(file.size, file.mtime_ns or version.mtime_ns)
        result = score_source(
            file, settings.options.for_segment(*entry.segment), backend, heartbeat
        )
    except (OSError, ValueError, MemoryError) as error:
        return failure_outcome(entry, entry.failure_from(error), version, assignment.root)
    except Exception as error:
        if is_device_fault(error):
            raise DeviceFaultError(f"the GPU failed ({error})") from error
        failure = Failure(f"an unexpected {type(error).__name__}: {error}", is_transient=True)
        return failure_outcome(entry, failure, version, assignment.root)
    frames = b""
    if assignment.per_frame:
        columns = result.times, *(score.per_frame for score in result.scores.values())
        frames = np.column_stack(columns).astype("<f8").tobytes()
    values = row_of(result, settings.histograms)
    return make_outcome(entry, values, version, assignment.root, frames)


class _Worker:
    def __init__(self, channel: Channel) -> None:
        self._channel = channel
        self._sending = threading.Lock()  # the threads that fetch report progress too
        self._heartbeat_at = 0.0
        self._messages: deque[object] = deque()
        self._backlog: deque[Entry] = deque()
        self._fetchers: ThreadPoolExecutor | None = None

    def _send(self, message: object) -> None:
        with self._sending:
            self._channel.send(message)

    def _heartbeat(self) -> None:
        """Tell the supervisor, now and then, that work is advancing."""
        if time.monotonic() - self._heartbeat_at > _HEARTBEAT_SECONDS:
            self._heartbeat_at = time.monotonic()
            self._send(None)

    def _receive_entries(self, wanted: int) -> None:
        """Wait for one entry, and take in up to `wanted` if they have come already."""
        while True:
            while self._messages:
                self._backlog.extend(cast(list[Entry], self._messages.popleft()))
            if len(self._backlog) >= wanted:
                return
            if self._backlog and not select.select([self._channel.connection], [], [], 0)[0]:
                return
            self._messages.extend(self._channel.receive())

    def _opener(self, entry: Entry) -> _Opener:
        """Return what opens an entry. For a URL, the fetching begins now."""
        if is_url(entry.name):
            from gpuvivid.media.remote import set_activity_callback

            set_activity_callback(self._heartbeat)
        if not url_of(entry.locator):
            return entry.open
        if self._fetchers is None:
            from concurrent.futures import ThreadPoolExecutor

            self._fetchers = ThreadPoolExecutor(FETCHED_AHEAD)
        return self._fetchers.submit(partial(_open_unless_stored, entry)).result

    def _entries(self) -> Iterator[tuple[Entry, _Opener]]:
        """Yield each entry with its opener, forever. The next few URLs are fetched meanwhile."""
        openers: deque[_Opener] = deque()
        while True:
            ahead = FETCHED_AHEAD if self._fetchers else 1
            self._receive_entries(ahead)
            openers.extend(map(self._opener, itertools.islice(self._backlog, len(openers), ahead)))
            yield self._backlog.popleft(), openers.popleft()

    def work(self) -> None:
        """Score entries until the supervisor goes, or the back end fails.

        It sends (seconds, row, frames) for an entry, None for progress, text to warn, or an error.
        """
        while not self._messages:
            self._messages.extend(self._channel.receive())
        assignment = cast(Assignment, self._messages.popleft())
        warnings.simplefilter("ignore")
        warnings.simplefilter("default", GpuvividWarning)
        warnings.showwarning = lambda message, *_, **__: self._send(str(message))
        try:
            backend = _backend_for(assignment)
            self._heartbeat()
            for entry, opener in self._entries():
                began = time.monotonic()
                outcome = _score(entry, opener, assignment, backend, self._heartbeat)
                self._send((time.monotonic() - began, *outcome))  # a plain tuple pickles quickly
        except (BackendError, DeviceFaultError) as error:
            self._send(error)


def _backend_for(assignment: Assignment) -> Backend:
    """Return a worker's back end, after hiding from this process the GPUs not assigned to it."""
    if assignment.device is not None:
        os.environ["CUDA_VISIBLE_DEVICES"] = assignment.device
    sees_no_gpu = assignment.device == ""
    name = "auto" if sees_no_gpu and assignment.backend == "cuda" else assignment.backend
    backend = get_backend(name, assignment.threads)
    cpu = backend.cpu if isinstance(backend, Auto) else backend
    if hasattr(cpu, "spare_color_tables"):
        cpu.spare_color_tables = {}
    if sees_no_gpu:
        return cpu
    check_nvdec(assignment.settings.options.nvdec, backend)
    return backend


def serve(descriptor: int) -> None:
    """Be a worker on this socket, and then end the process."""
    keep_pandas_out()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    if sys.platform == "linux":
        libc = ctypes.CDLL(None)
        libc.prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)  # a hung one must not outlive the run
        if hasattr(libc, "mallopt"):  # or each picture's memory is mapped and zeroed afresh
            libc.mallopt(_M_MMAP_THRESHOLD, 1 << 25)
            libc.mallopt(_M_TRIM_THRESHOLD, 1 << 26)
    with suppress(EOFError, ConnectionError):
        _Worker(Channel(socket.socket(fileno=descriptor))).work()
    os._exit(0)
