// Adds a tile of values to the moments and the histogram.
#pragma once
#include "tile.h"

// One accumulator's slots, in each of a thread's kWays copies.
class Histogram {
 public:
  Histogram(const Totals& totals, const Accumulator& accumulator) {
    for (int w = 0; w < kWays; ++w) {
      u32* way = totals.slots + accumulator.first_slot + w * totals.way_stride;
      asm("" : "+r"(way));  // or GCC keeps one pointer, and adds an offset for every count
      way_[w] = way;
    }
  }

  // The loads are volatile to keep them plain: lane extracts from a vector are slower.
  void add_eight(const volatile u32* slots, u32 weight = 1) const {
#pragma GCC unroll 8
    for (int i = 0; i < 8; ++i) way_[i % kWays][slots[i]] += weight;
  }

  // Adds `weight` to each of n slots.
  void add(const u32* slots, int n, u32 weight = 1) const {
    int i = 0;
    for (; i + 8 <= n; i += 8) add_eight(slots + i, weight);
    for (; i < n; ++i) way_[0][slots[i]] += weight;
  }

  // Adds weights[i] to slots[i].
  void add_weighted(const u32* slots, const float* weights, int n) const {
    for (int i = 0; i < n; ++i) way_[0][slots[i]] += u32(int(weights[i]));
  }

 private:
  u32* way_[kWays];
};

#ifdef __AVX2__
using Lanes = float __attribute__((vector_size(32), may_alias));
#else
using Lanes = float __attribute__((vector_size(16), may_alias));
#endif
constexpr int kWidth = sizeof(Lanes) / sizeof(float);

// Returns the sum of a vector's lanes.
inline float total_of(Lanes v) {
  if constexpr (kWidth == 8) {
    return ((v[0] + v[4 % kWidth]) + (v[2] + v[6 % kWidth])) +
           ((v[1] + v[5 % kWidth]) + (v[3] + v[7 % kWidth]));
  }
  return (v[0] + v[2]) + (v[1] + v[3]);
}

// Adds the values' sum to sums[0], and their squares' to sums[1]. It sums offsets from the first
// value, so that float32 loses nothing on a flat picture. The spare lanes repeat that value, and
// so add nothing.
template <bool weighted>
void add_moments(const float* values, const float* weights, int n, i64 count, double* sums) {
  const float pivot = values[0];
  Lanes first[2] = {};
  Lanes second[2] = {};
  for (int i = 0; i < n; i += 2 * kWidth) {
    for (int j = 0; j < 2; ++j) {
      const Lanes offset = *reinterpret_cast<const Lanes*>(values + i + j * kWidth) - pivot;
      Lanes term = offset;
      if constexpr (weighted) term *= *reinterpret_cast<const Lanes*>(weights + i + j * kWidth);
      first[j] += term;
      second[j] += term * offset;
    }
  }
  const double p = pivot;
  const double linear = total_of(first[0] + first[1]);
  sums[0] += count * p + linear;
  sums[1] += (count * p + 2.0 * linear) * p + total_of(second[0] + second[1]);
}

// Writes each value's histogram slot to `slots`. The exact rule reads the samples instead.
inline void find_slots(const Accumulator t, const float* __restrict values, const Tile& samples,
                       float top, int n, u32* __restrict slots) {
  const int count = padded(n);
  if (t.rule == kLinearSlots) {
    for (int i = 0; i < count; ++i) slots[i] = linear_slot(values[i], t.scale, t.offset, t.bins);
  } else if (t.rule == kChenSlots) {
    for (int i = 0; i < count; ++i) slots[i] = chen_slot(values[i], t.bins);
  } else {
    for (int i = 0; i < count; ++i) {
      slots[i] = exact_chen_slot({samples.c[0][i], samples.c[1][i], samples.c[2][i]}, top, t.bins);
    }
  }
}
