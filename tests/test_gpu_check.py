"""The report that `make gpu-check` writes."""

import getpass
import subprocess
import sys
from functools import partial
from pathlib import Path

from tools import gpu_check


def test_the_report_says_what_failed_and_names_nobody(tmp_path):
    private = f"{Path.home()}/a {gpu_check.ROOT}/b /tmp/pytest-of-{getpass.getuser()}/c"
    python = partial(partial, gpu_check.run, sys.executable, "-c")
    checks = {"First": python(f"raise SystemExit({private!r})"), "Second": python("print(42)")}
    assert not gpu_check.write_report(checks, tmp_path / "report.md")
    report = (tmp_path / "report.md").read_text()
    assert "First: FAILED" in report and "Second: passed" in report and "\n42\n" in report
    assert "~/a ./b /tmp/pytest-of-USER/c" in report


def test_with_no_gpu_it_says_so(tmp_path):
    command = [sys.executable, gpu_check.__file__]
    done = subprocess.run(command, env={"PATH": str(tmp_path)}, capture_output=True, text=True)
    assert done.returncode == 1 and "no NVIDIA GPU" in done.stderr
