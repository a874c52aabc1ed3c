"""Runs a dataset's files on Ray. Each Ray task hands its files to a supervised worker."""

import itertools
import logging
import os
import warnings
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from typing import Any
from unittest.mock import patch

from gpuvivid.dataset.results.journal import Finished, Outcome
from gpuvivid.dataset.sources.item import Item
from gpuvivid.dataset.sources.opening import from_anywhere
from gpuvivid.dataset.workers.supervisor import Supervisor
from gpuvivid.dataset.workers.worker import WORKERS_PER_GPU, Assignment
from gpuvivid.errors import BackendError, GpuvividWarning, warn

_MOST_BATCH = 16
_RETRIES = 5
_supervisors: dict[tuple[object, ...], Supervisor] = {}
"""In a Ray worker: the supervisor that its last task used, whose process is still warm."""


def _import_ray() -> Any:
    try:
        import ray
    except ImportError as error:
        raise BackendError("Ray is not installed; install gpuvivid with the extra `ray`") from error
    return ray


def start_local_ray(**options: Any) -> Any:
    """A Ray on loopback that contacts nothing else.

    By default Ray reports usage, looks for an outward address to listen on, and starts an API
    server that asks cloud metadata addresses who hosts it, even with usage reports off.
    """
    quiet = {"RAY_USAGE_STATS_ENABLED": "0", "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
    with patch.dict(os.environ, quiet):
        ray = _import_ray()
        with (
            patch("ray._private.ray_constants.ENABLE_RAY_CLUSTER", False),
            patch("ray._private.services.start_api_server", return_value=("", None)),
        ):
            return ray.init(
                "local", include_dashboard=False, logging_level=logging.ERROR, **options
            )


@contextmanager
def _connected(address: str | None) -> Iterator[Any]:
    """A Ray that the caller has started is used, and left running."""
    ray = _import_ray()
    if ray.is_initialized():
        yield ray
        return
    if address := address or os.environ.get("RAY_ADDRESS"):
        try:
            ray.init(address, logging_level=logging.ERROR)
        except (ConnectionError, ValueError) as error:
            raise BackendError(f"Ray cannot be reached at {address}: {error}") from error
    else:
        start_local_ray()
    try:
        yield ray
    finally:
        ray.shutdown()


def _score_batch(
    items: list[Item], job: Assignment, hang_seconds: float
) -> tuple[list[Outcome], list[str]]:
    key = job.settings.text, *job[1:], hang_seconds, os.environ.get("CUDA_VISIBLE_DEVICES")
    if key not in _supervisors:
        while _supervisors:
            _supervisors.popitem()[1].close()
        _supervisors[key] = Supervisor([job], hang_seconds)
    with warnings.catch_warnings(record=True, action="always", category=GpuvividWarning) as caught:
        try:
            outcomes = {
                id(item): outcome
                for finished in _supervisors[key].run(items, len(items))
                for item, outcome in finished
            }
        except BaseException:
            _supervisors.pop(key).close()
            raise
    return [outcomes[id(item)] for item in items], [str(warning.message) for warning in caught]


def gpu_share(resources: dict[str, float], job: Assignment) -> float:
    """The part of a GPU that a task takes, so that tasks spread over every GPU and core."""
    gpus, tasks = resources.get("GPU", 0), resources.get("CPU", 1) / job.threads
    if (job.backend or "auto") not in ("auto", "cuda") or not gpus:
        return 0.0
    return 1 / min(max(int(tasks // gpus), 1), WORKERS_PER_GPU)


def run_on_ray(
    items: Iterator[Item],
    count: int,
    job: Assignment,
    address: str | None,
    workers: int | None,
    hang_seconds: float,
) -> Generator[list[Finished], None, None]:
    with _connected(address) as ray:
        # max_calls=0 keeps a Ray worker between tasks, which by default it does not with a GPU.
        remote = ray.remote(num_cpus=job.threads, max_retries=_RETRIES, max_calls=0)(_score_batch)
        running: dict[Any, list[Item]] = {}
        on_gpus: set[Any] = set()
        try:
            while count or running:
                resources = ray.cluster_resources()  # the cluster may grow
                cores, share = max(int(resources.get("CPU", 1)), 1), gpu_share(resources, job)
                on_gpus &= running.keys()
                places = round(resources["GPU"] / share) if share else 0
                while count and len(running) < (workers or 2 * cores):
                    batch = list(
                        itertools.islice(items, min(max(count // (8 * cores), 1), _MOST_BATCH))
                    )
                    count -= len(batch)
                    placed = list(map(from_anywhere, batch))
                    if not share:
                        task = remote.remote(placed, job, hang_seconds)
                    elif len(on_gpus) < places or places * job.threads >= cores:
                        task = remote.options(num_gpus=share).remote(placed, job, hang_seconds)
                        on_gpus.add(task)
                    else:  # the GPUs are taken, and the other cores score on their own
                        task = remote.remote(placed, job._replace(device=""), hang_seconds)
                    running[task] = batch
                ray.wait(list(running), timeout=0.25)
                for task in ray.wait(list(running), num_returns=len(running), timeout=0)[0]:
                    yield list(zip(running.pop(task), _outcomes(ray, task)))
                yield []
        finally:
            for task in running:
                ray.cancel(task, force=True)


def _outcomes(ray: Any, task: Any) -> list[Outcome]:
    try:
        outcomes, messages = ray.get(task)
    except ray.exceptions.RayError as error:
        cause = getattr(error, "cause", error)
        raise BackendError(
            f"Ray could not run a task: {cause}. The same command goes on from here."
        ) from error
    for message in messages:
        warn(message)
    return list(outcomes)
