// Counts vectors of slots from inside the loop that finds them.
#pragma once
#include "accumulate.h"

// Load 16 bytes and store eight words, at any alignment.
inline __m128i load16(const u8* p) { return _mm_loadu_si128(reinterpret_cast<const __m128i*>(p)); }
inline void store8(u32* p, __m256i v) { _mm256_storeu_si256(reinterpret_cast<__m256i*>(p), v); }

constexpr int kCountDelay = 64;

// Counts each slot kCountDelay slots after it was found, so that the scalar increments and the
// vector work overlap in the core.
class DelayedCounter {
 public:
  DelayedCounter() {
    for (int i = 0; i < kCountDelay; ++i) slots_[i] = i % 8;  // counted, and taken back in finish
  }

  // Counts the eight slots stored at `place`, and stores `slots` there. `place` is a multiple of 8
  // under kCountDelay, and calls should take the places in turn.
  void add(u64 place, __m256i slots, const Histogram& histogram, u32 weight = 1) {
    u32* waiting = slots_ + place;
    if (!__builtin_constant_p(place)) asm("" : "+r"(waiting));  // one address serves all eight
    histogram.add_eight(waiting, weight);
    store8(waiting, slots);
  }

  // Counts the slots that are still stored, and subtracts the initial placeholders.
  void finish(const Histogram& histogram, u32 weight = 1) const {
    const u32 placeholders[8] = {0, 1, 2, 3, 4, 5, 6, 7};
    histogram.add(slots_, kCountDelay, weight);
    histogram.add_eight(placeholders, u32(-kCountDelay / 8) * weight);
  }

 private:
  alignas(32) u32 slots_[kCountDelay];
};
