"""Keeps local workers busy, and replaces those that crash or stop making progress."""

import pickle
import select
import signal
import subprocess
import time
import warnings
from collections import deque
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from multiprocessing.connection import Connection

from gpuvivid.dataset.results.journal import Outcome
from gpuvivid.dataset.sources.item import Item
from gpuvivid.dataset.workers.launching import launch
from gpuvivid.dataset.workers.worker import Assignment, failure
from gpuvivid.errors import BackendError, GpuvividWarning

Finished = tuple[Item, Outcome]

_START_SECONDS = 300.0
_TICK_SECONDS, _LONGEST_NAP = 0.25, 0.05
_QUICK_SECONDS, _QUEUE_DEPTH = 0.1, 16
"""While files take less than this, a worker is sent several ahead so that it never waits."""


class Worker:
    def __init__(self, job: Assignment) -> None:
        self.process, ours = launch()
        self.descriptor = ours.detach()
        self.connection = Connection(self.descriptor)
        self.items: deque[Item] = deque()
        self.has_started, self.heard = False, time.monotonic()
        self.pace = _QUICK_SECONDS
        """The seconds that its last file took."""
        self.send(job)

    def send(self, message: object) -> None:
        with suppress(ConnectionError):  # its death shows when it is next read
            self.connection.send_bytes(pickle.dumps(message))

    def stop(self) -> None:
        self.process.kill()
        self.connection.close()
        with suppress(subprocess.TimeoutExpired):  # stuck in the kernel, as on a dead mount
            self.process.wait(5)


def _speaking(workers: Collection[Worker]) -> dict[int, int]:
    """Wait up to a tick for descriptors to read. `connection.wait` costs several times as much."""
    poll = select.poll()
    for worker in workers:
        poll.register(worker.descriptor, select.POLLIN)
    if ready := poll.poll(0):
        return dict(ready)
    # Waking once for several files takes less of the workers' cores than waking for each.
    slack = min((worker.pace * (len(worker.items) - 1) / 2 for worker in workers), default=0)
    time.sleep(min(slack, _LONGEST_NAP))
    return dict(poll.poll(1000 * _TICK_SECONDS))


class Supervisor:
    def __init__(self, jobs: list[Assignment], hang_seconds: float) -> None:
        """One worker for each job, started when there is work for it."""
        self._jobs, self._hang_seconds = jobs, hang_seconds
        self._workers: dict[int, Worker] = {}
        self._returned: deque[Item] = deque()
        self._crashed: set[Item] = set()
        self._warned: set[str] = set()
        self._failed_starts = 0

    def close(self) -> None:
        for worker in self._workers.values():
            worker.process.kill()
        while self._workers:
            self._workers.popitem()[1].stop()

    def run(self, items: Iterable[Item], count: int) -> Iterator[Finished | None]:
        """Each item with its outcome as it finishes, and None now and then while none does."""
        fresh = iter(items)
        while count:
            self._hand_out(fresh, count)
            busy = {slot: worker for slot, worker in self._workers.items() if worker.items}
            asked = time.monotonic()
            ready = _speaking(busy.values())
            if time.monotonic() - asked > 4 * _TICK_SECONDS:  # this process was suspended
                for worker in busy.values():
                    worker.heard = time.monotonic()
            for slot, worker in busy.items():
                finished = self._hear(slot) if worker.descriptor in ready else self._check(slot)
                if finished:
                    count -= 1
                    yield finished
            yield None

    def _hand_out(self, fresh: Iterator[Item], left: int) -> None:
        plenty = left > 4 * _QUEUE_DEPTH * len(self._jobs)
        for slot, job in enumerate(self._jobs):
            worker = self._workers.get(slot)
            while not worker or len(worker.items) < (
                _QUEUE_DEPTH if plenty and worker.pace < _QUICK_SECONDS else 1
            ):
                item = self._returned.popleft() if self._returned else next(fresh, None)
                if item is None:
                    return
                worker = self._workers[slot] = worker or Worker(job)
                if not worker.items:
                    worker.heard = time.monotonic()
                worker.items.append(item)
                worker.send(item)

    def _hear(self, slot: int) -> Finished | None:
        worker = self._workers[slot]
        try:
            message = worker.connection.recv()
        except (EOFError, OSError):
            return self._bury(slot, hung=False)
        worker.heard, worker.has_started, self._failed_starts = time.monotonic(), True, 0
        if isinstance(message, BackendError):
            raise message
        if isinstance(message, str) and message not in self._warned:
            self._warned.add(message)
            warnings.warn(message, GpuvividWarning, stacklevel=2)
        if not isinstance(message, tuple):
            return None
        worker.pace, outcome = message
        return worker.items.popleft(), outcome

    def _check(self, slot: int) -> Finished | None:
        worker = self._workers[slot]
        limit = self._hang_seconds if worker.has_started else _START_SECONDS
        is_silent = time.monotonic() - worker.heard > limit and not worker.connection.poll()
        return self._bury(slot, hung=True) if is_silent else None

    def _bury(self, slot: int, hung: bool) -> Finished | None:
        """Blame its current file. A crash gets a second try, since it may have another cause."""
        worker = self._workers.pop(slot)
        worker.stop()
        code = worker.process.returncode or 0
        ending = signal.strsignal(-code) if code < 0 else f"exit status {code}"
        if not worker.has_started:
            self._failed_starts += 1
            if self._failed_starts > 2 * len(self._jobs):
                raise BackendError(
                    f"workers cannot start ({ending}); set GPUVIVID_DEBUG=1 to see why"
                )
            self._returned.extend(worker.items)
            return None
        item = worker.items.popleft()
        self._returned.extend(worker.items)
        if hung:
            return item, failure(f"decoding made no progress for {self._hang_seconds:g} s")
        if item in self._crashed:
            return item, failure(f"the decoder crashed ({ending})")
        self._crashed.add(item)
        self._returned.append(item)
        return None
