// The map and the join of the ReductionKernel that scores one measure with no histogram.
#pragma once
#include "groups.h"

struct Moments {
  float count;  // spread sums the squared deviations; a NaN count marks bad samples
  float mean;
  float spread;
  __device__ Moments(float count = 0.0f, float mean = 0.0f, float spread = 0.0f)
      : count(count), mean(mean), spread(spread) {}
};

// Merges two sets of moments by Chan, Golub and LeVeque's update, which stays accurate in float32.
GV_INLINE Moments join(Moments a, Moments b) {
  const float count = a.count + b.count;
  const float gap = b.mean - a.mean;
  const float share = b.count / greater(count, 1.0f);
  return {count, mad(gap, share, a.mean), mad(gap * gap, a.count * share, a.spread + b.spread)};
}

// Returns the moments of the program's one measure over a group of pixels.
template <class Format, class Program>
GV_INLINE Moments group_moments(const Job& job, int image, u32 group) {
  if (group >= groups_in(job.picture)) return {};
  float count = 0.0f;
  float pivot = 0.0f;
  float offsets = 0.0f;
  float squares = 0.0f;
  for_each_kept<Format, true>(job.picture, image, cursor_at(job.picture, group), [&](Vec3 samples) {
    if (Format::kChecked && is_invalid(samples, job.k.coding)) {
      count = float_from_bits(0x7fc00000);  // NaN
      return;
    }
    Program::run(samples, job.k, [&](int, float value) {
      pivot = count == 0.0f ? value : pivot;
      count += 1.0f;
      offsets += value - pivot;
      squares += square(value - pivot);
    });
  });
  const float shift = offsets / greater(count, 1.0f);
  return {count, pivot + shift, greater(squares - offsets * shift, 0.0f)};
}
