// The histogram slot of a value. Slots 1 to n are the bins. For Chen's rules slot 0 holds the
// greys, which join bin 1. Otherwise slots 0 and n + 1 hold what lies below and above the range.
#pragma once
#include "measures/chen.h"

enum SlotRule { kNoSlots, kLinearSlots, kChenSlots, kExactChenSlots };

// How one measure's values are accumulated: always into two sums, and perhaps into a histogram.
struct Accumulator {
  int rule;  // a SlotRule
  int bins;
  int first_slot;  // where its histogram starts among those of the program
  float scale;     // the linear rule's slot is value * scale + offset
  float offset;
};

// Returns the slot of a value among bins of equal width.
GV_INLINE int linear_slot(float value, float scale, float offset, int bins) {
  return int(clamp(mad(value, scale, offset), 0.0f, float(bins + 1)));
}

// Returns Chen's bin i, which holds vividness in ((i - 1) / bins, i / bins].
GV_INLINE int chen_slot(float vividness, int bins) {
  return int(ceilf(lesser(vividness, 1.0f) * float(bins)));
}

// Returns Chen's bin for integer RGB with no rounding error: the least i with (top i)^2 >= bins^2
// q. Floats find the nearest i, and integers decide the side. The two terms may wrap, but their
// difference is small.
GV_INLINE int exact_chen_slot(Vec3 codes, float top, int bins) {
  const u32 q = code_quadratic(codes);
  const int nearest = int(rintf(sqrtf(float(q)) * (float(bins) / top)));
  const u64 edge = u64(u32(top)) * u32(nearest);
  return nearest + (i64(u64(bins) * u64(bins) * q - edge * edge) > 0);
}

// The same for 8-bit codes and up to 16,384 bins, where 32 bits hold the difference. The root and
// its argument are those of `vividness`, so a compiler works them out once.
GV_INLINE int exact_chen_slot8(Vec3 codes, int bins) {
  const float q = grey_quadratic({codes.x, codes.y, codes.z});
  const u32 nearest = u32(rintf(small_root(q) * (float(bins) / 255.0f)));
  return nearest + (int(u32(bins) * u32(bins) * u32(q) - 65025u * nearest * nearest) > 0);
}
