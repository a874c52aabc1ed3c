// Runs a chain of steps over a span of pixels and stores the result.
#pragma once
#include "load.h"

#ifdef __AVX2__
inline __m256i rounded(const float* p) { return _mm256_cvtps_epi32(_mm256_loadu_ps(p)); }
#endif

// Rounds three rows of floats, and interleaves them.
template <class T>
void store_pixels(const float* __restrict a, const float* __restrict b, const float* __restrict c,
                  T* __restrict out, int n) {
  int i = 0;
#ifdef __AVX2__
  if constexpr (sizeof(T) == 1) {
    const __m256i squeeze =
        _mm256_setr_epi8(0, 1, 2, 4, 5, 6, 8, 9, 10, 12, 13, 14, -1, -1, -1, -1, 0, 1, 2, 4, 5, 6,
                         8, 9, 10, 12, 13, 14, -1, -1, -1, -1);
    for (; i + 10 <= n; i += 8) {  // each half stores four bytes more than it has
      const __m256i pixels = rounded(a + i) | _mm256_slli_epi32(rounded(b + i), 8) |
                             _mm256_slli_epi32(rounded(c + i), 16);
      const __m256i packed = _mm256_shuffle_epi8(pixels, squeeze);
      _mm_storeu_si128(reinterpret_cast<__m128i*>(out + 3 * i), _mm256_castsi256_si128(packed));
      _mm_storeu_si128(reinterpret_cast<__m128i*>(out + 3 * i + 12),
                       _mm256_extracti128_si256(packed, 1));
    }
  }
#endif
  for (; i < n; ++i) {
    out[3 * i] = from_float<T>(a[i]);
    out[3 * i + 1] = from_float<T>(b[i]);
    out[3 * i + 2] = from_float<T>(c[i]);
  }
}

template <class T>
void store_row(const float* __restrict in, T* __restrict out, int n) {
  int i = 0;
#ifdef __AVX2__
  if constexpr (sizeof(T) == 2) {
    for (; i + 16 <= n; i += 16) {
      const __m256i words = _mm256_packus_epi32(rounded(in + i), rounded(in + i + 8));
      _mm256_storeu_si256(reinterpret_cast<__m256i*>(out + i),
                          _mm256_permute4x64_epi64(words, 0xd8));
    }
  }
#endif
  for (; i < n; ++i) out[i] = from_float<T>(in[i]);
}

// Writes n pixels of a tile to the output, in its layout.
template <class T>
void store(const Tile& tile, const Output& output, int image, int y, i64 x, int n) {
  int order[3];
  if (interleaved<T>(output.channel, 3, order)) {
    const float* in[3];
    for (int c = 0; c < 3; ++c) in[order[c]] = tile.c[c];
    store_pixels(in[0], in[1], in[2],
                 address<T>(output.channel[first_in_pixel(order)], image, y, x), n);
    return;
  }
  for (int c = 0; c < 3; ++c) {
    if (!output.channel[c].data) continue;
    const float* __restrict in = tile.c[c];
    T* __restrict out = address<T>(output.channel[c], image, y, x);
    const i64 step = output.channel[c].column_stride / i64(sizeof(T));
    if (step == 1) {
      store_row(in, out, n);
    } else {
      for (int i = 0; i < n; ++i) out[i * step] = from_float<T>(in[i]);
    }
  }
}

inline void replace_left_out(Tile& tile, const float* keep, int n, float with) {
  for (float* channel : tile.c) {
    for (int i = 0; i < n; ++i) channel[i] = keep[i] != 0.0f ? channel[i] : with;
  }
}

// Runs the program over a span, and stores the result. Returns whether the samples were valid.
bool transform(const Program& program, const Picture& p, Span span, const Output& output) {
  const Loader load(p, program.sample_type, span.image);
  const auto store_tile = output.sample_type == kU8    ? store<u8>
                          : output.sample_type == kU16 ? store<u16>
                                                       : store<float>;
  const bool from_light = program.sample_type == kU8 && !p.checked && program.instruction_count &&
                          kSteps[program.instructions[0].step] == run_on_tile<codes_to_light>;
  Tile tile;
  alignas(64) float keep[kTilePixels];
  alignas(64) float guide[kTilePixels];
  bool valid = true;
  for_each_tile(span, [&](int y, i64 x, int n) {
    if (from_light) {
      load.light(y, x, n, program.k, tile);
    } else {
      load.samples(y, x, n, tile);
    }
    load.guide(y, x, n, guide);
    const bool fills = output.fills && load.kept(y, x, n, keep) < n;
    if (fills) {
      replace_left_out(tile, keep, n, 0.0f);
      pad(tile, n);
    }
    if (p.checked && !all_valid(tile, n, program.k.coding)) {
      valid = false;
      return;
    }
    const int first_step = from_light ? 1 : 0;
    for (int i = first_step; i < program.instruction_count; ++i) {
      kSteps[program.instructions[i].step](tile, tile, n, program.k, guide);
    }
    if (fills) replace_left_out(tile, keep, n, output.fill);
    store_tile(tile, output, span.image, y, x, n);
  });
  return valid;
}
