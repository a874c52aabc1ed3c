"""Keeps the coverage data of processes that are stopped with SIGKILL, as a run's workers are.

`make coverage` puts this folder on PYTHONPATH, so every Python process imports it at start-up.
SIGKILL cannot be caught. A parent therefore first sends its child another signal, on which the
child saves its data and kills itself. The parent sees the same exit status either way.
"""

import os
import signal
import time
from contextlib import suppress

import coverage

SAVE_SIGNAL = signal.SIGUSR2
SAVE_SECONDS = 2.0  # a child that hangs outside Python never answers
POLL_SECONDS = 0.005

_kill = os.kill


def _save_and_die(number, frame):
    try:
        if measurement := coverage.Coverage.current():
            measurement.save()
    finally:
        _kill(os.getpid(), signal.SIGKILL)


def _is_running(child):
    """Return whether a child process is running, leaving its exit status to be collected."""
    return os.waitid(os.P_PID, child, os.WEXITED | os.WNOHANG | os.WNOWAIT) is None


def _kill_after_saving(pid, number):
    if number == signal.SIGKILL and pid > 0:
        with suppress(ChildProcessError):  # it is not our child
            if _is_running(pid):
                _kill(pid, SAVE_SIGNAL)
            deadline = time.monotonic() + SAVE_SECONDS
            while _is_running(pid) and time.monotonic() < deadline:
                time.sleep(POLL_SECONDS)
    _kill(pid, number)


coverage.process_startup()
signal.signal(SAVE_SIGNAL, _save_and_die)
os.kill = _kill_after_saving
