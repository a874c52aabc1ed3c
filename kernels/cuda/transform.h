// The body of the ElementwiseKernel behind maps, conversions and edits.
#pragma once
#include "job.h"

// Reads one pixel, runs the chain of steps on it, and stores the result. `Chain` gives run(),
// kReadsGuide, kOutputs (a bit for each channel that is stored) and kIsOneRow.
template <class Format, class Out, class Chain>
GV_INLINE void transform_pixel(const Job& job, i64 index) {
  using In = typename Format::Sample;
  const Picture& p = job.picture;
  i64 image = 0;
  i64 x = index;
  u32 y = 0;
  if constexpr (!Chain::kIsOneRow) {
    const u32 area = u32(p.height) * u32(p.width);
    image = p.images == 1 ? 0 : index / area;
    const u32 place = u32(index - image * area);
    y = place / p.width;
    x = place - y * p.width;
  }
  Vec3 color{job.fill, job.fill, job.fill};
  if (!Format::kMasked || !job.fills || is_kept<In>(p, image, y, x)) {
    color = load_pixel<In>(p, image, y, x);
    if (Format::kChecked && is_invalid(color, job.k.coding)) {
      atomicAdd(job.totals, 1ull);
      return;
    }
    color = Chain::run(color, job.k,
                       Chain::kReadsGuide ? load_sample<float>(p.guide, image, y, x) : 0.0f);
  }
  const auto store = [&](int c, float value) {
    if (Chain::kOutputs >> c & 1)
      *address<Out>(job.output[c], image, y, x) = from_float<Out>(value);
  };
  store(0, color.x);
  store(1, color.y);
  store(2, color.z);
}
