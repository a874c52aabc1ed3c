"""The CuPy kernels, compiled on first use and memoised."""

from functools import cache

import cupy

from gpuvivid.color.step import Chain
from gpuvivid.engine.cuda import codegen
from gpuvivid.engine.cuda.codegen import (
    OPTIONS,
    Counting,
    Format,
    Storing,
    header,
    in_namespace,
)
from gpuvivid.engine.program import Instruction, Rule

BLOCK_THREADS = 256


_HISTOGRAMS = """
extern "C" __global__ void __launch_bounds__(gv::Program::kThreads, 1024 / gv::Program::kThreads)
gv_histograms(const gv::Job job, const gv::Accumulators<gv::Program::kAccumulators> accumulators) {
  gv::score_block<gv::Format, gv::Program>(job, accumulators);
}
"""
_WINDOWS = """
extern "C" __global__ void __launch_bounds__(256, 4)
gv_windows(const gv::WindowPlanes planes, gv::u64* totals) { gv::count_plot(planes, totals); }
"""


@cache
def histograms(form: Format, steps: tuple[Instruction, ...], counting: Counting) -> cupy.RawKernel:
    """Return the kernel that counts a program's histograms and sums, in shared memory."""
    parts = (
        header("cuda/histograms.h"),
        codegen.format_struct(form),
        codegen.program_struct(steps, counting),
    )
    return cupy.RawKernel(in_namespace(*parts) + _HISTOGRAMS, "gv_histograms", OPTIONS)


@cache
def moments(form: Format, steps: tuple[Instruction, ...]) -> cupy.ReductionKernel:
    """Return the kernel that reduces one measure to its count, mean and squared deviations."""
    parts = (
        header("cuda/moments.h"),
        codegen.format_struct(form),
        codegen.program_struct(steps, Counting(rules=(Rule.NONE,))),
    )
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
def transform(form: Format, chain: Chain, storing: Storing) -> cupy.ElementwiseKernel:
    """Return the kernel that runs a chain on each pixel and stores the result.

    The job is passed by value, so that it lies in constant memory. CuPy infers the type T only from
    an array, so `unread` is an empty array of that type.
    """
    parts = (
        header("cuda/transform.h"),
        codegen.format_struct(form),
        codegen.chain_struct(chain, storing),
    )
    return cupy.ElementwiseKernel(
        "T job",
        "raw T unread",
        "gv::transform_pixel<gv::Format, gv::Out, gv::Chain>(*(const gv::Job*)&job, i)",
        "gv_transform",
        preamble=in_namespace(*parts),
        options=OPTIONS,
    )


@cache
def gradient(form: Format, chain: Chain, storing: Storing) -> cupy.ElementwiseKernel:
    """Return the kernel that differentiates a chain at each pixel. Call it as `transform`."""
    parts = (
        header("cuda/differentiate.h"),
        codegen.format_struct(form),
        codegen.chain_struct(chain, storing),
    )
    return cupy.ElementwiseKernel(
        "T job",
        "raw T unread",
        "gv::differentiate_pixel<gv::Format, gv::Chain>(*(const gv::GradientJob*)&job, i)",
        "gv_gradient",
        preamble=in_namespace(*parts),
        options=OPTIONS,
    )


@cache
def windows() -> cupy.RawKernel:
    """Return the kernel that counts the plots of color/windows.py."""
    return cupy.RawKernel(
        in_namespace(header("cuda/window_counts.h")) + _WINDOWS, "gv_windows", OPTIONS
    )


@cache
def hue_locations() -> cupy.ElementwiseKernel:
    """Return the kernel that finds each window's mean or median hue."""
    return cupy.ElementwiseKernel(
        "raw uint16 hues, int32 width, int32 window, int32 location",
        "uint16 located",
        "located = gv::locate_hue(&hues[i + i / (width - window + 1) * (window - 1)], "
        "width, window, location)",
        "gv_hue_locations",
        preamble=in_namespace(header("cuda/window_counts.h")),
        options=OPTIONS,
    )
