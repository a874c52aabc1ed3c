"""A real Ray on loopback."""

import os
import signal
import subprocess
import sys
from collections import Counter
from contextlib import nullcontext
from types import SimpleNamespace

import gpuvivid as gv
from gpuvivid.dataset.results.settings import Settings
from gpuvivid.dataset.sources.entry import Entry
from gpuvivid.dataset.sources.locators import FileLocator
from gpuvivid.dataset.workers import cluster
from gpuvivid.dataset.workers.cluster import gpu_share
from gpuvivid.dataset.workers.queue import WorkQueue
from gpuvivid.dataset.workers.worker import Assignment
from tests.support.datasets import hook_workers, rows_of, start, swatches, wait_for
from tests.support.servers import serving

_CLUSTER = """
import sys
from gpuvivid.dataset.workers.ray_connection import start_local_ray
print(start_local_ray(num_cpus=2, num_gpus=2), flush=True)
sys.stdin.read()
"""
_WITH_PROXY = """
import os, sys
from gpuvivid.dataset.workers import ray_connection
ray_connection._DEAD_PROXY = sys.argv[1]
print(ray_connection.start_local_ray(num_cpus=1))
import ray
print(ray.get(ray.remote(lambda: os.environ["http_proxy"]).remote()), flush=True)
sys.stdin.read()
"""


def test_a_local_ray_stays_on_loopback_and_tasks_keep_the_user_s_proxy(here, monkeypatch):
    """A server on loopback stands where the dead proxy does, to see what Ray sends there."""
    monkeypatch.setenv("http_proxy", "http://127.0.0.1:2")
    with serving(here) as proxy:
        proxy.fault = lambda *_: 502
        command = [sys.executable, "-c", _WITH_PROXY, proxy.url]
        with subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
        ) as head:
            assert head.stdout.readline().startswith("127.0.0.1:")
            assert head.stdout.readline() == "http://127.0.0.1:2\n"
            wait_for(lambda: any("meta" in path for _, path in proxy.requests))


def test_ray_with_a_worker_killed_gives_the_same_rows(here, monkeypatch):
    swatches("in", 40)
    (here / "in/bad.mp4").touch()
    gv.score_dataset("in", output="whole.csv")
    log = hook_workers(monkeypatch, here, "time.sleep(0.05)")
    process = start("score", "in", "-o", "r.csv", "--ray")
    wait_for(lambda: len(log()) >= 9 or process.poll() is not None)
    victim = log()[-1][2]  # the Ray worker above the process that scores
    assert victim != str(process.pid)
    os.kill(int(victim), signal.SIGKILL)
    assert "40 ok, 1 error" in process.communicate(timeout=120)[1]
    assert rows_of("r.csv") == rows_of("whole.csv")


def test_a_running_cluster_with_gpus(here, monkeypatch):
    swatches("in", 8)
    monkeypatch.setenv(
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER", "0"
    )  # so that the client stays on loopback
    monkeypatch.delenv("GPUVIVID_BACKEND")
    hook_workers(
        monkeypatch,
        here,
        f"open({str(here)!r} + '/gpu' + os.environ['CUDA_VISIBLE_DEVICES'], 'w'), time.sleep(0.3)",
    )
    with subprocess.Popen(
        [sys.executable, "-c", _CLUSTER], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as head:
        address = head.stdout.readline().strip()
        assert address.startswith("127.0.0.1:")
        assert (
            "8 ok"
            in start("score", "in", "-o", "r.csv", "--ray", address).communicate(timeout=120)[1]
        )
    assert {path.name for path in here.glob("gpu*")} == {"gpu0", "gpu1"}


def test_tasks_share_the_gpus():
    auto, native = (Assignment(Settings(), backend) for backend in (None, "native"))
    assert [gpu_share({"CPU": cores, "GPU": 4}, auto) for cores in (2, 16, 256)] == [
        1,
        1 / 4,
        1 / 8,
    ]
    assert gpu_share({"CPU": 16, "GPU": 4}, native) == gpu_share({"CPU": 16}, auto) == 0


def test_cores_beyond_the_gpus_share_still_get_tasks(monkeypatch):
    """On a stand-in for Ray with 1,024 cores and one GPU, in which no task ends."""
    asked = []

    def options(num_gpus=0):
        return SimpleNamespace(
            remote=lambda _, job, __: asked.append((num_gpus, job.device)) or len(asked),
            options=options,
        )

    ray = SimpleNamespace(
        cluster_resources=lambda: {"CPU": 1024, "GPU": 1},
        remote=lambda **_: lambda function: options(),
        wait=lambda *_, **__: ([], []),
        cancel=lambda *_, **__: None,
    )
    monkeypatch.setattr(cluster, "connected_ray", lambda address: nullcontext(ray))
    queue = WorkQueue()
    for n in range(5000):
        queue.put(Entry(str(n), f"{n}.jpg", FileLocator(f"{n}.jpg")))
    cluster.RayPool(Assignment(Settings(), None), None, None, 9).step(queue, wait=True)
    assert Counter(asked) == {(1 / 8, None): 8, (0, ""): 2040}
