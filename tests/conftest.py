"""One suite for every back end. CUDA runs on a GPU if there is one, or else on the emulator."""

import os
import random
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests import cuda_emulator


def _has_gpu():
    """Ask in another process, since the emulator must be installed before CuPy is imported."""
    if not (Path("/dev/nvidiactl").exists() or Path("/dev/dxg").exists()):
        return False
    probe = "import cupy; assert cupy.cuda.runtime.getDeviceCount()"
    return subprocess.run([sys.executable, "-c", probe], capture_output=True).returncode == 0


HAS_GPU = _has_gpu()
if not HAS_GPU:
    cuda_emulator.install()

os.environ.update(GPUVIVID_BACKEND="native", MPLBACKEND="agg", RAY_USAGE_STATS_ENABLED="0")
os.environ.pop("RAY_ADDRESS", None)
# A test that opens a store without starting one must reach neither it nor a metadata service.
_NOWHERE = "http://127.0.0.1:1"
os.environ.update(
    AWS_EC2_METADATA_DISABLED="true",
    AWS_ENDPOINT_URL=_NOWHERE,
    STORAGE_EMULATOR_HOST=_NOWHERE,
    NO_GCE_CHECK="true",
    FSSPEC_GS_TOKEN="anon",
    HF_ENDPOINT=_NOWHERE,
    HF_HUB_DISABLE_TELEMETRY="1",
)
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

needs_emulator = pytest.mark.skipif(HAS_GPU, reason="reads the emulator's log")


def pytest_addoption(parser):
    parser.addoption(
        "--seed", type=int, default=1, help="shuffle the tests by this seed; 0 keeps their order"
    )


def pytest_report_header(config):
    return f"order of tests: --seed={config.getoption('seed')}"


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """Shuffle the files, and the tests within each file.

    A test's place depends only on the seed and its id, so pytest-xdist's workers agree, and a
    subset keeps its order. Files stay whole, and pytest then groups the tests that share a
    module-scoped fixture's parameter, so no such fixture is built more often than before.
    """
    seed = config.getoption("seed")

    def place(item):
        file, _, _ = item.nodeid.partition("::")
        return [random.Random(f"{seed} {name}").random() for name in (file, item.nodeid)]

    if seed:
        items.sort(key=place)


def pytest_make_parametrize_id(val, argname):
    """Keep a file's bytes out of a test's id. They may hold the time, as gzip's and zip's do, and
    pytest-xdist runs nothing if its workers collect different ids."""
    return argname if isinstance(val, bytes) else None


@pytest.fixture(params=["cuda", "native", "numpy"])
def backend(request):
    return request.param


@pytest.fixture
def here(tmp_path, monkeypatch):
    """An empty folder, made the current one."""
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def cli(capsys):
    """Return a function that runs a command, and returns its exit status, stdout and stderr."""
    from gpuvivid.cli import main

    def run(*arguments):
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as exit_:
            status = exit_.code
        return status, *capsys.readouterr()

    return run
