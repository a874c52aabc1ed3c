"""Small datasets, and ways to disturb the processes that score them."""

import os
import signal
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

from PIL import Image

import gpuvivid as gv
from gpuvivid.dataset.workers import worker
from gpuvivid.engine.choice import get_backend


def swatch(path, level):
    """An image whose mean vividness is level / 255."""
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Image.new("RGB", (8, 8), (level, 0, 0)).save(path, "png")


def swatches(folder, count):
    for n in range(count):
        swatch(f"{folder}/{n:03}.png", n + 1)


def rows_of(path):
    return gv.read_results(path).to_pylist()


def levels(rows):
    return {
        row["path"]: row["vividness_mean"] and round(255 * row["vividness_mean"]) for row in rows
    }


_HOOK = """
import sys
if "gpuvivid" in " ".join(sys.orig_argv):
    import os, signal, time
    from gpuvivid.dataset.workers import worker
    original = worker.score_source

    def score_source(source, options, backend, progress):
        name = os.path.basename(source.path)
        with open(LOG, "a") as log:
            print(name, os.getpid(), os.getppid(), backend.threads, file=log)
        BODY
        return original(source, options, backend, progress)

    worker.score_source = score_source
"""


def hook_workers(monkeypatch, folder, body="pass"):
    """Makes workers log each file and run `body` before it. Returns a reader of that log."""
    hooks, log = folder / ".hooks", folder / ".log"
    hooks.mkdir()
    log.touch()
    (hooks / "sitecustomize.py").write_text(
        _HOOK.replace("LOG", repr(str(log))).replace("BODY", body.replace("\n", "\n        "))
    )
    monkeypatch.syspath_prepend(hooks)
    monkeypatch.setenv("PYTHONPATH", str(hooks), prepend=os.pathsep)
    return lambda: [line.split() for line in log.read_text().splitlines()]


def start(*arguments, **options):
    # A background job ignores SIGINT, and so would its children. A handler is not inherited.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        return subprocess.Popen(
            [sys.executable, "-m", "gpuvivid", *map(str, arguments)],
            stderr=subprocess.PIPE,
            text=True,
            **options,
        )
    finally:
        signal.signal(signal.SIGINT, before)


def wait_for(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.01)


class _PoolInThisProcess:
    def __init__(self, queue, assignment, execution):
        self.assignment = assignment

    def step(self, queue, wait):
        """Score what is waiting, last first, as workers of different speeds may."""
        entries = list(iter(queue.take, None))[::-1]
        return [(entry, self.score(entry)) for entry in entries]

    def score(self, entry):
        opener = partial(worker._open_unless_stored, entry)
        return worker._score(entry, opener, self.assignment, get_backend(None), lambda: None)

    def close(self):
        pass


def score_in_this_process(monkeypatch):
    """Make dataset runs start no workers, for tests that make very many small runs."""
    monkeypatch.setattr("gpuvivid.dataset.execution._start_pool", _PoolInThisProcess)
