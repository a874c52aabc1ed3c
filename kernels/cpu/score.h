// Runs a program over a span of pixels and accumulates its measures.
#pragma once
#include "accumulate.h"
#include "load.h"

#if defined(__AVX512F__)
// The shortcuts are bound by scalar increments, and a single 512-bit instruction among them lowers
// an Intel core's clock. So the AVX2 engine runs them, and the columns that they leave.
inline i64 score_by_shortcut(const Program& program, const Picture& p, Span span, Totals& totals) {
  const i64 start = span.left;
  span.left = avx2_engine.score_by_shortcut(program, p, span, totals);
  if (span.left == start) return start;
  if (span.left < span.right) avx2_engine.score(program, p, span, totals);
  return span.right;
}
#elif defined(__AVX2__)
#include "rgb8_avx2.h"
#include "ycbcr8_avx2.h"

constexpr int kMostShortcutBins = 16384;  // keeps exact_chen_slot's difference within 32 bits

// A shortcut's counts equal those of the general path. It returns the column where it stopped,
// and leaves the rest to that path.
inline i64 score_by_shortcut(const Program& program, const Picture& p, Span span, Totals& totals) {
  const int bins = program.accumulators[0].bins;
  if (p.alpha.data || p.mask.data || p.guide.data || bins > kMostShortcutBins || (bins && bins < 8))
    return span.left;
  switch (program.shortcut) {
    case kRgb8Vividness:
      if (!bins) return score_rgb8<kUncounted>(program, p, span, totals);
      return (program.accumulators[0].scale ? score_rgb8<kByGain>
                                            : score_rgb8<kByIntegers>)(program, p, span, totals);
    case kYcbcr8Vividness:
      return (bins ? score_ycbcr8<true> : score_ycbcr8<false>)(program, p, span, totals);
    default:
      return span.left;
  }
}
#else
inline i64 score_by_shortcut(const Program&, const Picture&, Span span, Totals&) {
  return span.left;
}
#endif

// Moves the pixels whose `keep` is not 0 to the front of the tile.
inline void compact(Tile& tile, const float* keep, int n) {
  int kept = 0;
  for (int i = 0; i < n; ++i) {
    for (float* channel : tile.c) channel[kept] = channel[i];
    kept += keep[i] != 0.0f;
  }
  pad(tile, kept);
}

// Whether the program needs 8-bit samples only to look up their light.
inline bool starts_from_light(const Program& program, const Picture& p) {
  bool only = program.sample_type == kU8 && !p.alpha.data && !p.mask.data &&
              kSteps[program.instructions[0].step] == run_on_tile<codes_to_light>;
  for (int i = 1; i < program.instruction_count; ++i) only &= program.instructions[i].source != 0;
  return only;
}

// Runs the program over a span, and adds its measures to `totals`.
void score(const Program& program, const Picture& p, Span span, Totals& totals) {
  span.left = score_by_shortcut(program, p, span, totals);
  if (span.left == span.right) return;

  const Loader load(p, program.sample_type, span.image);
  const bool from_light = starts_from_light(program, p);
  Tile registers[kRegisters];
  Tile& samples = registers[0];
  alignas(64) float keep[kTilePixels];
  alignas(64) float weights[kTilePixels];
  alignas(64) u32 slots[kTilePixels];
  for_each_tile(span, [&](int y, i64 x, int width) {
    const int n = load.kept(y, x, width, keep);
    if (n == 0) return;
    if (from_light) {
      load.light(y, x, n, program.k, registers[1]);
    } else {
      load.samples(y, x, width, samples);
    }
    if (n < width) compact(samples, keep, width);
    if (p.checked && !all_valid(samples, n, program.k.coding)) {
      totals.invalid = true;
      return;
    }
    int count = n;
    if (p.guide.data) {
      load.guide(y, x, n, weights);
      count = 0;
      for (int i = 0; i < n; ++i) count += int(weights[i]);
    }
    totals.pixels += count;

    const int first_step = from_light ? 1 : 0;
    for (int i = first_step; i < program.instruction_count; ++i) {
      const Instruction& next = program.instructions[i];
      kSteps[next.step](registers[next.source], registers[next.target], n, program.k, weights);
      if (next.accumulator < 0) continue;
      const float* values = registers[next.target].c[0];
      const Accumulator& accumulator = program.accumulators[next.accumulator];
      (p.guide.data ? add_moments<true> : add_moments<false>)(values, weights, n, count,
                                                              totals.sums + 2 * next.accumulator);
      if (accumulator.rule == kNoSlots) continue;
      find_slots(accumulator, values, samples, program.k.coding.span, n, slots);
      const Histogram histogram(totals, accumulator);
      if (p.guide.data) {
        histogram.add_weighted(slots, weights, n);
      } else {
        histogram.add(slots, n);
      }
    }
  });
}
