"""How a run's workers share GPUs. Each worker has an emulator of its own."""

from collections import Counter

import pytest

import gpuvivid as gv
from gpuvivid.dataset import execution
from gpuvivid.dataset.results.settings import Settings
from gpuvivid.dataset.workers.worker import Assignment
from tests.conftest import needs_emulator
from tests.support.datasets import swatches

_EMULATED = """
import os, sys
if "serve" in "".join(sys.orig_argv):
    from tests import cuda_emulator
    cuda_emulator.install()
    from gpuvivid.dataset.workers import worker
    score = worker.score_source

    def hooked(source, *rest):
        state, name = cuda_emulator.state, os.path.basename(source.path)
        with open("seen", "a") as seen:
            print(name, os.getpid(), os.environ["CUDA_VISIBLE_DEVICES"], file=seen)
        tries = open("seen").read().count(name)
        {hook}
        return score(source, *rest)

    worker.score_source = hooked
"""


def run(here, monkeypatch, hook="pass", gpus="5", **options):
    swatches("in", 6)
    (here / "site").mkdir()
    (here / "site/sitecustomize.py").write_text(_EMULATED.format(hook=hook))
    monkeypatch.syspath_prepend(here / "site")
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", gpus)
    rows = gv.score_dataset("in", backend="cuda", **options).table.to_pylist()
    return rows, [line.split() for line in (here / "seen").read_text().splitlines()]


@pytest.mark.parametrize("backend", ["auto", "cuda"])
def test_every_core_decodes_and_few_workers_see_a_gpu(monkeypatch, backend):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "4,7")
    monkeypatch.setattr(execution, "usable_cores", lambda: 64)
    jobs = execution._local_assignments(
        Assignment(Settings(), None), execution.Execution(backend), 1000
    )
    assert Counter(job.device for job in jobs) == {"4": 8, "7": 8, "": 48}


@needs_emulator
def test_each_worker_sees_only_its_own_gpu(here, monkeypatch):
    rows, seen = run(here, monkeypatch, gpus="5,6", workers=2)
    assert {row["status"] for row in rows} == {"ok"}
    assert sorted(gpu for _, gpu in {(pid, gpu) for _, pid, gpu in seen}) == ["5", "6"]


@needs_emulator
def test_a_sticky_error_replaces_the_worker_and_messages_name_the_cause(here, monkeypatch):
    hook = "n = sorted(os.listdir('in')).index(name); state.capacity = 0 if n == 5 else 1 << 30; "
    hook += "state.fault |= 700 * (n == 3 or (n == 1 and tries == 1))"
    rows, seen = run(here, monkeypatch, hook, workers=1)
    assert [row["status"] for row in rows] == ["ok", "ok", "ok", "error", "ok", "error"]
    assert "GPU failed (cudaErrorIllegalAddress" in rows[3]["message"]
    assert "GPU has too little free memory" in rows[5]["message"]
    assert len({pid for _, pid, _ in seen}) == 4
