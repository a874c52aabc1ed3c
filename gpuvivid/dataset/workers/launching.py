"""Starts worker processes. It imports little, so that one can start before NumPy has loaded."""

import os
import socket
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager

Launched = tuple["subprocess.Popen[bytes]", socket.socket]

_spares: list[Launched] = []


def launch() -> Launched:
    """A worker that waits for its assignment, and our end of its connection."""
    if _spares:
        return _spares.pop()
    ours, theirs = socket.socketpair()
    # A new interpreter, not a fork: CUDA does not survive one, and no script is imported again.
    program = "from gpuvivid.dataset.workers.worker import main; main()"
    paths = os.pathsep.join(os.path.abspath(path) for path in sys.path)
    with theirs:
        process = subprocess.Popen(
            [sys.executable, "-P", "-c", program, str(theirs.fileno())],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=None if os.environ.get("GPUVIVID_DEBUG") else subprocess.DEVNULL,
            env={**os.environ, "PYTHONPATH": paths, "OPENBLAS_NUM_THREADS": "1"},
            pass_fds=[theirs.fileno()],
            start_new_session=True,  # Ctrl-C is the run's to handle
        )
    return process, ours


@contextmanager
def head_start() -> Iterator[None]:
    """Start the first worker now, to load while this process does. It is stopped if unused."""
    _spares.append(launch())
    try:
        yield
    finally:
        while _spares:
            process, connection = _spares.pop()
            process.kill()
            process.wait()
            connection.close()
