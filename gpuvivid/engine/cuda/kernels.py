"""The CuPy kernels, compiled on first use and memoised."""

from functools import cache
from typing import Any

import cupy

from gpuvivid.color.step import Chain
from gpuvivid.engine.cuda import source
from gpuvivid.engine.cuda.source import OPTIONS, TYPES, Format, header, in_namespace
from gpuvivid.engine.program import Instruction

BLOCK_THREADS = 256
BLOCK_GROUPS = 4096
"""Groups of four pixels that one block scores, as in kernels/cuda/histograms.h."""

_HISTOGRAMS = """
extern "C" __global__ void __launch_bounds__(gv::kBlockThreads, 4)
gv_histograms(const gv::Job job, const gv::Tally* tallies, gv::u64* totals, double* sums) {
  gv::score_block<gv::Format, gv::Program>(job, tallies, totals, sums);
}
"""
_WINDOWS = """
extern "C" __global__ void __launch_bounds__(256, 4)
gv_windows(const gv::WindowPlanes planes, gv::u64* totals) { gv::count_plot(planes, totals); }
"""


@cache
def histograms(form: Format, steps: tuple[Instruction, ...], rules: tuple[int, ...]) -> Any:
    parts = (
        header("cuda/histograms.h"),
        source.format_struct(form),
        source.program_struct(steps, rules),
    )
    return cupy.RawKernel(in_namespace(*parts) + _HISTOGRAMS, "gv_histograms", OPTIONS)


@cache
def moments(form: Format, steps: tuple[Instruction, ...]) -> Any:
    parts = header("cuda/moments.h"), source.format_struct(form), source.program_struct(steps, (0,))
    return cupy.ReductionKernel(
        "uint64 job, uint32 image, uint32 first, uint32 offset",
        "float32 count, float32 mean, float32 spread",
        "gv::group_moments<gv::Format, gv::Program>(*(const gv::Job*)job, image, first + offset)",
        "gv::join(a, b)",
        "count = a.count, mean = a.mean, spread = a.spread",
        "0.0f",
        "gv_moments",
        reduce_type="gv::Moments",
        preamble=in_namespace(*parts),
        options=OPTIONS,
    )


@cache
def transform(in_type: str, out_type: str, chain: Chain) -> Any:
    types = f"using In = {TYPES[in_type]};\nusing Out = {TYPES[out_type]};"
    return cupy.ElementwiseKernel(
        "uint64 job",
        "raw int32 invalid",
        "if (!gv::transform_pixel<gv::In, gv::Out, gv::Chain>(*(const gv::Job*)job, "
        "i)) invalid[0] = 1",
        "gv_transform",
        preamble=in_namespace(header("cuda/transform.h"), types, source.chain_struct(chain)),
        options=OPTIONS,
    )


@cache
def windows() -> Any:
    return cupy.RawKernel(
        in_namespace(header("cuda/window_counts.h")) + _WINDOWS, "gv_windows", OPTIONS
    )


@cache
def hue_locations() -> Any:
    return cupy.ElementwiseKernel(
        "raw uint16 hues, int32 width, int32 window, int32 location",
        "uint16 located",
        "located = gv::locate_hue(&hues[i + i / (width - window + 1) * (window - 1)], "
        "width, window, location)",
        "gv_hue_locations",
        preamble=in_namespace(header("cuda/window_counts.h")),
        options=OPTIONS,
    )
