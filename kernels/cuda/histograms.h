// The body of the histogram kernel: every accumulator of a program, for a batch, in one launch.
//
// `Program` gives kAccumulators, kThreads, kPacksCounts, rule(t), and run(samples, k, sink), which
// calls sink(t, value) for each accumulator. A block counts in shared memory and adds to the totals
// once. Its first pixel is the pivot: moments are sums of offsets from the pivot's value, which
// keeps float32 accurate, and pixels in the pivot's slot are counted apart, so that a flat picture
// does not queue on one atomic.
#pragma once

#include "groups.h"

GV_CONSTANT int kMostRegisterAccumulators = 3;
GV_CONSTANT int kExactChenSlots8 = kExactChenSlots + 1;

template <int n>
struct Accumulators {
  Accumulator each[n];
  int slot_count;
};

// Sums over some of a block's pixels, of their values' offsets from the pivot's.
struct Partial {
  float offsets;
  float squares;
  u32 in_pivot_slot;
};

GV_INLINE int slot_of(int rule, const Accumulator& t, float value, Vec3 samples,
                      const Constants& k) {
  if (rule == kLinearSlots) return linear_slot(value, t.scale, t.offset, t.bins);
  if (rule == kChenSlots) return chen_slot(value, t.bins);
  if (rule == kExactChenSlots8) return exact_chen_slot8(samples, t.bins);
  if (rule == kExactChenSlots) return exact_chen_slot(samples, k.coding.span, t.bins);
  return 0;
}

GV_INLINE void add_partial(Partial& to, Partial from) {
  if (from.offsets != 0.0f) atomicAdd(&to.offsets, from.offsets);
  if (from.squares != 0.0f) atomicAdd(&to.squares, from.squares);
  if (from.in_pivot_slot) atomicAdd(&to.in_pivot_slot, from.in_pivot_slot);
}

// Scores one block of pixels, and adds to its image's totals.
// For each image, `job.totals` holds its slots, its invalid pixels and then, as doubles, its pixels
// and each accumulator's two sums. A program with many slots packs two counts in a word, and counts
// those that still do not fit in global memory. A block has under 65,536 pixels, so neither half
// carries.
template <class Format, class Program>
GV_INLINE void score_block(const Job& job,
                           const Accumulators<Program::kAccumulators>& accumulators) {
  constexpr int kAccumulators = Program::kAccumulators;
  constexpr int kThreads = Program::kThreads;
  constexpr bool kInRegisters = kAccumulators <= kMostRegisterAccumulators;
  constexpr bool kPacks = Program::kPacksCounts;
  extern __shared__ u32 counts[];
  __shared__ Partial lanes[kAccumulators][32];
  __shared__ float pivots[kAccumulators];
  __shared__ int pivot_slots[kAccumulators];
  __shared__ u32 block_pixels;
  // Read as arguments, a long program's accumulators are hoisted from the loop, and spill.
  __shared__ Accumulator shared_accumulators[kInRegisters ? 1 : kAccumulators];

  const Picture& p = job.picture;
  const int thread = threadIdx.x;
  const int lane = thread % 32;
  const u32 groups = groups_in(p);
  const u32 blocks = (groups + job.block_groups - 1) / job.block_groups;
  const u32 image = blockIdx.x / blocks;
  const u32 first = blockIdx.x % blocks * job.block_groups;
  u64* totals = job.totals + u64(image) * (accumulators.slot_count + 2 + 2 * kAccumulators);
  const auto slot_for = [&](int t, float value, Vec3 samples) {
    const Accumulator& accumulator = kInRegisters ? accumulators.each[t] : shared_accumulators[t];
    return (t ? accumulator.first_slot : 0) +
           slot_of(Program::rule(t), accumulator, value, samples, job.k);
  };

  const int shared_words = kPacks ? (job.shared_slots + 1) >> 1 : job.shared_slots;
  for (int i = thread; i < shared_words; i += kThreads) counts[i] = 0;
  for (int i = thread; i < 32 * kAccumulators; i += kThreads) lanes[i / 32][i % 32] = {};
  if (thread == 0) {
    block_pixels = 0;
#pragma unroll
    for (int t = 0; t < (kInRegisters ? 0 : kAccumulators); ++t)
      shared_accumulators[t] = accumulators.each[t];
    Vec3 samples = load_group<Format>(p, image, cursor_at(p, first)).pixel[0];
    if (Format::kChecked && is_invalid(samples, job.k.coding)) samples = {};
    Program::run(samples, job.k, [&](int t, float value) {
      pivots[t] = value;
      pivot_slots[t] = Program::rule(t) == kNoSlots ? -1 : slot_for(t, value, samples);
    });
  }
  __syncthreads();

  Partial own[kInRegisters ? kAccumulators : 1] = {};
  float own_pivots[kInRegisters ? kAccumulators : 1];
  int own_pivot_slots[kInRegisters ? kAccumulators : 1];
  if constexpr (kInRegisters) {
#pragma unroll
    for (int t = 0; t < kAccumulators; ++t) {
      own_pivots[t] = pivots[t];
      own_pivot_slots[t] = pivot_slots[t];
    }
  }
  u32 pixels = 0;
  bool invalid = false;
  const auto visit = [&](Vec3 samples) {
    if (Format::kChecked && is_invalid(samples, job.k.coding)) {
      invalid = true;
      return;
    }
    ++pixels;
    Program::run(samples, job.k, [&](int t, float value) {
      const int slot = slot_for(t, value, samples);
      const float offset = value - (kInRegisters ? own_pivots[t] : pivots[t]);
      const bool in_pivot_slot = slot == (kInRegisters ? own_pivot_slots[t] : pivot_slots[t]);
      if constexpr (kInRegisters) {
        own[t] = {own[t].offsets + offset, mad(offset, offset, own[t].squares),
                  own[t].in_pivot_slot + in_pivot_slot};
      } else {
        add_partial(lanes[t][lane], {offset, offset * offset, in_pivot_slot});
      }
      if (Program::rule(t) == kNoSlots || in_pivot_slot) return;
      if constexpr (!kPacks) {
        atomicAdd(&counts[slot], 1u);
      } else if (slot < job.shared_slots) {
        atomicAdd(&counts[slot >> 1], 1u << 16 * (slot & 1));
      } else {
        atomicAdd(&totals[slot], 1ull);
      }
    });
  };
  const u32 end = lesser(first + job.block_groups, groups);
  const Cursor step = cursor_at(p, kThreads);
  Cursor at = cursor_at(p, first + thread);
#pragma unroll 1
  for (u32 g = first + thread; g < end; g += kThreads, at = advance(p, at, step)) {
    for_each_kept<Format, kAccumulators == 1>(p, image, kInRegisters ? at : cursor_at(p, g), visit);
  }

  if constexpr (kInRegisters) {
#pragma unroll
    for (int t = 0; t < kAccumulators; ++t) add_partial(lanes[t][lane], own[t]);
  }
  if (pixels) atomicAdd(&block_pixels, pixels);
  if (invalid) atomicAdd(&totals[accumulators.slot_count], 1ull);
  __syncthreads();

  for (int i = thread; i < job.shared_slots; i += kThreads) {
    const u32 count = kPacks ? counts[i >> 1] >> 16 * (i & 1) & 0xffff : counts[i];
    if (count) atomicAdd(&totals[i], u64(count));
  }
  if (thread >= kAccumulators) return;
  Partial total = {};
#pragma unroll 1
  for (const Partial& part : lanes[thread]) {
    total = {total.offsets + part.offsets, total.squares + part.squares,
             total.in_pivot_slot + part.in_pivot_slot};
  }
  if (total.in_pivot_slot) atomicAdd(&totals[pivot_slots[thread]], u64(total.in_pivot_slot));

  // The only float64 work: once for each block and accumulator.
  double* sums = reinterpret_cast<double*>(totals + accumulators.slot_count + 1);
  const double pivot = pivots[thread];
  const double level = pivot * block_pixels;
  if (thread == 0) atomicAdd(&sums[0], double(block_pixels));
  atomicAdd(&sums[1 + 2 * thread], level + total.offsets);
  atomicAdd(&sums[2 + 2 * thread], (level + 2.0 * total.offsets) * pivot + total.squares);
}
