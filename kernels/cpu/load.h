// Samples in any layout to a tile of floats. The common layouts have loops that vectorise.
#pragma once
#include "tile.h"

// Splits n pixels, each `step` samples wide, into three rows of floats.
template <class T, int step>
void load_interleaved(const T* __restrict in, float* __restrict a, float* __restrict b,
                      float* __restrict c, int n) {
  int i = 0;
#ifdef __AVX2__
  if constexpr (sizeof(T) == 1 && step == 3) {
    const __m256i first =
        _mm256_setr_epi32(0, 3, 6, 9, 4, 7, 10, 13) | _mm256_set1_epi32(0x80808000);
    const __m256i second = _mm256_add_epi32(first, _mm256_set1_epi32(1));
    const __m256i third = _mm256_add_epi32(first, _mm256_set1_epi32(2));
    for (; i + 8 <= n; i += 8) {
      const __m256i bytes = _mm256_loadu2_m128i(reinterpret_cast<const __m128i*>(in + 3 * i + 8),
                                                reinterpret_cast<const __m128i*>(in + 3 * i));
      _mm256_storeu_ps(a + i, _mm256_cvtepi32_ps(_mm256_shuffle_epi8(bytes, first)));
      _mm256_storeu_ps(b + i, _mm256_cvtepi32_ps(_mm256_shuffle_epi8(bytes, second)));
      _mm256_storeu_ps(c + i, _mm256_cvtepi32_ps(_mm256_shuffle_epi8(bytes, third)));
    }
  }
#endif
  for (; i < n; ++i) {
    a[i] = to_float(in[step * i]);
    b[i] = to_float(in[step * i + 1]);
    c[i] = to_float(in[step * i + 2]);
  }
}

#ifdef __AVX2__
inline __m256 widened(const u8* in) {
  return _mm256_cvtepi32_ps(
      _mm256_cvtepu8_epi32(_mm_loadl_epi64(reinterpret_cast<const __m128i*>(in))));
}
#endif

// Reads subsampled chroma, writing each sample twice. It may write one value past an odd n, which
// a tile has room for.
template <class T, int step>
void load_doubled(const T* __restrict in, float* __restrict out, int n) {
  int i = 0;
#ifdef __AVX2__
  if constexpr (sizeof(T) == 1 && step == 1) {
    for (; i + 8 <= n / 2; i += 8) {
      const __m256 v = widened(in + i);
      _mm256_storeu_ps(out + 2 * i,
                       _mm256_permutevar8x32_ps(v, _mm256_setr_epi32(0, 0, 1, 1, 2, 2, 3, 3)));
      _mm256_storeu_ps(out + 2 * i + 8,
                       _mm256_permutevar8x32_ps(v, _mm256_setr_epi32(4, 4, 5, 5, 6, 6, 7, 7)));
    }
  }
#endif
  for (; i < (n + 1) / 2; ++i) out[2 * i] = out[2 * i + 1] = to_float(in[step * i]);
}

// Reads n pixels of one channel as floats. x is a multiple of the subsampling.
template <class T>
void load_channel(const Plane& p, int image, int y, i64 x, int shift, float* __restrict out,
                  int n) {
  const T* __restrict in = address<const T>(p, image, y, x >> shift);
  const i64 step = p.column_stride / i64(sizeof(T));
  if (shift == 0 && step == 1) {
    int i = 0;
#ifdef __AVX2__
    if constexpr (sizeof(T) == 1) {
      for (; i + 8 <= n; i += 8) _mm256_storeu_ps(out + i, widened(in + i));
    }
#endif
    for (; i < n; ++i) out[i] = to_float(in[i]);
  } else if (step == 0) {
    for (int i = 0; i < n; ++i) out[i] = to_float(in[0]);
  } else if (shift == 1 && step == 1) {
    load_doubled<T, 1>(in, out, n);
  } else if (shift == 1 && step == 2) {
    load_doubled<T, 2>(in, out, n);
  } else {
    for (int i = 0; i < n; ++i) out[i] = to_float(in[(i >> shift) * step]);
  }
}

#ifdef __AVX512F__
// ColorStatistics up every third byte in a table held in registers, and returns how many it did.
// Only the low byte of each lane of `codes` is read.
inline int permute_codes(const u8* in, const float* table, float* out, int n) {
  __m512 part[16];
  for (int j = 0; j < 16; ++j) part[j] = _mm512_loadu_ps(table + 16 * j);
  const __m512i words = _mm512_setr_epi32(0, 1, 2, 0, 3, 4, 5, 0, 6, 7, 8, 0, 9, 10, 11, 0);
  const __m512i bytes = _mm512_set4_epi32(9, 6, 3, 0);
  int i = 0;
  for (; i + 16 <= n; i += 16) {
    __builtin_prefetch(in + 3 * i + 1536);
    const __m512i pixels = _mm512_maskz_loadu_epi8((1ull << 46) - 1, in + 3 * i);
    const __m512i codes =
        _mm512_shuffle_epi8(_mm512_maskz_permutexvar_epi32(0x7777, words, pixels), bytes);
    const auto by_bit = [&](int bit, __m512 clear, __m512 set) {
      return _mm512_mask_blend_ps(_mm512_test_epi32_mask(codes, _mm512_set1_epi32(bit)), clear,
                                  set);
    };
    const auto of_32 = [&](int j) { return _mm512_permutex2var_ps(part[j], codes, part[j + 1]); };
    const auto of_64 = [&](int j) { return by_bit(32, of_32(j), of_32(j + 2)); };
    const auto of_128 = [&](int j) { return by_bit(64, of_64(j), of_64(j + 4)); };
    _mm512_store_ps(out + i, by_bit(128, of_128(0), of_128(8)));
  }
  return i;
}
#endif

// Sets out[i] to table[in[i * step]].
__attribute__((always_inline)) inline void look_up_codes(const u8* in, i64 step, const float* table,
                                                         float* out, int n) {
  int i = 0;
#ifdef __AVX512F__
  if (step == 3) i = permute_codes(in, table, out, n);
#endif
#ifdef __AVX2__
  for (; i + 8 <= n; i += 8) {
    const auto one = [&](int j) { return _mm256_broadcast_ss(table + in[(i + j) * step]); };
    const auto two = [&](int j) { return _mm256_blend_ps(one(j), one(j + 1), 0xaa); };
    const auto four = [&](int j) { return _mm256_blend_ps(two(j), two(j + 2), 0xcc); };
    _mm256_store_ps(out + i, _mm256_blend_ps(four(0), four(4), 0xf0));
  }
#endif
  for (; i < n; ++i) out[i] = table[in[i * step]];
}

// Reads one image of a picture into tiles, with the loop that suits its type and layout.
class Loader {
 public:
  Loader(const Picture& picture, int sample_type, int image) : p_(picture), image_(image) {
    switch (sample_type) {
      case kU8:
        choose<u8>();
        break;
      case kU16:
        choose<u16>();
        break;
      case kF16:
        choose<Half>();
        break;
      case kF32:
        choose<float>();
        break;
      default:
        choose<double>();
    }
  }

  // Reads n pixels from column x of row y into a tile.
  void samples(int y, i64 x, int n, Tile& tile) const {
    (this->*samples_)(y, x, n, tile);
    pad(tile, n);
  }

  // `codes_to_light` straight from 8-bit samples, which beats widening them and gathering.
  void light(int y, i64 x, int n, const Constants& k, Tile& tile) const {
    for (int c = 0; c < 3; ++c) {
      const u8* in = address<const u8>(p_.channel[c], image_, y, x);
      const float* table = k.curve + c * int(k.light.channel_stride);
      const i64 step = p_.channel[c].column_stride;
      if (step == 3) {  // a copy of the loop in which the step is a constant
        look_up_codes(in, 3, table, tile.c[c], n);
      } else {
        look_up_codes(in, step, table, tile.c[c], n);
      }
    }
    pad(tile, n);
  }

  // Reads n values of the guide plane, if there is one.
  void guide(int y, i64 x, int n, float* out) const {
    if (!p_.guide.data) return;
    load_channel<float>(p_.guide, image_, y, x, 0, out, n);
    pad(out, n, 0.0f);
  }

  // Returns how many pixels alpha and the mask keep. If not all, keep[i] is 1 or 0.
  int kept(int y, i64 x, int n, float* keep) const {
    if (!p_.alpha.data && !p_.mask.data) return n;
    float mask[kTilePixels];
    if (p_.alpha.data) alpha_(p_.alpha, image_, y, x, 0, keep, n);
    if (p_.mask.data) load_channel<u8>(p_.mask, image_, y, x, 0, mask, n);
    const float* first = p_.alpha.data ? keep : mask;
    const float* second = p_.mask.data ? mask : keep;
    int count = 0;
    GV_INDEPENDENT
    for (int i = 0; i < n; ++i) {
      const bool on = (first[i] > 0.0f) & (second[i] > 0.0f);
      keep[i] = on;
      count += on;
    }
    return count;
  }

 private:
  template <class T>
  void choose() {
    alpha_ = load_channel<T>;
    samples_ = interleaved<T>(p_.channel, 3, order_)   ? &Loader::pixels<T, 3>
               : interleaved<T>(p_.channel, 4, order_) ? &Loader::pixels<T, 4>
                                                       : &Loader::planes<T>;
  }

  template <class T, int step>
  void pixels(int y, i64 x, int n, Tile& tile) const {
    float* out[3];
    for (int c = 0; c < 3; ++c) out[order_[c]] = tile.c[c];
    const T* in = address<const T>(p_.channel[first_in_pixel(order_)], image_, y, x);
    load_interleaved<T, step>(in, out[0], out[1], out[2], n);
  }

  template <class T>
  void planes(int y, i64 x, int n, Tile& tile) const {
    load_channel<T>(p_.channel[0], image_, y, x, 0, tile.c[0], n);
    for (int c = 1; c < 3; ++c) {
      load_channel<T>(p_.channel[c], image_, y >> p_.shift_y, x, p_.shift_x, tile.c[c], n);
    }
  }

  const Picture& p_;
  int image_;
  int order_[3];
  void (Loader::*samples_)(int, i64, int, Tile&) const;
  void (*alpha_)(const Plane&, int, int, i64, int, float*, int);
};

// Returns whether all of a tile's samples lie in the accepted range.
inline bool all_valid(const Tile& tile, int n, const Coding& coding) {
  int valid = 1;
  for (const float* channel : tile.c) {
    for (int i = 0; i < padded(n); ++i) valid &= is_valid(channel[i], coding);
  }
  return valid;
}
