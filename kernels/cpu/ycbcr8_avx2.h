// Vividness of 8-bit 4:2:0 and 4:2:2. Where no channel clips, the pixels that share a chroma sample
// share their vividness, and are worked out once. See ycbcr_to_signal for why that is exact.
#pragma once
#include "accumulate_avx2.h"

inline __m256i load32(const u8* p) {
  return _mm256_loadu_si256(reinterpret_cast<const __m256i*>(p));
}

// A row of chroma and its rows of luma, which for 4:2:2 are one row twice. x is a column of luma.
// Chroma is `paired` when Cb and Cr alternate, as in NV12.
template <bool paired>
struct ChromaRow {
  const u8* upper;
  const u8* lower;
  const u8* chroma[2];

  // Sixteen of Cb (0) or Cr (1), less 128, in the high bytes of words.
  __m256i words(int c, i64 x) const {
    const __m256i codes =
        paired ? load32(chroma[0] + x) : _mm256_cvtepu8_epi16(load16(chroma[c] + (x >> 1)));
    const __m256i high =
        paired && c ? codes & _mm256_set1_epi16(-256) : _mm256_slli_epi16(codes, 8);
    return high ^ _mm256_set1_epi16(-32768);
  }

  // Eight of Cb or Cr, less 128.
  __m256 floats(int c, i64 x) const {
    __m256i codes;
    if constexpr (paired) {
      codes = _mm256_cvtepu16_epi32(load16(chroma[0] + x));
      codes = c ? _mm256_srli_epi32(codes, 8) : codes & _mm256_set1_epi32(0xff);
    } else {
      codes = _mm256_cvtepu8_epi32(
          _mm_loadl_epi64(reinterpret_cast<const __m128i*>(chroma[c] + (x >> 1))));
    }
    return _mm256_cvtepi32_ps(codes) - 128.0f;
  }
};

// Finds where a channel may clip, in 64ths of a luma code. A chroma term is within 2 of the truth,
// so the limits are drawn in by that much.
class ClipFinder {
 public:
  explicit ClipFinder(const Coding& k)
      : lowest_(_mm256_set1_epi16(short(64 * k.black + 2))),
        highest_(_mm256_set1_epi16(short(64 * (k.black + 1.0 / k.scale) - 2))) {
    const float per_code[3][2] = {
        {k.per_cb.x, k.per_cr.x}, {k.per_cb.y, k.per_cr.y}, {k.per_cb.z, k.per_cr.z}};
    for (int i = 0; i < 6; ++i) {
      gains_[i / 2][i % 2] =
          _mm256_set1_epi16(short(rint(8192.0 * per_code[i / 2][i % 2] / k.scale)));
    }
  }

  // A bit for each of 32 columns. Greys are never marked, since they stay grey when they clip.
  template <class Row>
  u32 operator()(const Row& row, i64 x) const {
    const __m256i cb = row.words(0, x);
    const __m256i cr = row.words(1, x);
    const auto term = [&](int c) {
      return _mm256_add_epi16(_mm256_mulhrs_epi16(cb, gains_[c][0]),
                              _mm256_mulhrs_epi16(cr, gains_[c][1]));
    };
    const __m256i r = term(0);
    const __m256i g = term(1);
    const __m256i b = term(2);
    const __m256i upper = load32(row.upper + x);
    const __m256i lower = load32(row.lower + x);
    const __m256i darker = _mm256_min_epu8(upper, lower);
    const __m256i lighter = _mm256_max_epu8(upper, lower);
    const auto scaled_low_bytes = [](__m256i v) {
      return _mm256_maddubs_epi16(v, _mm256_set1_epi16(64));
    };
    const __m256i low =
        _mm256_add_epi16(scaled_low_bytes(_mm256_min_epu8(darker, _mm256_srli_epi16(darker, 8))),
                         _mm256_min_epi16(_mm256_min_epi16(r, g), b));
    const __m256i high =
        _mm256_add_epi16(scaled_low_bytes(_mm256_max_epu8(lighter, _mm256_srli_epi16(lighter, 8))),
                         _mm256_max_epi16(_mm256_max_epi16(r, g), b));
    const __m256i outside = _mm256_cmpgt_epi16(lowest_, low) | _mm256_cmpgt_epi16(high, highest_);
    const __m256i grey = _mm256_cmpeq_epi16(cb | cr, _mm256_setzero_si256());
    return _mm256_movemask_epi8(~grey & outside);
  }

 private:
  __m256i lowest_;
  __m256i highest_;
  __m256i gains_[3][2];
};

// Sums vividness, and its square if no histogram gives the variance.
template <bool counted>
struct VividnessSums {
  __m256 values = {};
  __m256 squares = {};

  // Takes r - g and b - g, and returns the slots.
  __m256i add(__m256 rg, __m256 bg, float bins) {
    const __m256 q = rg * (rg - bg) + bg * bg;
    const __m256 v = _mm256_sqrt_ps(q);
    values += v;
    if constexpr (!counted) squares += q;
    return _mm256_cvttps_epi32(_mm256_ceil_ps(_mm256_min_ps(v, _mm256_set1_ps(1.0f)) * bins));
  }

  void add_to(Totals& totals, double weight) const {
    totals.sums[0] += weight * total_of(values);
    if constexpr (!counted) totals.sums[1] += weight * total_of(squares);
  }
};

inline __m256 fused(__m256 a, float b, __m256 c) {
  return _mm256_fmadd_ps(a, _mm256_set1_ps(b), c);
}

// Scores each pixel of the 16 columns from each of `starts`.
template <bool counted, class Row>
void score_clipped(const Program& program, const Row& row, int rows, const i64* starts, int count,
                   Totals& totals) {
  const Coding k = program.k.coding;
  const float bins = float(program.accumulators[0].bins);
  const Histogram histogram(totals, program.accumulators[0]);
  DelayedCounter counter;
  VividnessSums<counted> sums;
  u64 place = 0;
  for (int i = 0; i < count; ++i) {
    const __m256 cb = row.floats(0, starts[i]);
    const __m256 cr = row.floats(1, starts[i]);
    const __m256 r = fused(cb, k.per_cb.x, cr * k.per_cr.x);
    const __m256 g = fused(cb, k.per_cb.y, cr * k.per_cr.y);
    const __m256 b = fused(cb, k.per_cb.z, cr * k.per_cr.z);
    const auto add = [&](__m256i codes) {
      const __m256 y =
          fused(_mm256_cvtepi32_ps(codes), k.scale, _mm256_set1_ps(-k.black * k.scale));
      const auto clip = [&](__m256 term) {
        return _mm256_min_ps(_mm256_max_ps(y + term, _mm256_setzero_ps()), _mm256_set1_ps(1.0f));
      };
      const __m256i slots = sums.add(clip(r) - clip(g), clip(b) - clip(g), bins);
      if constexpr (counted) counter.add(place, slots, histogram);
      place = (place + 8) % kCountDelay;
    };
    for (int j = 0; j < rows; ++j) {
      const __m256i pairs = _mm256_cvtepu16_epi32(load16((j ? row.lower : row.upper) + starts[i]));
      add(pairs & _mm256_set1_epi32(0xff));
      add(_mm256_srli_epi32(pairs, 8));
    }
  }
  if constexpr (counted) counter.finish(histogram);
  sums.add_to(totals, 1.0);
}

template <bool counted, bool paired>
void score_chroma_rows(const Program& program, const Picture& p, Span span, Totals& totals) {
  constexpr int kRun = 2048;
  const Coding& k = program.k.coding;
  const float rg_per_cb = k.per_cb.x - k.per_cb.y;
  const float rg_per_cr = k.per_cr.x - k.per_cr.y;
  const float bg_per_cb = k.per_cb.z - k.per_cb.y;
  const float bg_per_cr = k.per_cr.z - k.per_cr.y;
  const float bins = float(program.accumulators[0].bins);
  const int rows = 1 << p.shift_y;
  const ClipFinder find_clips(k);
  const Histogram histogram(totals, program.accumulators[0]);
  DelayedCounter counter;
  u64 place = 0;
  for (int y = span.top; y < span.bottom; y += rows) {
    const auto start = [&](int c, int row) {
      return address<const u8>(p.channel[c], span.image, row, 0);
    };
    const ChromaRow<paired> row{
        start(0, y), start(0, y + rows - 1), {start(1, y >> p.shift_y), start(2, y >> p.shift_y)}};
    for (i64 x = span.left; x < span.right;) {
      VividnessSums<counted> sums;
      i64 clipped[kRun / 16];
      int clipped_count = 0;
      const auto add = [&](i64 x, bool clips) {
        if (clips) {
          clipped[clipped_count++] = x;
          return;
        }
        const __m256 cb = row.floats(0, x);
        const __m256 cr = row.floats(1, x);
        const __m256i slots = sums.add(fused(cb, rg_per_cb, cr * rg_per_cr),
                                       fused(cb, bg_per_cb, cr * bg_per_cr), bins);
        if constexpr (counted) counter.add(place, slots, histogram, 2 * rows);
        place = (place + 8) % kCountDelay;
      };
      const i64 stop = lesser(x + kRun, span.right);
      for (; x + 32 <= stop; x += 32) {
        const u32 clips = find_clips(row, x);
        add(x, clips & 0xffff);
        add(x + 16, clips >> 16);
      }
      if (x < stop) add(x, find_clips(row, x - 16) >> 16);
      x = stop;
      sums.add_to(totals, 2.0 * rows);
      if (clipped_count) score_clipped<counted>(program, row, rows, clipped, clipped_count, totals);
    }
  }
  if constexpr (counted) counter.finish(histogram, 2 * rows);
  totals.pixels += (span.bottom - span.top) * (span.right - span.left);
}

// Scores the columns of a span that fill whole vectors, and returns the first column left over.
template <bool counted>
i64 score_ycbcr8(const Program& program, const Picture& p, Span span, Totals& totals) {
  const bool paired = p.channel[1].column_stride == 2 && p.channel[2].data == p.channel[1].data + 1;
  const bool planar = p.channel[1].column_stride == 1 && p.channel[2].column_stride == 1;
  if (p.shift_x != 1 || p.shift_y > 1 || (span.bottom - span.top) % (1 << p.shift_y) ||
      p.channel[0].column_stride != 1 || !(planar || paired) || span.right - span.left < 32) {
    return span.left;
  }
  span.right -= (span.right - span.left) % 16;
  (paired ? score_chroma_rows<counted, true> : score_chroma_rows<counted, false>)(program, p, span,
                                                                                  totals);
  return span.right;
}
