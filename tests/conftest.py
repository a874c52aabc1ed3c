"""One suite for every back end. CUDA runs on a GPU if there is one, or else on the emulator."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests import cuda_emulator

_PROBE = "import cupy; assert cupy.cuda.runtime.getDeviceCount()"
HAS_GPU = Path("/dev/nvidiactl").exists() or Path("/dev/dxg").exists()
HAS_GPU = (
    HAS_GPU and not subprocess.run([sys.executable, "-c", _PROBE], capture_output=True).returncode
)
if not HAS_GPU:
    cuda_emulator.install()

os.environ.update(GPUVIVID_BACKEND="native", MPLBACKEND="agg", RAY_USAGE_STATS_ENABLED="0")
os.environ.pop("RAY_ADDRESS", None)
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
    """Runs a command, and gives its exit status, standard output and standard error."""
    from gpuvivid.cli import main

    def run(*arguments):
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as exit_:
            status = exit_.code
        return status, *capsys.readouterr()

    return run
