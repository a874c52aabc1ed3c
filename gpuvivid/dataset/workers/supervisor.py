"""Keeps local workers busy, and replaces those that crash or stop making progress."""

import selectors
import signal
import subprocess
import time
from collections import deque
from collections.abc import Collection
from contextlib import suppress

from gpuvivid.dataset.results.pages import Outcome, failure_outcome
from gpuvivid.dataset.sources.entry import Entry, Failure
from gpuvivid.dataset.sources.locators import staged_bytes, url_of
from gpuvivid.dataset.workers.channel import Channel
from gpuvivid.dataset.workers.launching import launch
from gpuvivid.dataset.workers.queue import Finished, WorkQueue
from gpuvivid.dataset.workers.worker import FETCHED_AHEAD, Assignment, DeviceFaultError
from gpuvivid.errors import BackendError, warn

_START_SECONDS = 300.0
_TICK_SECONDS = 0.25
_LONGEST_SLEEP_SECONDS = 0.1
_BACKLOG_SECONDS = 0.4
"""A worker is sent about this much work ahead, so that it never waits."""
_LONGEST_BACKLOG = 256
"""With more, the answers sent during one sleep would overfill the socket, and stall the worker."""
_MAX_BATCH_BYTES = 1 << 26
_STOP_SECONDS = 5


class Worker:
    """A supervisor's end of a worker process."""

    def __init__(self, assignment: Assignment, may_fork: bool) -> None:
        self.process, connection = launch(may_fork)
        connection.setblocking(False)
        self.channel = Channel(connection)
        self.backlog: deque[Entry] = deque()
        """What it was sent and has not finished, starting with what it is scoring."""
        self.has_started = False
        self.last_message_at = time.monotonic()
        self.seconds_per_entry = _BACKLOG_SECONDS
        self.send(assignment)

    def send(self, message: object) -> None:
        with suppress(ConnectionError):  # its death shows when it is next read
            self.channel.send(message)

    def flush(self) -> None:
        with suppress(ConnectionError):
            self.channel.flush()

    def stop(self) -> None:
        self.process.kill()
        self.channel.connection.close()
        with suppress(subprocess.TimeoutExpired):  # stuck in the kernel, as on a dead mount
            self.process.wait(_STOP_SECONDS)


def _wait_for_any(workers: Collection[Worker]) -> None:
    """Wait up to a tick for a worker to send a message, or to read what it is being sent."""
    if not workers:
        return
    # Waking once for many files takes less of the workers' cores than waking for each.
    if not any(worker.channel.unsent for worker in workers):
        # Sleep for a quarter of the work that the least busy worker has beyond two entries.
        slack = min(w.seconds_per_entry * (len(w.backlog) - 2) / 4 for w in workers)
        time.sleep(min(max(slack, 0), _LONGEST_SLEEP_SECONDS))
    with selectors.DefaultSelector() as selector:
        for worker in workers:
            events = selectors.EVENT_READ
            if worker.channel.unsent:
                events |= selectors.EVENT_WRITE
            selector.register(worker.channel.connection, events)
        selector.select(_TICK_SECONDS)


class Supervisor:
    """A pool of one worker for each assignment, each started when there is work for it."""

    def __init__(
        self, assignments: list[Assignment], hang_seconds: float, may_fork: bool = False
    ) -> None:
        self._assignments = assignments
        self._hang_seconds = hang_seconds
        self._may_fork = may_fork
        self._workers: dict[int, Worker] = {}
        self._requeued: deque[Entry] = deque()
        self._crashed_once: set[str] = set()
        self._warned: set[str] = set()
        self._failed_starts = 0
        self._last_step_at = time.monotonic()

    def close(self) -> None:
        for worker in self._workers.values():
            worker.process.kill()
        while self._workers:
            self._workers.popitem()[1].stop()

    def step(self, queue: WorkQueue, wait: bool) -> list[Finished]:
        """Hand entries out, and return those that are done. With `wait`, wait briefly for some."""
        self._hand_out(queue)
        busy = {slot: worker for slot, worker in self._workers.items() if worker.backlog}
        if wait:
            _wait_for_any(busy.values())
        absence = time.monotonic() - self._last_step_at
        if absence > 4 * _TICK_SECONDS:  # this process was suspended, or busy listing
            for worker in busy.values():
                worker.last_message_at += absence
        self._last_step_at = time.monotonic()
        finished = [done for slot in busy for done in self._read_messages(slot)]
        if not wait:  # the caller may be away for a while
            self._hand_out(queue)
        return finished

    def _wanted_backlog(self, worker: Worker | None, left: int) -> int:
        """Return how many entries a worker should hold, when `left` are not yet scored."""
        share = max(left // (2 * len(self._assignments)), 1)  # the last files are spread evenly
        if worker is None:
            return min(2, share)
        wanted = min(int(_BACKLOG_SECONDS / worker.seconds_per_entry) + 1, _LONGEST_BACKLOG, share)
        if worker.backlog and url_of(worker.backlog[-1].locator):
            return min(max(wanted, FETCHED_AHEAD // 2), share + 1)
        return wanted

    def _hand_out(self, queue: WorkQueue) -> None:
        held = sum(len(worker.backlog) for worker in self._workers.values())
        left = queue.count + len(self._requeued) + held
        for slot, assignment in enumerate(self._assignments):
            worker = self._workers.get(slot)
            room = self._wanted_backlog(worker, left) - (len(worker.backlog) if worker else 0)
            batch: list[Entry] = []
            size = 0
            while len(batch) < room and size < _MAX_BATCH_BYTES:
                entry = self._requeued.popleft() if self._requeued else queue.take()
                if entry is None:
                    break
                batch.append(entry)
                size += staged_bytes(entry.locator)
            if batch:
                worker = self._workers[slot] = worker or Worker(assignment, self._may_fork)
                if not worker.backlog:
                    worker.last_message_at = time.monotonic()
                worker.backlog.extend(batch)
                worker.send(batch)

    def _read_messages(self, slot: int) -> list[Finished]:
        """Return what a worker has finished. Pass its warnings on, and handle a crash or hang."""
        worker = self._workers[slot]
        worker.flush()
        try:
            messages = worker.channel.receive()
        except (EOFError, OSError):
            return self._handle_dead_worker(slot)
        if not messages:
            timeout = self._hang_seconds if worker.has_started else _START_SECONDS
            has_hung = time.monotonic() - worker.last_message_at > timeout
            return self._handle_dead_worker(slot, has_hung=True) if has_hung else []
        worker.last_message_at = time.monotonic()
        worker.has_started = True
        self._failed_starts = 0
        finished = []
        seconds = 0.0
        for message in messages:
            if isinstance(message, tuple):
                elapsed, row, frames = message
                seconds += elapsed
                finished.append(Finished(worker.backlog.popleft(), Outcome(row, frames)))
            elif isinstance(message, DeviceFaultError):
                return finished + self._handle_dead_worker(slot, cause=str(message))
            elif isinstance(message, BackendError):
                raise message
            elif isinstance(message, str) and message not in self._warned:
                self._warned.add(message)
                warn(message)
        if finished:  # one quick file does not yet mean that the rest are
            floor = worker.seconds_per_entry / (1 + len(finished))
            worker.seconds_per_entry = max(seconds / len(finished), floor, 1e-4)
        return finished

    def _handle_dead_worker(
        self, slot: int, has_hung: bool = False, cause: str = ""
    ) -> list[Finished]:
        """Stop a crashed or hung worker, and requeue or fail the entry that it was scoring.

        A crash is retried once, since its cause may lie outside the file.
        """
        worker = self._workers.pop(slot)
        worker.stop()
        code = worker.process.returncode or 0
        ending = signal.strsignal(-code) if code < 0 else f"exit status {code}"
        if not worker.has_started:
            self._failed_starts += 1
            if self._failed_starts > 2 * len(self._assignments):
                raise BackendError(
                    f"workers cannot start ({ending}); set GPUVIVID_DEBUG=1 to see why"
                )
            self._requeued.extend(worker.backlog)
            return []
        entry = worker.backlog.popleft()
        self._requeued.extend(worker.backlog)
        if has_hung:
            cause = f"decoding made no progress for {self._hang_seconds:g} s"
        elif entry.source_id not in self._crashed_once:
            self._crashed_once.add(entry.source_id)
            self._requeued.append(entry)
            return []
        failure = Failure(cause or f"the decoder crashed ({ending})", is_transient=True)
        root = self._assignments[slot].root
        return [Finished(entry, failure_outcome(entry, failure, entry.version, root))]
