// The body of the ElementwiseKernel behind maps, conversions and edits.
#pragma once
#include "../steps.h"
#include "job.h"

// Reads one pixel, runs the chain of steps on it, and stores the result. `Chain` gives run(),
// kReadsGuide, kOutputs (a bit for each channel that is stored) and kIsOneRow.
template <class Format, class Out, class Chain>
GV_INLINE void transform_pixel(const Job& job, i64 index) {
  using In = typename Format::Sample;
  const Picture& p = job.picture;
  const Position at = locate_pixel<Chain::kIsOneRow>(p, index);
  Vec3 color{job.fill, job.fill, job.fill};
  if (!Format::kMasked || !job.fills || is_kept<In>(p, at.image, at.y, at.x)) {
    color = load_pixel<In>(p, at.image, at.y, at.x);
    if (Format::kChecked && is_invalid(color, job.k.coding)) {
      atomicAdd(job.totals, 1ull);
      return;
    }
    color =
        Chain::run(color, job.k,
                   Chain::kReadsGuide ? load_sample<float>(p.guide, at.image, at.y, at.x) : 0.0f);
  }
  const auto store = [&](int c, float value) {
    if (Chain::kOutputs >> c & 1)
      *address<Out>(job.output[c], at.image, at.y, at.x) = from_float<Out>(value);
  };
  store(0, color.x);
  store(1, color.y);
  store(2, color.z);
}
