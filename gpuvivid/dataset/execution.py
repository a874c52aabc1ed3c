"""Shares a run's files out among local workers or Ray."""

import itertools
import os
from collections.abc import Iterable
from contextlib import AbstractContextManager, ExitStack, closing, nullcontext
from dataclasses import dataclass
from importlib import import_module

from gpuvivid.dataset.progress import Progress
from gpuvivid.dataset.results.journal import Finished, Journal
from gpuvivid.dataset.sources.item import extension_of
from gpuvivid.dataset.sources.opening import with_bytes
from gpuvivid.dataset.workers.launching import can_fork, forked_early
from gpuvivid.dataset.workers.supervisor import Supervisor
from gpuvivid.dataset.workers.worker import WORKERS_PER_GPU, Assignment
from gpuvivid.engine.choice import get_backend
from gpuvivid.engine.cores import usable_cores
from gpuvivid.engine.devices import visible_gpus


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
    """Only for a process that is gpuvivid's own."""

    def check(self) -> None:
        if self.workers is not None and not 1 <= self.workers <= 4096:
            raise ValueError(f"workers is {self.workers}; it must lie from 1 to 4096")
        if not self.hang_timeout >= 1:
            raise ValueError(f"hang_timeout is {self.hang_timeout}; it must be at least 1 second")
        get_backend(
            "numpy" if self.ray or self.backend_name == "cuda" else self.backend, self.threads
        )

    @property
    def backend_name(self) -> str:
        """Naming it starts no CUDA context here: only workers hold one."""
        return (self.backend or os.environ.get("GPUVIVID_BACKEND") or "auto").lower()


def _load_decoders(extensions: Iterable[str]) -> None:
    """Once, before the workers are forked."""
    for extension in set(extensions):
        if extension in ("jpg", "jpeg"):
            import_module("gpuvivid.media.stills.jpeg")
        elif extension in ("mp4", "mov", "mkv", "webm", "avi", "ts"):
            import_module("gpuvivid.media.video.reader")


def ready_for_urls(execution: Execution) -> AbstractContextManager[None]:
    """Listing a URL starts threads, so the workers are forked before it."""
    if execution.ray or not (execution.may_fork and can_fork()):
        return nullcontext()
    import_module("fsspec.implementations.http")
    _load_decoders(("jpg", "mp4"))
    return forked_early(execution.workers or usable_cores())


def _local_jobs(job: Assignment, execution: Execution, files: int) -> list[Assignment]:
    """A worker for each core. The first few for each GPU see that GPU, and the rest see none."""
    backend, cores = execution.backend_name, usable_cores()
    gpus = visible_gpus() if backend in ("auto", "cuda") else []
    asked = execution.threads or int(os.environ.get("GPUVIVID_THREADS") or 0)
    workers = min(execution.workers or max(cores // (asked or 1), 1), files)
    job = job._replace(backend=backend, threads=asked or max(cores // workers, 1))
    if not gpus:
        return [job] * workers
    devices = itertools.chain(gpus * WORKERS_PER_GPU, itertools.repeat(""))
    return [job._replace(device=device) for device in itertools.islice(devices, workers)]


def score_pending(
    journal: Journal, job: Assignment, execution: Execution, total: int, left: int
) -> None:
    with ExitStack() as stack:
        finishing: Iterable[list[Finished]]
        pending = map(with_bytes, journal.pending())
        if execution.ray:
            from gpuvivid.dataset.workers.cluster import run_on_ray

            address = execution.ray if isinstance(execution.ray, str) else None
            job = job._replace(threads=execution.threads or 1)
            running = run_on_ray(
                pending, left, job, address, execution.workers, execution.hang_timeout
            )
            finishing = stack.enter_context(closing(running))
        else:
            jobs = _local_jobs(job, execution, left)
            if execution.may_fork and can_fork():
                first = itertools.islice(journal.pending(), 20)
                _load_decoders(extension_of(item.name) for item in first)
            supervisor = Supervisor(jobs, execution.hang_timeout, execution.may_fork)
            finishing = stack.enter_context(closing(supervisor)).run(pending, left)
        progress = stack.enter_context(closing(Progress(total, total - left, execution.progress)))
        for finished in finishing:
            journal.record(finished)
            journal.commit()
            progress.done += len(finished)
            progress.show()
            if 0 < total - progress.done <= usable_cores():  # some cores now have nothing to do
                import_module("gpuvivid.tables.texts")
        journal.commit(now=True)
