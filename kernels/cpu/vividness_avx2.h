// 8-bit vividness in one loop from memory to histogram. The counts equal those of the general
// path. Each function returns the column where it stopped, and leaves the rest to that path.
#pragma once
#include "tally.h"

inline __m128i load16(const u8* p) { return _mm_loadu_si128(reinterpret_cast<const __m128i*>(p)); }
inline void store8(u32* p, __m256i v) { _mm256_storeu_si256(reinterpret_cast<__m256i*>(p), v); }

// The sum of Chen's equation 3 is (r - b)(r - g) + (g - b)(g - b), in any order of the channels.
inline __m256i quadratic_of_pixels(const u8* pixels) {
  const __m256i bytes = _mm256_set_m128i(load16(pixels + 8), load16(pixels));
  const __m256i starts = _mm256_mullo_epi32(_mm256_setr_epi32(0, 3, 6, 9, 4, 7, 10, 13),
                                            _mm256_set1_epi32(0x01010101));
  const auto differences = [&](int places) {
    const __m256i picked =
        _mm256_shuffle_epi8(bytes, _mm256_add_epi32(starts, _mm256_set1_epi32(places)));
    return _mm256_maddubs_epi16(picked, _mm256_set1_epi16(short(0xff01)));
  };
  return _mm256_madd_epi16(differences(0x02010200), differences(0x02010100));
}

inline __m256i quadratic_of_planes(const u8* r, const u8* g, const u8* b) {
  const auto widen = [](const u8* p) {
    return _mm256_cvtepu8_epi32(_mm_loadl_epi64(reinterpret_cast<const __m128i*>(p)));
  };
  const __m256i green = widen(g);
  const __m256i rg = _mm256_sub_epi32(widen(r), green), bg = _mm256_sub_epi32(widen(b), green);
  return _mm256_add_epi32(_mm256_mullo_epi32(rg, _mm256_sub_epi32(rg, bg)),
                          _mm256_mullo_epi32(bg, bg));
}

constexpr int kMostShortcutBins = 16384;  // keeps exact_chen_slot's difference within 32 bits

// For most bin counts, some float gain rounds every 8-bit colour's root to its exact slot. Python
// finds it and puts it in the tally's `scale`. Otherwise integers settle each slot.
enum Counting { kUncounted, kByGain, kByIntegers };

// Counting trails the vector work by a few groups, so that the two overlap in the core.
// With a histogram, the variance comes from that, and the squares are not summed.
template <Counting counting, class Quadratic>
i64 score_rgb8_row(Quadratic quadratic, i64 left, i64 right, const Tally& tally, Totals& totals) {
  constexpr int kTrail = 64, kRun = 512;
  const Histogram histogram(totals, tally);
  const __m256 per_root = _mm256_set1_ps(counting == kByGain ? tally.scale : tally.bins / 255.0f);
  // Read at run time: a multiplication is faster than the shifts that a known 255^2 becomes.
  const volatile int top_squared = 255 * 255;
  const __m256i edge_gain = _mm256_set1_epi32(top_squared);
  const __m256i q_gain = _mm256_set1_epi32(tally.bins * tally.bins);
  alignas(32) u32 waiting[kTrail];
  for (int i = 0; i < kTrail; ++i) waiting[i] = i % 8;  // counted and taken back below

  const i64 end = left + ((right - left) & -i64(kTrail));
  double roots = 0.0, squares = 0.0;
  for (i64 x = left; x < end;) {
    __m256 root_sum = _mm256_setzero_ps();
    __m256i q_sum = _mm256_setzero_si256();
    for (const i64 stop = lesser(x + kRun, end); x < stop; x += kTrail) {
#pragma GCC unroll 8
      for (int i = 0; i < kTrail; i += 8) {
        const __m256i q = quadratic(x + i);
        const __m256 root = _mm256_sqrt_ps(_mm256_cvtepi32_ps(q));
        root_sum += root;
        if constexpr (counting == kUncounted) {
          q_sum = _mm256_add_epi32(q_sum, q);
        } else if constexpr (counting == kByGain) {
          histogram.add_eight(waiting + i);
          store8(waiting + i,
                 _mm256_cvtps_epi32(_mm256_fmadd_ps(root, per_root, _mm256_set1_ps(0.5f))));
        } else {
          const __m256i nearest = _mm256_cvtps_epi32(root * per_root);
          const __m256i excess =
              _mm256_sub_epi32(_mm256_mullo_epi32(_mm256_madd_epi16(nearest, nearest), edge_gain),
                               _mm256_mullo_epi32(q, q_gain));
          histogram.add_eight(waiting + i);
          store8(waiting + i, _mm256_add_epi32(nearest, _mm256_srli_epi32(excess, 31)));
        }
      }
    }
    roots += total_of(root_sum);
    squares += total_of(_mm256_cvtepi32_ps(q_sum));
  }
  if constexpr (counting != kUncounted) {
    const u32 placeholders[8] = {0, 1, 2, 3, 4, 5, 6, 7};
    histogram.add(waiting, kTrail);
    histogram.add_eight(placeholders, u32(-kTrail / 8));
  }
  totals.sums[0] += roots / 255.0;
  totals.sums[1] += squares / (255.0 * 255.0);
  totals.pixels += end - left;
  return end;
}

template <Counting counting>
i64 score_rgb8(const Program& program, const Picture& p, Span span, Totals& totals) {
  int order[3];
  const bool packed = interleaved<u8>(p.channel, 3, order);
  const bool planar = p.channel[0].column_stride == 1 && p.channel[1].column_stride == 1 &&
                      p.channel[2].column_stride == 1;
  i64 end = span.left;
  for (int y = span.top; y < span.bottom && (packed || planar); ++y) {
    const u8* row[3];
    for (int c = 0; c < 3; ++c) row[c] = address<const u8>(p.channel[c], span.image, y, 0);
    const auto run = [&](auto quadratic) {
      end = score_rgb8_row<counting>(quadratic, span.left, span.right, program.tallies[0], totals);
    };
    if (packed) {
      run([first = row[first_in_pixel(order)]](i64 x) {
        return quadratic_of_pixels(first + 3 * x);
      });
    } else {
      run([=](i64 x) { return quadratic_of_planes(row[0] + x, row[1] + x, row[2] + x); });
    }
  }
  return end;
}

// Where no channel clips, the pixels that share a chroma sample share their vividness, and are
// worked out once. See ycbcr_to_signal for why that is exact.
template <bool counted>
i64 score_ycbcr8(const Program& program, const Picture& p, Span span, Totals& totals) {
  const bool paired = p.channel[1].column_stride == 2 && p.channel[2].data == p.channel[1].data + 1;
  const bool planar = p.channel[1].column_stride == 1 && p.channel[2].column_stride == 1;
  const int rows = 1 << p.shift_y;
  if (p.shift_x != 1 || rows > 2 || (span.bottom - span.top) % rows ||
      p.channel[0].column_stride != 1 || !(planar || paired)) {
    return span.left;
  }
  const Coding k = program.k.coding;
  const Histogram histogram(totals, program.tallies[0]);
  const float bins = float(program.tallies[0].bins);
  const __m256 zero = _mm256_setzero_ps(), one = _mm256_set1_ps(1.0f);
  const auto fused = [](__m256 a, float b, __m256 c) {
    return _mm256_fmadd_ps(a, _mm256_set1_ps(b), c);
  };
  const auto floats = [](__m128i words) {
    return _mm256_cvtepi32_ps(_mm256_cvtepu16_epi32(words));
  };
  const auto luma = [&](__m128i words) {
    return fused(floats(words), k.scale, zero - k.black * k.scale);
  };
  const auto low_bytes = [](__m128i v) { return v & _mm_set1_epi16(0xff); };
  const auto high_bytes = [](__m128i v) { return _mm_srli_epi16(v, 8); };

  constexpr int kRun = 1024;
  alignas(32) u32 shared[kRun / 2], single[2 * kRun];
  const i64 end = span.left + ((span.right - span.left) & -16);
  for (int y = span.top; y < span.bottom; y += rows) {
    const u8* upper = address<const u8>(p.channel[0], span.image, y, 0);
    const u8* lower = address<const u8>(p.channel[0], span.image, y + rows - 1, 0);
    const u8* cb_row = address<const u8>(p.channel[1], span.image, y >> p.shift_y, 0);
    const u8* cr_row = address<const u8>(p.channel[2], span.image, y >> p.shift_y, 0);
    for (i64 x = span.left; x < end;) {
      __m256 v_sum = zero, q_sum = zero;
      u32 *next_shared = shared, *next_single = single;
      const auto count = [&](__m256 r, __m256 g, __m256 b, float weight, u32*& next) {
        const __m256 rg = r - g, bg = b - g, q = rg * (rg - bg) + bg * bg, v = _mm256_sqrt_ps(q);
        v_sum = fused(v, weight, v_sum);
        q_sum = fused(q, weight, q_sum);
        if constexpr (counted) {
          store8(next, _mm256_cvttps_epi32(_mm256_ceil_ps(_mm256_min_ps(v, one) * bins)));
          next += 8;
        }
      };
      for (const i64 stop = lesser(x + kRun, end); x < stop; x += 16) {
        const auto chroma = [&](const u8* row) {
          return _mm_cvtepu8_epi16(_mm_loadl_epi64(reinterpret_cast<const __m128i*>(row + x / 2)));
        };
        const __m256 cb =
            floats(paired ? low_bytes(load16(cb_row + x)) : chroma(cb_row)) - k.neutral;
        const __m256 cr =
            floats(paired ? high_bytes(load16(cb_row + x)) : chroma(cr_row)) - k.neutral;
        const __m256 r = fused(cb, k.per_cb.x, cr * k.per_cr.x);
        const __m256 g = fused(cb, k.per_cb.y, cr * k.per_cr.y);
        const __m256 b = fused(cb, k.per_cb.z, cr * k.per_cr.z);
        const __m128i top = load16(upper + x), bottom = load16(lower + x);
        const __m128i darker = _mm_min_epu8(top, bottom), lighter = _mm_max_epu8(top, bottom);
        const __m256 low =
            luma(_mm_min_epu8(darker, high_bytes(darker))) + _mm256_min_ps(_mm256_min_ps(r, g), b);
        const __m256 high = luma(_mm_max_epu8(low_bytes(lighter), high_bytes(lighter))) +
                            _mm256_max_ps(_mm256_max_ps(r, g), b);
        if (_mm256_movemask_ps(_mm256_or_ps(low, one - high)) == 0) {
          count(r, g, b, 2.0f * rows, next_shared);
          continue;
        }
        const auto clipped = [&](__m128i words) {
          const __m256 level = luma(words);
          const auto clip = [&](__m256 term) {
            return _mm256_min_ps(_mm256_max_ps(level + term, zero), one);
          };
          count(clip(r), clip(g), clip(b), 1.0f, next_single);
        };
        clipped(low_bytes(top));
        clipped(high_bytes(top));
        if (rows == 2) {
          clipped(low_bytes(bottom));
          clipped(high_bytes(bottom));
        }
      }
      histogram.add(shared, int(next_shared - shared), 2 * rows);
      histogram.add(single, int(next_single - single));
      totals.sums[0] += total_of(v_sum);
      totals.sums[1] += total_of(q_sum);
    }
    totals.pixels += rows * (end - span.left);
  }
  return end;
}

inline i64 score_by_shortcut(const Program& program, const Picture& p, Span span, Totals& totals) {
  const int bins = program.tallies[0].bins;
  if (p.alpha.data || p.mask.data || p.guide.data || bins > kMostShortcutBins || (bins && bins < 8))
    return span.left;
  switch (program.shortcut) {
    case kRgb8Vividness:
      if (!bins) return score_rgb8<kUncounted>(program, p, span, totals);
      return (program.tallies[0].scale ? score_rgb8<kByGain>
                                       : score_rgb8<kByIntegers>)(program, p, span, totals);
    case kYcbcr8Vividness:
      return (bins ? score_ycbcr8<true> : score_ycbcr8<false>)(program, p, span, totals);
    default:
      return span.left;
  }
}
