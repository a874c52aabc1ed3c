"""Shares a run's entries out among local workers or Ray, while they are still being listed."""

import itertools
import os
import time
from collections.abc import Iterable
from contextlib import AbstractContextManager, ExitStack, closing, nullcontext
from dataclasses import dataclass
from importlib import import_module

from gpuvivid.dataset.planning import Planner
from gpuvivid.dataset.progress import Progress
from gpuvivid.dataset.results.journal import Journal
from gpuvivid.dataset.sources.names import extension_of
from gpuvivid.dataset.workers.launching import can_fork, forked_early
from gpuvivid.dataset.workers.queue import Pool, WorkQueue
from gpuvivid.dataset.workers.supervisor import Supervisor
from gpuvivid.dataset.workers.worker import WORKERS_PER_GPU, Assignment
from gpuvivid.engine.choice import get_backend
from gpuvivid.engine.cores import usable_cores
from gpuvivid.engine.devices import visible_gpus

_LISTING_TURN_SECONDS = 0.02
_HEAD_START_SECONDS = 0.25
"""Most listings end within this, and then the work can be shared out knowing all of it."""
_LONGEST_HEAD_START_SECONDS = 5.0
_HEAD_START_ENTRIES = 2000
_WRITING_MODULES = ("gpuvivid.dataset.results.assembly", "gpuvivid.tables.texts")


@dataclass(frozen=True)
class Execution:
    """How a run is carried out. None of it changes a result."""

    backend: str | None = None
    workers: int | None = None
    threads: int | None = None
    ray: bool | str = False
    hang_timeout: float = 120.0
    progress: bool = False
    may_fork: bool = False
    """Whether the process is gpuvivid's own, so that forking it is safe."""

    def check(self) -> None:
        """Raise ValueError for a setting that is out of range."""
        if self.workers is not None and not 1 <= self.workers <= 4096:
            raise ValueError(f"workers is {self.workers}; it must lie from 1 to 4096")
        if not self.hang_timeout >= 1:
            raise ValueError(f"hang_timeout is {self.hang_timeout}; it must be at least 1 second")
        # This process must start no CUDA context, and with Ray the back end is the nodes' affair.
        # In those cases NumPy stands in, so that `threads` is still checked.
        is_left_to_workers = self.ray or self.backend_name == "cuda"
        get_backend("numpy" if is_left_to_workers else self.backend, self.threads)

    @property
    def backend_name(self) -> str:
        """The back end's name. Unlike `get_backend`, this starts no CUDA context."""
        return (self.backend or os.environ.get("GPUVIVID_BACKEND") or "auto").lower()


def _load_decoders(extensions: Iterable[str]) -> None:
    """Import the decoders for these extensions, so that forked workers need not each do it."""
    for extension in set(extensions):
        if extension in ("jpg", "jpeg"):
            import_module("gpuvivid.media.stills.jpeg")
        elif extension in ("mp4", "mov", "mkv", "webm", "avi", "ts"):
            import_module("gpuvivid.media.video.reader")


def fork_workers_now(execution: Execution) -> AbstractContextManager[None]:
    """Return a context that forks the workers on entry, before anything starts threads.

    Reading a URL or a table starts threads, and forking is unsafe after that. The context does
    nothing with Ray, or where forking is unsafe already.
    """
    if execution.ray or not (execution.may_fork and can_fork()):
        return nullcontext()
    return forked_early(execution.workers or usable_cores())


def _local_assignments(
    assignment: Assignment, execution: Execution, entries: int | None
) -> list[Assignment]:
    """Return each worker's assignment. The first few for each GPU see it, and the rest none."""
    backend = execution.backend_name
    cores = usable_cores()
    gpus = visible_gpus() if backend in ("auto", "cuda") else []
    threads = execution.threads or int(os.environ.get("GPUVIVID_THREADS") or 0)
    workers = execution.workers or max(cores // (threads or 1), 1)
    workers = min(workers, entries or workers)
    assignment = assignment._replace(backend=backend, threads=threads or max(cores // workers, 1))
    if not gpus:
        return [assignment] * workers
    devices = itertools.chain(gpus * WORKERS_PER_GPU, itertools.repeat(""))
    return [assignment._replace(device=device) for device in itertools.islice(devices, workers)]


def _start_pool(queue: WorkQueue, assignment: Assignment, execution: Execution) -> Pool:
    if queue.is_complete:
        queue.sort_largest_first()
    if execution.ray:
        from gpuvivid.dataset.workers.cluster import RayPool

        return RayPool(
            assignment._replace(threads=execution.threads or 1),
            address=execution.ray if isinstance(execution.ray, str) else None,
            most_tasks=execution.workers,
            hang_seconds=execution.hang_timeout,
        )
    if execution.may_fork and can_fork():
        _load_decoders(map(extension_of, queue.first_names(20)))
    entries = queue.count if queue.is_complete else None
    assignments = _local_assignments(assignment, execution, entries)
    return Supervisor(assignments, execution.hang_timeout, execution.may_fork)


def _should_start_scoring(queue: WorkQueue, waited: float) -> bool:
    """Tell whether scoring should begin, this many seconds into the listing."""
    if not queue.count:
        return False
    if queue.is_complete or queue.is_full or queue.count >= _HEAD_START_ENTRIES:
        return True
    if queue.count >= usable_cores():
        return waited > _HEAD_START_SECONDS
    return waited > _LONGEST_HEAD_START_SECONDS


def score_entries(
    planner: Planner, journal: Journal, assignment: Assignment, execution: Execution
) -> None:
    """List and score by turns, until every entry's row is stored."""
    queue = planner.queue
    started = time.monotonic()
    cores = usable_cores()
    pool = None
    scored = 0
    with ExitStack() as stack:
        progress = stack.enter_context(closing(Progress(execution.progress)))
        while not queue.is_complete or planner.unfinished:
            if not queue.is_complete and not queue.is_full:
                planner.advance(_LISTING_TURN_SECONDS)
            if pool is None and _should_start_scoring(queue, time.monotonic() - started):
                pool = stack.enter_context(closing(_start_pool(queue, assignment, execution)))
            if pool:
                for entry, outcome in pool.step(queue, wait=queue.is_complete or queue.is_full):
                    planner.finish(entry, outcome)
                    scored += 1
            journal.save_if_due()
            rows = planner.plan.count
            total = rows if queue.is_complete else None
            progress.show(max(rows - planner.unfinished, 0), total, scored)
            if pool and queue.is_complete and planner.unfinished <= cores:
                for module in _WRITING_MODULES:  # on a core that is about to be idle
                    import_module(module)
    journal.save()
