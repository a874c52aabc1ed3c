// Steps run over planar tiles that stay in L1, one vectorised loop a step.
#pragma once

// Fills the spare lanes after n with `with`, or in a tile with its first pixel.
inline void pad(float* values, int n, float with) {
  for (int i = n; i < padded(n); ++i) values[i] = with;
}

inline void pad(Tile& tile, int n) {
  for (float* channel : tile.c) pad(channel, n, channel[0]);
}

// Applies a step to n pixels. `in` and `out` may be one tile.
template <auto step>
void run_on_tile(const Tile& in, Tile& out, int n, const Constants& __restrict k,
                 const float* guide) {
  const int count = padded(n);
  GV_INDEPENDENT
  for (int i = 0; i < count; ++i) {
    const Vec3 v = run_step<step>({in.c[0][i], in.c[1][i], in.c[2][i]}, k, guide[i]);
    out.c[0][i] = v.x;
    if constexpr (!StepTraits<decltype(step)>::is_measure) {
      out.c[1][i] = v.y;
      out.c[2][i] = v.z;
    }
  }
}

// As one loop, each of these chains is too long for a core to overlap its turns.
template <>
void run_on_tile<light_to_cube>(const Tile& in, Tile& out, int n, const Constants& __restrict k,
                                const float* guide) {
  run_on_tile<light_in_cube>(in, out, n, k, guide);
  run_on_tile<quick_srgb_signal>(out, out, n, k, guide);
}

template <>
void run_on_tile<window_codes>(const Tile& in, Tile& out, int n, const Constants& __restrict k,
                               const float* guide) {
  run_on_tile<codes_with_sixths>(in, out, n, k, guide);
  run_on_tile<with_hue_code>(out, out, n, k, guide);
}

template <>
void run_on_tile<vibrancy_natural>(const Tile& in, Tile& out, int n, const Constants& __restrict k,
                                   const float* guide) {
  Tile roots;
  Tile requests;
  run_on_tile<cone_roots<true>>(in, roots, n, k, guide);
  run_on_tile<requested_chroma_gain>(roots, requests, n, k, guide);
  float* gains = requests.c[0];
  float* L = requests.c[1];
  const auto color = [&](int i) { return Rgb{in.c[0][i], in.c[1][i], in.c[2][i]}; };
  const int count = padded(n);
  for (int i = 0; i < count; ++i)
    gains[i] = gamut_limited_gain(color(i), gains[i], L[i], requests.c[2][i], k);
  GV_INDEPENDENT
  for (int i = 0; i < count; ++i) {
    const Rgb c = with_chroma_gain(color(i), {roots.c[0][i], roots.c[1][i], roots.c[2][i]}, L[i],
                                   gains[i], k);
    out.c[0][i] = c.r;
    out.c[1][i] = c.g;
    out.c[2][i] = c.b;
  }
}

#ifdef __AVX2__
// Gathers are slow on Zen and on patched Intel cores. One plain load fetches both entries.
template <>
void run_on_tile<signal_to_light>(const Tile& in, Tile& out, int n, const Constants& __restrict k,
                                  const float*) {
  const int count = padded(n);
  const float last = k.light.last_entry;
  for (int c = 0; c < 3; ++c) {
    const float* table = k.curve + c * int(k.light.channel_stride);
    alignas(32) u32 entries[kTilePixels];
    for (int i = 0; i < count; ++i) entries[i] = int(in.c[c][i] * last);
    for (int i = 0; i < count; i += 8) {
      const auto pair = [&](int j) {
        return _mm256_broadcast_sd(reinterpret_cast<const double*>(table + entries[i + j]));
      };
      const auto four = [&](int j) {
        return _mm256_castpd_ps(_mm256_blend_pd(_mm256_blend_pd(pair(j), pair(j + 1), 2),
                                                _mm256_blend_pd(pair(j + 4), pair(j + 5), 8), 12));
      };
      const __m256 first = four(0);
      const __m256 second = four(2);
      const __m256 low = _mm256_shuffle_ps(first, second, 0x88);
      const __m256 high = _mm256_shuffle_ps(first, second, 0xdd);
      const __m256 position = _mm256_load_ps(in.c[c] + i) * last;
      _mm256_store_ps(out.c[c] + i, low + (position - _mm256_floor_ps(position)) * (high - low));
    }
  }
}
#endif

using TileStep = void (*)(const Tile&, Tile&, int, const Constants&, const float*);

constexpr TileStep kSteps[] = {
#define GV_LISTED(name) run_on_tile<name>,
#include "step_list.inc"
#undef GV_LISTED
};

// Calls visit(y, x, n) for each run of up to kTilePixels pixels in a span.
template <class Visit>
void for_each_tile(Span span, Visit visit) {
  for (int y = span.top; y < span.bottom; ++y) {
    for (i64 x = span.left; x < span.right; x += kTilePixels) {
      visit(y, x, int(lesser<i64>(kTilePixels, span.right - x)));
    }
  }
}

// Whether the three channels fill the first three samples of pixels `step` samples wide. If so,
// order[c] is channel c's place in the pixel.
template <class T>
bool interleaved(const Plane (&channel)[3], int step, int (&order)[3]) {
  const char* first = lesser(lesser(channel[0].data, channel[1].data), channel[2].data);
  int seen = 0;
  for (int c = 0; c < 3; ++c) {
    const i64 offset = channel[c].data - first;
    if (!first || channel[c].column_stride != step * i64(sizeof(T)) ||
        channel[c].row_stride != channel[0].row_stride ||
        channel[c].image_stride != channel[0].image_stride || offset > 2 * i64(sizeof(T))) {
      return false;
    }
    order[c] = int(offset / sizeof(T));
    seen |= 1 << order[c];
  }
  return seen == 7;
}

// Returns the channel that comes first in memory.
inline int first_in_pixel(const int (&order)[3]) {
  return order[0] == 0 ? 0 : order[1] == 0 ? 1 : 2;
}
