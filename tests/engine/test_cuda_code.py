"""The kernels as NVRTC compiles them for real GPUs, and under the sanitizers."""

import io
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from cupy.cuda import compiler

import gpuvivid as gv
from tests import cuda_emulator
from tests.conftest import needs_emulator
from tests.support.images import ROOT, noise

pytestmark = needs_emulator
TOOLKIT = next(path for folder in sys.path for path in Path(folder).glob("nvidia/cu13"))
IMAGE = noise(8, 8, 3)
PLANES = gv.Planes(*(noise(n, n, dtype="u2") >> 6 for n in (8, 4, 4)))
KERNELS = {
    "vividness": ("gv_histograms", lambda: gv.score(IMAGE, backend="cuda")),
    "hlg planes": (
        "gv_histograms",
        lambda: gv.score(PLANES, bit_depth=10, transfer="hlg", backend="cuda"),
    ),
    "all": ("gv_histograms", lambda: gv.score(IMAGE, "all", backend="cuda")),
    "moments": ("gv_moments", lambda: gv.score(IMAGE, bins=None, backend="cuda")),
    "edit": ("gv_transform", lambda: gv.adjust(IMAGE, "berns_depth", 1, backend="cuda")),
    "windows": ("gv_windows", lambda: gv.characterize(IMAGE, backend="cuda")),
}
ARCHITECTURES = ["75", "80", "86", "89", "90", "100", "120"]
OLDEST_AND_NEWEST = [ARCHITECTURES[0], ARCHITECTURES[-1]]
LARGE_KERNELS = ("all", "hlg planes")


def fp64_in_loops(listing):
    """Double-precision instructions that lie between a backward branch and its target."""
    lines = listing.splitlines()
    found = []
    labels = {line.strip(" :"): i for i, line in enumerate(lines) if re.match(r"\.L_\w+:", line)}
    for i, line in enumerate(lines):
        if (jump := re.search(r"\bBRA\b.*`\((\.L_\w+)\)", line)) and labels[jump[1]] < i:
            found += [
                x
                for x in lines[labels[jump[1]] : i]
                if re.search(r"\b(DADD|DMUL|DFMA|DSETP)\b|\.F64", x)
            ]
    return found


def compiled_for(architecture, source, options, folder):
    log = io.StringIO()
    cubin = compiler.compile_using_nvrtc(
        source, (*options, "--ptxas-options=-v"), architecture, log_stream=log
    )[0]
    (folder / "kernel.cubin").write_bytes(cubin + b"\0")
    return log.getvalue(), subprocess.check_output(
        [TOOLKIT / "bin/nvdisasm", "-c", folder / "kernel.cubin"], text=True
    )


@pytest.mark.parametrize(
    ("kernel", "architecture"),
    # The two large variants of the histogram take seconds each, so they get the oldest and newest.
    [(k, a) for k in KERNELS for a in (OLDEST_AND_NEWEST if k in LARGE_KERNELS else ARCHITECTURES)],
)
def test_no_spills_no_fp64_per_pixel_and_half_occupancy(kernel, architecture, tmp_path):
    name, call = KERNELS[kernel]
    cuda_emulator.log.clear()
    call()
    launch = next(e for e in cuda_emulator.log if e.kind == "launch" and e.name == name)
    log, listing = compiled_for(architecture, *launch.source, tmp_path)
    assert set(re.findall(r"(\d+) bytes (?:spill|stack frame)", log)) == {"0"}
    # 65,536 registers serve half of 2,048 threads at 64 each.
    assert int(re.search(r"Used (\d+) registers", log)[1]) <= 64
    assert not fp64_in_loops(listing)


def test_the_fp64_check_can_fail(tmp_path):
    source = (
        'extern "C" __global__ void k(float* a, int n) { for (int i = 0; i < n; ++i) a[i] *= 0.3; }'
    )
    assert fp64_in_loops(compiled_for("86", source, (), tmp_path)[1])


_SANITIZED = """
from tests import cuda_emulator
cuda_emulator.install()
import sys, cupy, numpy as np, gpuvivid as gv
image = np.random.default_rng(0).integers(0, 256, (2, 131, 132, 3), np.uint8)
for measures in ("vividness", ["vividness", "chroma", "lightness", "rgb_range", "li_depth"]):
    for part in (image, image[:1, :5, :7]):
        gv.score_batch(part, measures, mask=part[..., 0] > 9, backend="cuda")
small = image[0, :60, :70]
gv.score(small, bins=None, backend="cuda"), gv.score(small, bins=70_000, backend="cuda")
gv.characterize(small, backend="cuda"), gv.runge_edit(small[:20], hue_contrast=1, backend="cuda")
gv.pixel_map(small / 255, backend="cuda")
print("clean", flush=True)
source = '''extern "C" __global__ void k(int* a) {
  __syncthreads(); if (threadIdx.x == 63) a[0] += a[63]; }'''
for _ in range(2):  # ThreadSanitizer may miss two accesses that come at the same instant
    cupy.RawKernel(source, "k")((2,), (64,), (seeded := cupy.zeros(int(sys.argv[1]), np.int32),))
    seeded.get()
"""


@pytest.mark.parametrize(
    ("sanitizer", "library", "report"),
    [("address", "asan", "heap-buffer-overflow"), ("thread", "tsan", "data race")],
)
def test_every_kernel_is_clean_under_a_sanitizer_that_catches_a_seeded_fault(
    sanitizer, library, report
):
    found = [
        subprocess.check_output(["g++", f"-print-file-name=lib{name}.so"], text=True).strip()
        for name in (library, "stdc++")
    ]
    # GCC's sanitizers guess the size of a loaded library's thread-local block from the 16 bytes
    # before it, if it lies 16 bytes into a page. Among thousands of threads, one block may lie
    # there by chance, and the sanitizer then dies of a size that is junk.
    no_guessing = "intercept_tls_get_addr=0"
    environment = {
        **os.environ,
        "EMULATOR_SANITIZER": sanitizer,
        "LD_LIBRARY_PATH": str(TOOLKIT / "lib"),
        "ASAN_OPTIONS": f"detect_leaks=0:{no_guessing}",
        "TSAN_OPTIONS": f"halt_on_error=1:{no_guessing}",
        "OPENBLAS_NUM_THREADS": "1",
    }
    length = "60" if sanitizer == "address" else "64"  # the seeded kernel reads 64; its blocks race
    # GCC's sanitizers cannot start under the wide address randomisation of recent kernels.
    plain = (
        ["setarch", "-R"]
        if not subprocess.run(["setarch", "-R", "true"], capture_output=True).returncode
        else []
    )
    command = [
        *plain,
        "env",
        "LD_PRELOAD=" + " ".join(found),
        sys.executable,
        "-c",
        _SANITIZED,
        length,
    ]
    done = subprocess.run(
        command, cwd=ROOT, env=environment, capture_output=True, text=True, timeout=600
    )
    assert done.stdout == "clean\n", done.stderr[-3000:]
    assert report in done.stderr, done.stderr[-3000:]
