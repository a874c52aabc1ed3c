"""Keeps local workers busy, and replaces those that crash or stop making progress."""

import select
import signal
import subprocess
import time
from collections import deque
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress

from gpuvivid.dataset.results.journal import Finished
from gpuvivid.dataset.sources.item import Item
from gpuvivid.dataset.sources.opening import is_remote
from gpuvivid.dataset.workers.channel import Channel
from gpuvivid.dataset.workers.launching import launch
from gpuvivid.dataset.workers.worker import FETCHED_AHEAD, Assignment, DeviceFaultError, failure
from gpuvivid.errors import BackendError, warn

_START_SECONDS = 300.0
_TICK_SECONDS, _LONGEST_NAP = 0.25, 0.1
_QUEUE_SECONDS, _DEEPEST_QUEUE, _QUEUE_BYTES = 0.4, 256, 1 << 25
"""A worker is sent about this much work ahead, so that it never waits."""


class Worker:
    def __init__(self, job: Assignment, may_fork: bool) -> None:
        self.process, ours = launch(may_fork)
        ours.setblocking(False)
        self.channel, self.descriptor = Channel(ours), ours.fileno()
        self.items: deque[Item] = deque()
        self.has_started, self.heard = False, time.monotonic()
        self.pace = _QUEUE_SECONDS
        """The seconds that its recent files took."""
        self.send(job)

    def send(self, message: object = None) -> None:
        with suppress(ConnectionError):  # its death shows when it is next read
            self.channel.flush() if message is None else self.channel.send(message)

    def stop(self) -> None:
        self.process.kill()
        self.channel.connection.close()
        with suppress(subprocess.TimeoutExpired):  # stuck in the kernel, as on a dead mount
            self.process.wait(5)


def _speaking(workers: Collection[Worker]) -> dict[int, int]:
    """Wait up to a tick for descriptors that are ready."""
    poll = select.poll()
    for worker in workers:
        poll.register(
            worker.descriptor, select.POLLIN | select.POLLOUT * bool(worker.channel.unsent)
        )
    # Waking once for many files takes less of the workers' cores than waking for each.
    if not any(worker.channel.unsent for worker in workers):
        slack = min((w.pace * (len(w.items) - 2) / 4 for w in workers), default=0)
        time.sleep(min(max(slack, 0), _LONGEST_NAP))
    return dict(poll.poll(1000 * _TICK_SECONDS))


class Supervisor:
    def __init__(self, jobs: list[Assignment], hang_seconds: float, may_fork: bool = False) -> None:
        """One worker for each job, started when there is work for it."""
        self._jobs, self._hang_seconds, self._may_fork = jobs, hang_seconds, may_fork
        self._workers: dict[int, Worker] = {}
        self._returned: deque[Item] = deque()
        self._crashed: set[tuple[object, ...]] = set()
        self._warned: set[str] = set()
        self._failed_starts = 0

    def close(self) -> None:
        for worker in self._workers.values():
            worker.process.kill()
        while self._workers:
            self._workers.popitem()[1].stop()

    def run(self, items: Iterable[Item], count: int) -> Iterator[list[Finished]]:
        """The items that have finished, with their outcomes, several times a second."""
        fresh = iter(items)
        while count:
            self._hand_out(fresh, count)
            busy = {slot: worker for slot, worker in self._workers.items() if worker.items}
            asked = time.monotonic()
            ready = _speaking(busy.values())
            if time.monotonic() - asked > 4 * _TICK_SECONDS:  # this process was suspended
                for worker in busy.values():
                    worker.heard = time.monotonic()
            finished: list[Finished] = []
            for slot, worker in busy.items():
                is_silent = time.monotonic() - worker.heard > (
                    self._hang_seconds if worker.has_started else _START_SECONDS
                )
                if worker.descriptor in ready or is_silent:
                    finished += self._hear(slot, is_silent)
            count -= len(finished)
            yield finished

    def _hand_out(self, fresh: Iterator[Item], left: int) -> None:
        share = max(left // (2 * len(self._jobs)), 1)  # the last files are spread evenly
        for slot, job in enumerate(self._jobs):
            worker = self._workers.get(slot)
            held = len(worker.items) if worker else 0
            depth = min(
                int(_QUEUE_SECONDS / worker.pace) + 1 if worker else 2, _DEEPEST_QUEUE, share
            )
            if worker and worker.items and is_remote(worker.items[-1]):
                depth = min(max(depth, FETCHED_AHEAD // 2), share + 1)
            batch: list[Item] = []
            size = len(worker.channel.unsent) if worker else 0
            while held + len(batch) < depth and size < _QUEUE_BYTES:
                item = self._returned.popleft() if self._returned else next(fresh, None)
                if item is None:
                    break
                batch.append(item)
                size += (
                    len(item.source.member) if item.source and item.source.packing == "bytes" else 0
                )
            if batch:
                worker = self._workers[slot] = worker or Worker(job, self._may_fork)
                worker.heard = worker.heard if held else time.monotonic()
                worker.items.extend(batch)
                worker.send(list(map(tuple, batch)))

    def _hear(self, slot: int, is_silent: bool) -> list[Finished]:
        worker, finished, seconds = self._workers[slot], [], 0.0
        worker.send()
        try:
            messages = worker.channel.receive()
        except (EOFError, OSError):
            return self._bury(slot, hung=False)
        if not messages:
            return self._bury(slot, hung=True) if is_silent else []
        worker.heard, worker.has_started, self._failed_starts = time.monotonic(), True, 0
        for message in messages:
            if isinstance(message, tuple):
                seconds += message[0]
                finished.append((worker.items.popleft(), message[1]))
            elif isinstance(message, DeviceFaultError):
                return finished + self._bury(slot, hung=False, cause=str(message))
            elif isinstance(message, BackendError):
                raise message
            elif message and message not in self._warned:
                self._warned.add(message)
                warn(message)
        if finished:  # one quick file does not yet mean that the rest are
            worker.pace = max(seconds / len(finished), worker.pace / (1 + len(finished)), 1e-4)
        return finished

    def _bury(self, slot: int, hung: bool, cause: str = "") -> list[Finished]:
        """Blame its current file. A crash gets a second try, since it may have another cause."""
        worker, job = self._workers.pop(slot), self._jobs[slot]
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
            return []
        item = worker.items.popleft()
        self._returned.extend(worker.items)
        if hung:
            return [
                (
                    item,
                    failure(item, job, f"decoding made no progress for {self._hang_seconds:g} s"),
                )
            ]
        if (mark := (item.name, item.start, item.end)) in self._crashed:
            return [(item, failure(item, job, cause or f"the decoder crashed ({ending})"))]
        self._crashed.add(mark)
        self._returned.append(item)
        return []
