"""Compiles C++ to shared libraries, cached by content."""

import ctypes
import fcntl
import hashlib
import os
import shutil
import subprocess
from functools import partial
from pathlib import Path

HERE = Path(__file__).parent
CACHE = HERE.parents[1] / "build" / "cuda-emulator"
SANITIZER = os.environ.get("EMULATOR_SANITIZER")
"""`address` or `thread`. The process must start with that sanitizer's library preloaded."""


def cached(key, suffix, make):
    """Return the path of a file that `make` writes once, even with several test processes."""
    CACHE.mkdir(parents=True, exist_ok=True)
    path = CACHE / (hashlib.sha256(repr(key).encode()).hexdigest()[:24] + suffix)
    with open(path.with_suffix(".lock"), "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not path.exists():
            make(path.with_suffix(".part"))
            path.with_suffix(".part").rename(path)
    return path


def _compile(source, flags, language, suffix):
    flags = ["-std=c++20", "-O1", "-w", "-shared", "-fPIC", "-Wl,-Bsymbolic", f"-I{HERE}", *flags]
    if SANITIZER:
        flags += [f"-fsanitize={SANITIZER}", "-g1"]

    def make(path):
        environment = {name: value for name, value in os.environ.items() if name != "LD_PRELOAD"}
        path.with_suffix("").write_text(source)
        command = ["g++", *flags, "-x", language, path.with_suffix(""), "-o", path]
        done = subprocess.run(command, capture_output=True, text=True, env=environment)
        if done.returncode:
            raise RuntimeError(done.stderr[:4000])

    key = source, flags, (HERE / "device.h").read_text(), (HERE / "scheduler.h").read_text()
    return cached(key, suffix, make)


def device_header(flags):
    """Return the flags that include device.h precompiled, which halves a kernel's compile time."""
    compiled = _compile('#include "device.h"', flags, "c++-header", ".gch")
    return ["-include", str(compiled.with_suffix(""))]


def library(source, flags=(), mode=ctypes.RTLD_LOCAL, copy=0):
    """Compile and load C++ source. Each `copy` is loaded apart, with its own globals."""
    path = _compile(source, flags, "c++", ".so")
    if copy:
        path = cached((path, copy), ".so", partial(shutil.copyfile, path))
    return ctypes.CDLL(path, mode)
