// The body of the histogram kernel: every tally of a program, for a batch, in one launch.
//
// `Program` gives kTallies, rule(t), and run(samples, k, sink), which calls
// sink(t, value) for each tally. A block counts in shared memory and adds to the totals once.
// Its first pixel is the pivot: moments are sums of offsets from the pivot's value, which keeps
// float32 accurate, and pixels in the pivot's slot are counted apart, so that a flat picture does
// not queue on one atomic.
#pragma once
#include "groups.h"

GV_CONSTANT int kBlockThreads = 256;
GV_CONSTANT int kBlockGroups = 4096;
GV_CONSTANT int kMostSharedSlots = 4096;  // further slots are counted in global memory
GV_CONSTANT int kMostRegisterTallies = 3;

struct Partial {
  float offsets, squares;
  u32 in_pivot_slot;
};

GV_INLINE int slot_of(Tally t, float value, Vec3 samples, const Constants& k) {
  return t.rule == kLinearSlots ? linear_slot(value, t.scale, t.offset, t.bins)
         : t.rule == kChenSlots ? chen_slot(value, t.bins)
         : t.rule == kNoSlots   ? 0
                                : exact_chen_slot(samples, k.coding.span, t.bins);
}

GV_INLINE void add_partial(Partial& to, Partial from) {
  if (from.offsets != 0.0f) atomicAdd(&to.offsets, from.offsets);
  if (from.squares != 0.0f) atomicAdd(&to.squares, from.squares);
  if (from.in_pivot_slot) atomicAdd(&to.in_pivot_slot, from.in_pivot_slot);
}

// `totals` holds, for each image: its slots, its pixels, then its invalid pixels.
template <class Format, class Program>
GV_INLINE void score_block(const Job& job, const Tally* tallies, u64* totals, double* sums) {
  constexpr int kTallies = Program::kTallies;
  constexpr bool kInRegisters = kTallies <= kMostRegisterTallies;
  __shared__ u32 counts[kMostSharedSlots];
  __shared__ Partial lanes[kTallies][32];
  __shared__ Tally rules[kTallies];
  __shared__ float pivots[kTallies];
  __shared__ int pivot_slots[kTallies];
  __shared__ u32 block_pixels;

  const Picture& p = job.picture;
  const int thread = threadIdx.x, lane = thread % 32;
  const int slot_count = tallies[kTallies].first_slot,
            shared_slots = lesser(slot_count, kMostSharedSlots);
  const u32 groups = groups_in(p), blocks = (groups + kBlockGroups - 1) / kBlockGroups;
  const u32 image = blockIdx.x / blocks, first = blockIdx.x % blocks * kBlockGroups;
  totals += u64(image) * (slot_count + 2);
  const auto tally_of = [&](int t) {
    Tally tally = rules[t];
    tally.rule = Program::rule(t);  // known when compiling
    return tally;
  };

  for (int i = thread; i < shared_slots; i += kBlockThreads) counts[i] = 0;
  for (int i = thread; i < 32 * kTallies; i += kBlockThreads) lanes[i / 32][i % 32] = {};
  if (thread == 0) {
    block_pixels = 0;
#pragma unroll 1
    for (int t = 0; t < kTallies; ++t) rules[t] = tallies[t];
    Vec3 samples = load_group<Format>(p, image, first).pixel[0];
    if (is_invalid(samples, job)) samples = {};
    Program::run(samples, job.k, [&](int t, float value) {
      pivots[t] = value;
      pivot_slots[t] = slot_of(tally_of(t), value, samples, job.k);
    });
  }
  __syncthreads();

  Partial own[kInRegisters ? kTallies : 1] = {};
  u32 pixels = 0;
  bool invalid = false;
  for (u32 g = first + thread; g < lesser(first + kBlockGroups, groups); g += kBlockThreads) {
    for_each_kept<kTallies == 1 ? 4 : 1>(load_group<Format>(p, image, g), [&](Vec3 samples) {
      if (is_invalid(samples, job)) {
        invalid = true;
        return;
      }
      ++pixels;
      Program::run(samples, job.k, [&](int t, float value) {
        const Tally tally = tally_of(t);
        const int slot = slot_of(tally, value, samples, job.k);
        const float offset = value - pivots[t];
        const bool in_pivot_slot = slot == pivot_slots[t];
        if constexpr (kInRegisters) {
          own[t] = {own[t].offsets + offset, mad(offset, offset, own[t].squares),
                    own[t].in_pivot_slot + in_pivot_slot};
        } else {
          add_partial(lanes[t][lane], {offset, offset * offset, in_pivot_slot});
        }
        if (tally.rule == kNoSlots || in_pivot_slot) return;
        if (tally.first_slot + slot < kMostSharedSlots) {
          atomicAdd(&counts[tally.first_slot + slot], 1u);
        } else {
          atomicAdd(&totals[tally.first_slot + slot], 1ull);
        }
      });
    });
  }
  if constexpr (kInRegisters) {
#pragma unroll
    for (int t = 0; t < kTallies; ++t) add_partial(lanes[t][lane], own[t]);
  }
  if (pixels) atomicAdd(&block_pixels, pixels);
  if (invalid) atomicAdd(&totals[slot_count + 1], 1ull);
  __syncthreads();

  for (int i = thread; i < shared_slots; i += kBlockThreads) {
    if (counts[i]) atomicAdd(&totals[i], u64(counts[i]));
  }
  if (thread == 0) atomicAdd(&totals[slot_count], u64(block_pixels));
  if (thread >= kTallies) return;
  Partial total = {};
#pragma unroll 1
  for (const Partial& part : lanes[thread]) {
    total = {total.offsets + part.offsets, total.squares + part.squares,
             total.in_pivot_slot + part.in_pivot_slot};
  }
  if (rules[thread].bins)
    atomicAdd(&totals[rules[thread].first_slot + pivot_slots[thread]], u64(total.in_pivot_slot));
  // The only float64 work: once for each block and tally.
  const double pivot = pivots[thread], level = pivot * block_pixels;
  sums += 2 * (u64(image) * kTallies + thread);
  atomicAdd(&sums[0], level + total.offsets);
  atomicAdd(&sums[1], (level + 2.0 * total.offsets) * pivot + total.squares);
}
