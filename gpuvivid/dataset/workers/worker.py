"""A process that scores the files it is sent, so that a decoder's crash or hang costs one row."""

import ctypes
import itertools
import json
import os
import signal
import socket
import sys
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gpuvivid.dataset.results.columns import row_of
from gpuvivid.dataset.results.journal import Outcome
from gpuvivid.dataset.results.settings import Settings
from gpuvivid.dataset.sources.item import Item, extension_of
from gpuvivid.dataset.sources.opening import is_remote, open_item
from gpuvivid.dataset.workers.channel import Channel
from gpuvivid.engine.backend import Backend
from gpuvivid.engine.choice import Auto, get_backend
from gpuvivid.engine.devices import is_device_fault
from gpuvivid.errors import BackendError, GpuvividWarning
from gpuvivid.files.scoring import cause_of, check_nvdec, score_source
from gpuvivid.media.source import SourceFile, UnknownFormatError
from gpuvivid.media.urls import without_secrets
from gpuvivid.tables.columns import keep_pandas_out
from gpuvivid.tables.reading import Row
from gpuvivid.version import __version__

WORKERS_PER_GPU = 8
"""Each holds a CUDA context of a few hundred MB."""
FETCHED_AHEAD = 8
_HEARTBEAT_SECONDS = 0.2
_SET_PARENT_DEATH_SIGNAL = 1
_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3


class DeviceFaultError(Exception):
    """The worker's CUDA context is spoilt, so it must be replaced."""


class Assignment(NamedTuple):
    """What every file of a run is scored with."""

    settings: Settings
    backend: str | None
    threads: int = 1
    device: str | None = None
    """The one GPU that it may see, "" for none, or None to leave that as it is."""
    per_frame: bool = False
    root: str = "."


def _outcome(item: Item, job: Assignment, row: Row, frames: bytes | None = None) -> Outcome:
    place = {"path": item.name, "start": item.start, "end": item.end, "root": job.root}
    stamp = {"size": item.size, "mtime_ns": item.mtime_ns, "gpuvivid_version": __version__}
    return json.dumps(
        {k: v for k, v in (row | place | stamp).items() if v is not None}, separators=(",", ":")
    ), frames


def failure(item: Item, job: Assignment, message: str, status: str = "error") -> Outcome:
    message = without_secrets(message).encode(errors="backslashreplace").decode()
    return _outcome(item, job, {"status": status, "message": message, "frames": 0})


def _score(
    item: Item,
    opening: Callable[[], SourceFile],
    job: Assignment,
    backend: Backend,
    beat: Callable[[], None],
) -> Outcome:
    try:
        options = job.settings.options.for_segment(item.start, item.end)
        result = score_source(opening(), options, backend, beat)
    except (OSError, ValueError, MemoryError) as error:
        is_table = isinstance(error, UnknownFormatError) and extension_of(item.name) in (
            "csv",
            "tsv",
            "txt",
            "json",
            "jsonl",
            "gz",
        )
        advice = "; if it lists files, pass it with --manifest" * (is_table and item.named)
        return failure(
            item, job, cause_of(error) + advice, "skipped" if item.is_stray(error) else "error"
        )
    except Exception as error:
        if is_device_fault(error):
            raise DeviceFaultError(f"the GPU failed ({error})") from error
        return failure(item, job, f"an unexpected {type(error).__name__}: {error}")
    frames = None
    if job.per_frame:
        columns = result.times, *(score.per_frame for score in result.scores.values())
        frames = np.column_stack(columns).astype("<f8").tobytes()
    return _outcome(item, job, row_of(result, job.settings.histograms), frames)


def _items(
    channel: Channel, received: list[Any]
) -> Iterator[tuple[Item, Callable[[], SourceFile]]]:
    """Each item, and what opens it. Remote ones are fetched while those before them are scored."""
    queue = deque(Item(*fields) for batch in received for fields in batch)
    fetching: deque[Any] = deque()
    pool = None
    while True:
        while not queue or (pool and len(queue) <= FETCHED_AHEAD):
            batches = channel.receive(wait=not queue)
            queue.extend(Item(*fields) for batch in batches for fields in batch)
            if queue and not batches:
                break
        if is_remote(queue[0]) or fetching:
            from concurrent.futures import ThreadPoolExecutor

            pool = pool or ThreadPoolExecutor(FETCHED_AHEAD)
            for item in itertools.islice(queue, len(fetching), FETCHED_AHEAD):
                fetching.append(
                    pool.submit(open_item, item).result
                    if is_remote(item)
                    else partial(open_item, item)
                )
        item = queue.popleft()
        yield item, fetching.popleft() if fetching else partial(open_item, item)


def _backend_for(job: Assignment) -> Backend:
    if job.device is not None:
        os.environ["CUDA_VISIBLE_DEVICES"] = job.device
    is_spare = job.device == "" and job.backend == "cuda"
    backend = get_backend("auto" if is_spare else job.backend, job.threads)
    cpu = backend.cpu if isinstance(backend, Auto) else backend
    if hasattr(cpu, "spare_palettes"):
        cpu.spare_palettes = {}
    if job.device == "":
        return cpu
    check_nvdec(job.settings.options.nvdec, backend)
    return backend


def _work(channel: Channel) -> None:
    """Sends (seconds, Outcome) for an item, None for progress, text to warn, or an error."""
    received: list[Any] = []
    while not received:
        received = channel.receive(wait=True)
    job: Assignment = received.pop(0)
    last_beat = 0.0

    def beat() -> None:
        nonlocal last_beat
        if time.monotonic() - last_beat > _HEARTBEAT_SECONDS:
            last_beat = time.monotonic()
            channel.send(None)

    warnings.simplefilter("ignore")
    warnings.simplefilter("default", GpuvividWarning)
    warnings.showwarning = lambda message, *_, **__: channel.send(str(message))
    try:
        backend = _backend_for(job)
    except BackendError as error:
        channel.send(error)
        return
    beat()
    for item, opening in _items(channel, received):
        began = time.monotonic()
        try:
            outcome = _score(item, opening, job, backend, beat)
        except DeviceFaultError as fault:
            channel.send(fault)
            return
        channel.send((time.monotonic() - began, outcome))


def serve(descriptor: int) -> None:
    keep_pandas_out()
    if sys.platform == "linux":
        libc = ctypes.CDLL(None)
        libc.prctl(_SET_PARENT_DEATH_SIGNAL, signal.SIGKILL)  # a hung one must not outlive the run
        if hasattr(libc, "mallopt"):  # or each picture's memory is mapped and zeroed afresh
            libc.mallopt(_MMAP_THRESHOLD, 1 << 25)
            libc.mallopt(_TRIM_THRESHOLD, 1 << 26)
    with suppress(EOFError, ConnectionError):
        _work(Channel(socket.socket(fileno=descriptor)))
    os._exit(0)
