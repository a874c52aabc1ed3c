"""Runs the CUDA tests, NVDEC and the CUDA benchmarks on a real GPU, and prints one page."""

import subprocess
import sys
import time
import warnings
from pathlib import Path

import gpuvivid as gv

ROOT = Path(__file__).parents[1]


def section(title: str, *arguments: str, lines: int = 25) -> bool:
    done = subprocess.run(
        [sys.executable, *arguments],
        cwd=ROOT,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    print(f"\n## {title}\n", *done.stdout.splitlines()[-lines:], sep="\n", flush=True)
    return done.returncode == 0


def nvdec() -> bool:
    print("\n## NVDEC\n")
    results = []
    for path in sorted(ROOT.glob("examples/*.mp4")):
        started = time.perf_counter()
        try:
            with warnings.catch_warnings(action="error", category=gv.GpuvividWarning):
                found = gv.score_file(path, nvdec=True, backend="cuda").overall
        except Exception as error:
            print(f"{path.name}: FAILED, {error}")
            results.append(False)
            continue
        seconds, expected = time.perf_counter() - started, gv.score_file(path).overall
        print(f"{path.name}: {found:.5f} in {seconds:.2f} s; {expected:.5f} in software")
        results.append(abs(found - expected) < 1e-4)
    return all(results)


try:
    gv.score([[[1.0, 0.0, 0.0]]], backend="cuda")
except gv.BackendError as error:
    sys.exit(f"There is no GPU to check: {error}")
passed = [
    section("Machine", "-m", "gpuvivid", "doctor"),
    section(
        "Tests", "-m", "pytest", "-q", "--tb=line", "-rf", "-k", "cuda or device or gpu", lines=12
    ),
    nvdec(),
    section("Benchmarks", "-m", "benchmarks", "cuda"),
]
print(f"\n{'Everything passed' if all(passed) else 'Something FAILED'}. Please send us this page.")
sys.exit(not all(passed))
