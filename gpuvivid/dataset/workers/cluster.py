"""Runs a dataset's files on Ray. Each Ray task hands its files to a supervised worker."""

import os
import warnings
from contextlib import ExitStack
from typing import NamedTuple

from gpuvivid.dataset.results.pages import Outcome
from gpuvivid.dataset.sources.entry import Entry
from gpuvivid.dataset.workers.queue import Finished, WorkQueue
from gpuvivid.dataset.workers.ray_connection import connected_ray
from gpuvivid.dataset.workers.supervisor import Supervisor
from gpuvivid.dataset.workers.worker import WORKERS_PER_GPU, Assignment
from gpuvivid.errors import BackendError, GpuvividWarning, warn

_MAX_BATCH = 16
_RETRIES = 5
_TICK_SECONDS = 0.25
_supervisors: dict[str, Supervisor] = {}
"""In a Ray worker: the supervisor that its last task used, whose process is still warm."""


class _BatchResult(NamedTuple):
    outcomes: list[Outcome]
    """In the order of the batch's entries."""
    warnings: list[str]


def _score_batch(entries: list[Entry], assignment: Assignment, hang_seconds: float) -> _BatchResult:
    """Score entries in a Ray worker. Return their outcomes, and any warnings."""
    devices = os.environ.get("CUDA_VISIBLE_DEVICES")
    key = repr((assignment, hang_seconds, devices))
    if key not in _supervisors:
        while _supervisors:
            _supervisors.popitem()[1].close()
        _supervisors[key] = Supervisor([assignment], hang_seconds)
    queue = WorkQueue()
    for entry in entries:
        queue.put(entry)
    outcomes: dict[int, Outcome] = {}
    with warnings.catch_warnings(record=True, action="always", category=GpuvividWarning) as caught:
        try:
            while len(outcomes) < len(entries):
                for entry, outcome in _supervisors[key].step(queue, wait=True):
                    outcomes[id(entry)] = outcome
        except BaseException:
            _supervisors.pop(key).close()
            raise
    return _BatchResult(
        outcomes=[outcomes[id(entry)] for entry in entries],
        warnings=[str(warning.message) for warning in caught],
    )


def gpu_share(resources: dict[str, float], assignment: Assignment) -> float:
    """Return the part of a GPU that a task takes, so that tasks spread over every GPU and core."""
    gpus = resources.get("GPU", 0)
    tasks = resources.get("CPU", 1) / assignment.threads
    if (assignment.backend or "auto") not in ("auto", "cuda") or not gpus:
        return 0.0
    return 1 / min(max(int(tasks // gpus), 1), WORKERS_PER_GPU)


class RayPool:
    """Scores entries in Ray tasks, a few in each."""

    def __init__(
        self,
        assignment: Assignment,
        address: str | None,
        most_tasks: int | None,
        hang_seconds: float,
    ) -> None:
        self._assignment = assignment
        self._most_tasks = most_tasks
        self._hang_seconds = hang_seconds
        self._stack = ExitStack()
        self._ray = self._stack.enter_context(connected_ray(address))
        # max_calls=0 keeps a Ray worker between tasks, which by default it does not with a GPU.
        as_task = self._ray.remote(num_cpus=assignment.threads, max_retries=_RETRIES, max_calls=0)
        self._function = as_task(_score_batch)
        self._running: dict[object, list[Entry]] = {}
        self._on_gpus: set[object] = set()

    def step(self, queue: WorkQueue, wait: bool) -> list[Finished]:
        """Start tasks, and return the entries that are done. With `wait`, wait briefly for some."""
        resources = self._ray.cluster_resources()  # the cluster may grow
        cores = max(int(resources.get("CPU", 1)), 1)
        self._on_gpus &= self._running.keys()
        while queue.count and len(self._running) < (self._most_tasks or 2 * cores):
            size = min(max(queue.count // (8 * cores), 1), _MAX_BATCH)
            self._start_task([entry for _ in range(size) if (entry := queue.take())], resources)
        tasks = list(self._running)
        if not tasks:
            return []
        if wait:
            self._ray.wait(tasks, timeout=_TICK_SECONDS)
        finished: list[Finished] = []
        done, _ = self._ray.wait(tasks, num_returns=len(tasks), timeout=0)
        for task in done:
            finished += map(Finished, self._running.pop(task), self._outcomes(task))
        return finished

    def _start_task(self, batch: list[Entry], resources: dict[str, float]) -> None:
        portable = [e._replace(locator=e.locator.portable()) for e in batch if e.locator]
        assignment = self._assignment
        share = gpu_share(resources, assignment)
        gpu_slots = round(resources["GPU"] / share) if share else 0
        gpu_tasks_fill_cores = gpu_slots * assignment.threads >= resources.get("CPU", 1)
        if not share:
            task = self._function.remote(portable, assignment, self._hang_seconds)
        elif len(self._on_gpus) < gpu_slots or gpu_tasks_fill_cores:
            on_gpu = self._function.options(num_gpus=share)
            task = on_gpu.remote(portable, assignment, self._hang_seconds)
            self._on_gpus.add(task)
        else:  # the GPUs are taken, and the other cores score on their own
            on_cpu = assignment._replace(device="")
            task = self._function.remote(portable, on_cpu, self._hang_seconds)
        self._running[task] = batch

    def _outcomes(self, task: object) -> list[Outcome]:
        """Fetch a finished task's outcomes, and repeat its warnings in this process."""
        try:
            result: _BatchResult = self._ray.get(task)
        except self._ray.exceptions.RayError as error:
            cause = getattr(error, "cause", error)
            raise BackendError(
                f"Ray could not run a task: {cause}. The same command goes on from here."
            ) from error
        for message in result.warnings:
            warn(message)
        return result.outcomes

    def close(self) -> None:
        """Cancel the running tasks, and shut Ray down if this pool connected to it."""
        with self._stack:
            for task in self._running:
                self._ray.cancel(task, force=True)
