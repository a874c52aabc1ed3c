// Vividness of 8-bit RGB, in one loop from memory to histogram.
#pragma once
#include "accumulate_avx2.h"

// The sum of Chen's equation 3 is (r - b)(r - g) + (g - b)(g - b), in any order of the channels.
inline __m256i quadratic_of_pixels(const u8* pixels) {
  __builtin_prefetch(pixels + 2048);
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
  const __m256i rg = _mm256_sub_epi32(widen(r), green);
  const __m256i bg = _mm256_sub_epi32(widen(b), green);
  return _mm256_add_epi32(_mm256_mullo_epi32(rg, _mm256_sub_epi32(rg, bg)),
                          _mm256_mullo_epi32(bg, bg));
}

// For most bin counts, some float gain rounds every 8-bit colour's root to its exact slot. Python
// finds it and puts it in the accumulator's `scale`. Otherwise integers settle each slot.
enum Counting { kUncounted, kByGain, kByIntegers };

// With a histogram, the variance comes from that, and the squares are not summed.
template <Counting counting, class Quadratic>
i64 score_rgb8_row(Quadratic quadratic, i64 left, i64 right, const Accumulator& accumulator,
                   Totals& totals) {
  constexpr int kRun = 512;
  const Histogram histogram(totals, accumulator);
  DelayedCounter counter;
  const __m256 per_root =
      _mm256_set1_ps(counting == kByGain ? accumulator.scale : accumulator.bins / 255.0f);
  // Read at run time: a multiplication is faster than the shifts that a known 255^2 becomes.
  const volatile int top_squared = 255 * 255;
  const __m256i edge_gain = _mm256_set1_epi32(top_squared);
  const __m256i q_gain = _mm256_set1_epi32(accumulator.bins * accumulator.bins);

  const i64 end = left + ((right - left) & -i64(kCountDelay));
  double roots = 0.0;
  double squares = 0.0;
  for (i64 x = left; x < end;) {
    __m256 root_sum = _mm256_setzero_ps();
    __m256i q_sum = _mm256_setzero_si256();
    for (const i64 stop = lesser(x + kRun, end); x < stop; x += kCountDelay) {
#pragma GCC unroll 8
      for (int i = 0; i < kCountDelay; i += 8) {
        const __m256i q = quadratic(x + i);
        const __m256 root = _mm256_sqrt_ps(_mm256_cvtepi32_ps(q));
        root_sum += root;
        if constexpr (counting == kUncounted) {
          q_sum = _mm256_add_epi32(q_sum, q);
        } else if constexpr (counting == kByGain) {
          counter.add(i, _mm256_cvtps_epi32(_mm256_fmadd_ps(root, per_root, _mm256_set1_ps(0.5f))),
                      histogram);
        } else {
          const __m256i nearest = _mm256_cvtps_epi32(root * per_root);
          const __m256i excess =
              _mm256_sub_epi32(_mm256_mullo_epi32(_mm256_madd_epi16(nearest, nearest), edge_gain),
                               _mm256_mullo_epi32(q, q_gain));
          counter.add(i, _mm256_add_epi32(nearest, _mm256_srli_epi32(excess, 31)), histogram);
        }
      }
    }
    roots += total_of(root_sum);
    squares += total_of(_mm256_cvtepi32_ps(q_sum));
  }
  if constexpr (counting != kUncounted) counter.finish(histogram);
  totals.sums[0] += roots / 255.0;
  totals.sums[1] += squares / (255.0 * 255.0);
  totals.pixels += end - left;
  return end;
}

// Scores the columns of a span that fill whole runs, and returns the first column left over.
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
      end = score_rgb8_row<counting>(quadratic, span.left, span.right, program.accumulators[0],
                                     totals);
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
