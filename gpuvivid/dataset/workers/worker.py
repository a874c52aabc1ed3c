"""A process that scores the files it is sent, so that a decoder's crash or hang costs one row."""

import ctypes
import json
import os
import pickle
import signal
import sys
import time
import warnings
from collections.abc import Callable
from multiprocessing.connection import Connection
from typing import NamedTuple

import numpy as np

from gpuvivid.dataset.results.columns import row_of
from gpuvivid.dataset.results.journal import Outcome
from gpuvivid.dataset.results.settings import Settings
from gpuvivid.dataset.sources.item import Item
from gpuvivid.engine.backend import Backend
from gpuvivid.engine.choice import get_backend
from gpuvivid.errors import BackendError, GpuvividWarning
from gpuvivid.files.options import FileOptions
from gpuvivid.files.scoring import cause_of, score_source

WORKERS_PER_GPU = 8
"""Each holds a CUDA context of a few hundred MB."""
_HEARTBEAT_SECONDS = 0.2
_SET_PARENT_DEATH_SIGNAL = 1


class Assignment(NamedTuple):
    """What every file of a run is scored with."""

    settings: Settings
    backend: str | None
    threads: int = 1
    device: int = 0
    per_frame: bool = False


def failure(message: str, status: str = "error") -> Outcome:
    message = message.encode(errors="backslashreplace").decode()
    return Outcome(json.dumps({"status": status, "message": message, "frames": 0}))


def _score(
    item: Item, job: Assignment, options: FileOptions, backend: Backend, beat: Callable[[], None]
) -> Outcome:
    if item.fault:
        return failure(item.fault)
    try:
        result = score_source(item.source, options.for_segment(item.start, item.end), backend, beat)
    except (OSError, ValueError, MemoryError) as error:
        return failure(cause_of(error), "skipped" if item.is_stray(error) else "error")
    except Exception as error:
        return failure(f"an unexpected {type(error).__name__}: {error}")
    frames = None
    if job.per_frame:
        columns = result.times, *(score.per_frame for score in result.scores.values())
        frames = np.column_stack(columns).astype("<f8").tobytes()
    return Outcome(json.dumps(row_of(result, job.settings.histograms)), frames)


def serve(connection: Connection) -> None:
    """Sends (seconds, Outcome) for an item, None for progress, text to warn, or a BackendError."""
    job: Assignment = connection.recv()
    last_beat = 0.0

    def beat() -> None:
        nonlocal last_beat
        if time.monotonic() - last_beat > _HEARTBEAT_SECONDS:
            last_beat = time.monotonic()
            connection.send(None)

    warnings.simplefilter("ignore")
    warnings.simplefilter("default", GpuvividWarning)
    warnings.showwarning = lambda message, *_, **__: connection.send(str(message))
    try:
        backend = get_backend(job.backend, job.threads)
    except BackendError as error:
        connection.send(error)
        return
    if backend.name == "cuda":
        backend.xp.cuda.Device(job.device).use()
    options = job.settings.options
    beat()
    while True:
        item, began = connection.recv(), time.monotonic()
        outcome = _score(item, job, options, backend, beat)
        connection.send_bytes(pickle.dumps((time.monotonic() - began, outcome)))


def main() -> None:
    if sys.platform == "linux":  # a hung worker must not outlive a killed run
        ctypes.CDLL(None).prctl(_SET_PARENT_DEATH_SIGNAL, signal.SIGKILL)
    try:
        serve(Connection(int(sys.argv[1])))
    except (EOFError, ConnectionError):
        os._exit(0)
