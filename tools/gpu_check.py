"""Runs the CUDA tests and benchmarks on a real GPU, and writes a report to attach to a bug."""

import getpass
import platform
import re
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import gpuvivid as gv

ROOT = Path(__file__).parents[1]
REPORT = ROOT / "build" / "gpu-report.md"
MAX_LINES = 30
MAX_SECONDS = 3600
TEST_FILES = (
    "tests/arrays",
    "tests/engine",
    "tests/measures",
    "tests/media/test_nvdec.py",
    "--ignore=tests/engine/test_cuda_code.py",  # it needs the emulator's tools
)
_TORCH = """
import torch
print("PyTorch", torch.__version__, "for CUDA", torch.version.cuda)
print("It computes on", torch.ones(1, device="cuda").add(1).device)
"""
_TRAINING = """
import torch, gpuvivid as gv
from torch.utils.benchmark import Timer
x = torch.rand(16, 3, 224, 224, device="cuda", requires_grad=True)
for loss in (
    "gv.measure(x, channel_axis=1)",
    "gv.measure(x, 'chroma', channel_axis=1)",
    "gv.histogram(x, 'chroma', soft=True, channel_axis=1)",
):
    timer = Timer(f"torch.autograd.grad({loss}.square().sum(), x)", globals=globals())
    print(f"{1e3 * timer.timeit(100).median:.3f} ms  {loss}")
"""


class Outcome(NamedTuple):
    passed: bool
    text: str


def run(*command: str) -> Outcome:
    """Run a command, and return the end of what it printed."""
    try:
        done = subprocess.run(
            command,
            cwd=ROOT,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            errors="replace",
            timeout=MAX_SECONDS,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        return Outcome(passed=False, text=str(error))
    text = "\n".join(done.stdout.splitlines()[-MAX_LINES:])
    return Outcome(passed=done.returncode == 0, text=text)


def check_nvdec() -> Outcome:
    """Score the example videos with NVDEC, and compare with decoding in software."""
    lines = []
    passed = True
    for path in sorted(ROOT.glob("examples/*.mp4")):
        started = time.perf_counter()
        try:
            with warnings.catch_warnings(action="error", category=gv.GpuvividWarning):
                found = gv.score_file(path, nvdec=True, backend="cuda").overall
        except Exception as error:
            lines.append(f"{path.name}: {error}")
            passed = False
            continue
        seconds = time.perf_counter() - started
        expected = gv.score_file(path, backend="numpy").overall
        lines.append(f"{path.name}: {found:.5f} in {seconds:.2f} s; {expected:.5f} in software")
        passed = passed and abs(found - expected) < 1e-4
    return Outcome(passed=passed, text="\n".join(lines))


def all_checks() -> dict[str, Callable[[], Outcome]]:
    """Return the report's sections, by title."""
    python = partial(partial, run, sys.executable)
    query = "--query-gpu=name,driver_version,memory.total,compute_cap"
    tests = ("-q", "--tb=no", "-rfE", "--disable-warnings", "--continue-on-collection-errors")
    return {
        "GPU and driver": partial(run, "nvidia-smi", query, "--format=csv"),
        "Versions and back ends": python("-m", "gpuvivid", "doctor"),
        "PyTorch": python("-c", _TORCH),
        "Tests": python("-m", "pytest", *tests, "-k", "cuda or cupy or device or gpu", *TEST_FILES),
        "NVDEC": check_nvdec,
        "Benchmarks": python("-m", "benchmarks", "cuda"),
        "Forward and backward on 16x3x224x224": python("-c", _TRAINING),
    }


def anonymous(text: str) -> str:
    """Return the text without the checkout's path, the home folder, the user or the host."""
    for folder, shown in ((ROOT, "."), (Path.home(), "~")):
        if folder != folder.parent:
            text = text.replace(str(folder), shown)
    for name, shown in ((getpass.getuser(), "USER"), (platform.node(), "HOST")):
        if name:
            text = re.sub(rf"\b{re.escape(name)}\b", shown, text)
    return text


def write_report(checks: dict[str, Callable[[], Outcome]], path: Path) -> bool:
    """Run the checks, and return whether all passed. A crash keeps the sections so far."""
    path.parent.mkdir(exist_ok=True)
    report = f"# gpuvivid {gv.__version__} on a GPU\n"
    passed = True
    for title, check in checks.items():
        print(f"{title} ...", flush=True)
        started = time.perf_counter()
        outcome = check()
        verdict = "passed" if outcome.passed else "FAILED"
        report += f"\n## {title}: {verdict} in {time.perf_counter() - started:.0f} s\n"
        report += f"\n```text\n{anonymous(outcome.text)}\n```\n"
        path.write_text(report, encoding="utf-8")
        passed = passed and outcome.passed
    return passed


def main() -> None:
    if not run("nvidia-smi", "-L").passed:
        sys.exit("There is no NVIDIA GPU to check: nvidia-smi lists none.")
    passed = write_report(all_checks(), REPORT)
    verdict = "Everything passed" if passed else "Something FAILED"
    print(f"{verdict}. Please attach {REPORT.relative_to(ROOT)} to a bug report.")
    sys.exit(not passed)


if __name__ == "__main__":
    main()
