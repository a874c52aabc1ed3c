// Counts vectors of slots from inside the loop that finds them.
#pragma once
#include "tally.h"

inline __m128i load16(const u8* p) { return _mm_loadu_si128(reinterpret_cast<const __m128i*>(p)); }
inline void store8(u32* p, __m256i v) { _mm256_storeu_si256(reinterpret_cast<__m256i*>(p), v); }

constexpr int kTrail = 64;

// Slots that wait to be counted. Counting trails the vector work, so that the two overlap in the
// core.
class Trail {
 public:
  Trail() {
    for (int i = 0; i < kTrail; ++i) slots_[i] = i % 8;  // counted, and taken back in finish
  }

  // `place` is a multiple of 8 under kTrail. Calls should take the places in turn.
  void add(u64 place, __m256i slots, const Histogram& histogram, u32 weight = 1) {
    u32* waiting = slots_ + place;
    if (!__builtin_constant_p(place)) asm("" : "+r"(waiting));  // one address serves all eight
    histogram.add_eight(waiting, weight);
    store8(waiting, slots);
  }

  void finish(const Histogram& histogram, u32 weight = 1) const {
    const u32 placeholders[8] = {0, 1, 2, 3, 4, 5, 6, 7};
    histogram.add(slots_, kTrail, weight);
    histogram.add_eight(placeholders, u32(-kTrail / 8) * weight);
  }

 private:
  alignas(32) u32 slots_[kTrail];
};
