"""Composes CUDA source from the headers in kernels/. The text made here only names functions."""

import re
from functools import cache
from pathlib import Path
from typing import NamedTuple

from gpuvivid.color.step import Chain
from gpuvivid.engine.program import NO_ACCUMULATOR, Instruction

OPTIONS = ("--std=c++17", "--fmad=false")
"""Contraction is off so that counts match the CPU's bit for bit."""
TYPES = {"u1": "u8", "u2": "u16", "f2": "Half", "f4": "float", "f8": "double"}

_PACKAGE = Path(__file__).parents[2]
_KERNELS = next(p for p in (_PACKAGE / "kernels", _PACKAGE.parent / "kernels") if p.is_dir())


class Format(NamedTuple):
    """How the scoring kernels read pixels; see kernels/cuda/groups.h."""

    dtype: str
    reader: str = "kStrided"
    step: int = 0
    """For the packed reader: the samples in a pixel."""
    places: tuple[int, ...] = (0, 0, 0)
    """For the packed reader: where red, green and blue lie in a pixel."""
    masked: bool = False
    checked: bool = False


class Counting(NamedTuple):
    """How the histogram kernel counts; see kernels/cuda/histograms.h."""

    rules: tuple[int, ...]
    """Each accumulator's rule."""
    threads: int = 256
    packs: bool = False
    """Whether two 16-bit counts share a word of shared memory."""


class Storing(NamedTuple):
    """What a transform reads beside the pixels, and writes; see kernels/cuda/transform.h."""

    dtype: str
    outputs: int
    """A bit for each of the three channels, set if it is stored."""
    reads_guide: bool
    is_one_row: bool


@cache
def header(name: str) -> str:
    """Return a header with its includes written in, since CuPy's cache ignores included files."""
    seen: set[Path] = set()

    def expand(path: Path) -> str:
        if path in seen:
            return ""
        seen.add(path)
        text = path.read_text().replace("#pragma once\n", "")
        return re.sub(r'#include "(.+)"', lambda m: expand((path.parent / m[1]).resolve()), text)

    return expand((_KERNELS / name).resolve())


def in_namespace(*parts: str) -> str:
    """Wrap source in a namespace, since CuPy's headers also define `clamp` and `max`."""
    return "\n".join(["namespace gv {", *parts, "}\n"])


def format_struct(form: Format) -> str:
    """Return the source of `struct Format`, which tells a kernel how to read pixels."""
    red, green, blue = form.places
    return (
        f"struct Format {{ using Sample = {TYPES[form.dtype]};\n"
        f"  static constexpr int kReader = {form.reader}, kStep = {form.step};\n"
        f"  static constexpr bool kMasked = {form.masked:d}, kChecked = {form.checked:d};\n"
        f"  static constexpr int kRed = {red}, kGreen = {green}, kBlue = {blue}; }};"
    )


def program_struct(instructions: tuple[Instruction, ...], counting: Counting) -> str:
    """Return the source of `struct Program`, which runs the instructions on one pixel."""
    lines = []
    for step, source, target, accumulator in instructions:
        lines.append(f"    r[{target}] = run_step<{step}>(r[{source}], k, 0.0f);")
        if accumulator != NO_ACCUMULATOR:
            lines.append(f"    sink({accumulator}, r[{target}].x);")
    digits = "".join(str(int(rule)) for rule in counting.rules)
    return "\n".join(
        [
            f"struct Program {{ static constexpr int kAccumulators = {len(counting.rules)};",
            f"  static constexpr int kThreads = {counting.threads},"
            f" kPacksCounts = {counting.packs:d};",
            f"  GV_INLINE int rule(int t) {{ return \"{digits}\"[t] - '0'; }}",
            "  template <class Sink>",
            "  GV_INLINE void run(Vec3 samples, const Constants& k, Sink sink) {",
            f"    Vec3 r[{max(i.target for i in instructions) + 1}] = {{samples}};",
            *lines,
            "} };",
        ]
    )


def chain_struct(chain: Chain, storing: Storing) -> str:
    """Return the source of `struct Chain`, which transforms one pixel."""
    return "\n".join(
        [
            f"using Out = {TYPES[storing.dtype]};",
            f"struct Chain {{ static constexpr int kOutputs = {storing.outputs};",
            f"  static constexpr bool kReadsGuide = {storing.reads_guide:d},"
            f" kIsOneRow = {storing.is_one_row:d};",
            "  GV_INLINE Vec3 run(Vec3 c, const Constants& k, float guide) {",
            *(f"  c = run_step<{step}>(c, k, guide);" for step in chain),
            "  return c; } };",
        ]
    )
