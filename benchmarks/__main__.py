"""Prints the table that docs/performance.md holds. Name groups to run only those."""

import platform
import re
import sys
from importlib.metadata import version
from pathlib import Path

from benchmarks import arrays, files, material, real, scale, training
from benchmarks.harness import HEADING
from gpuvivid.engine.choice import get_backend

GROUPS = {
    group.__name__: group
    for group in (
        *(real.clips, real.remote, real.photos, real.fast_errors, real.results),
        *(arrays.vividness, arrays.measures, arrays.characterization, arrays.vibrancy),
        *(
            training.training,
            arrays.footprint,
            arrays.kernels,
            arrays.cuda,
            files.video,
            files.datasets,
            scale.scale,
            files.sources,
        ),
    )
}


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text() if info.exists() else "")
    packages = "numpy", "numba", "opencv-python-headless", "av", "scipy", "colour-science"
    return (
        f"{model[1] if model else platform.machine()} ({get_backend('native').describe()}), "
        f"Python {platform.python_version()}, {', '.join(f'{p} {version(p)}' for p in packages)}. "
        f"The clips and photos are {'real' if material.DATA else 'made up'}. "
        "Other videos are made from "
        f"{'camera footage' if material.FOOTAGE else 'a pan across the photo'}."
    )


if unknown := set(sys.argv[1:]) - set(GROUPS):
    sys.exit(f"unknown groups {sorted(unknown)}; choose from {', '.join(GROUPS)}")
print(f"{hardware()}\n\n{HEADING}", flush=True)
for name in sys.argv[1:] or GROUPS:
    for row in GROUPS[name]():
        print(row, flush=True)
