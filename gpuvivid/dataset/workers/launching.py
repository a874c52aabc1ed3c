"""Starts worker processes."""

import gc
import os
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from gpuvivid.dataset.workers.worker import serve


class Forked:
    """A forked process, with the part of Popen's interface that a supervisor uses."""

    def __init__(self, pid: int) -> None:
        self.pid = pid
        self.returncode: int | None = None

    def kill(self) -> None:
        if self.returncode is None:
            os.kill(self.pid, signal.SIGKILL)

    def wait(self, timeout: float) -> None:
        deadline = time.monotonic() + timeout
        while self.returncode is None and time.monotonic() < deadline:
            pid, status = os.waitpid(self.pid, os.WNOHANG)
            self.returncode = os.waitstatus_to_exitcode(status) if pid else None
            time.sleep(0 if pid else 0.001)


def can_fork() -> bool:
    """Tell whether forking is safe. Neither threads nor CUDA survive a fork."""
    tasks = "/proc/self/task"
    return "cupy" not in sys.modules and os.path.isdir(tasks) and len(os.listdir(tasks)) == 1


def _fork(theirs: socket.socket) -> Forked:
    gc.freeze()  # the child must never finalise the parent's journal
    if pid := os.fork():
        return Forked(pid)
    try:
        os.setsid()
        null = os.open(os.devnull, os.O_RDWR)
        own = theirs.fileno()
        for descriptor in (0, 1) if os.environ.get("GPUVIVID_DEBUG") else (0, 1, 2):
            os.dup2(null, descriptor)
        os.closerange(3, own)
        os.closerange(own + 1, os.sysconf("SC_OPEN_MAX"))
        serve(own)
    finally:
        os._exit(1)


class Launched(NamedTuple):
    """A worker process, and the supervisor's end of its socket."""

    process: "subprocess.Popen[bytes] | Forked"
    connection: socket.socket


_spares: list[Launched] = []
"""Workers that `forked_early` started, and that no supervisor has taken yet."""


@contextmanager
def forked_early(count: int) -> Iterator[None]:
    """Fork workers now, before this process starts threads. `launch` gives these first."""
    _spares.extend([launch(may_fork=True) for _ in range(count)])
    try:
        yield
    finally:
        while _spares:
            process, connection = _spares.pop()
            process.kill()
            process.wait(5)
            connection.close()


def launch(may_fork: bool) -> Launched:
    """Start a worker, or take one that was forked early."""
    if _spares:
        return _spares.pop()
    ours, theirs = socket.socketpair()
    with theirs:
        if may_fork and can_fork():
            return Launched(process=_fork(theirs), connection=ours)
        program = f"from gpuvivid.dataset.workers.worker import serve; serve({theirs.fileno()})"
        paths = os.pathsep.join(os.path.abspath(path) for path in sys.path)
        process = subprocess.Popen(
            [sys.executable, "-P", "-c", program],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=None if os.environ.get("GPUVIVID_DEBUG") else subprocess.DEVNULL,
            env={**os.environ, "PYTHONPATH": paths, "OPENBLAS_NUM_THREADS": "1"},
            pass_fds=[theirs.fileno()],
            start_new_session=True,  # Ctrl-C is the run's to handle
        )
        return Launched(process=process, connection=ours)
