// A thread reads four neighbouring pixels at a time, with wide loads where their layout allows.
#pragma once
#include "job.h"

enum Reader { kStrided, kPacked, kPlanar, kHalvedChroma, kPairedChroma };

struct Group {
  Vec3 pixel[4];
  int y, x;
  int kept;  // a bit for each pixel that counts
};

GV_INLINE u32 groups_in(const Picture& p) { return u32(p.height) * ((u32(p.width) + 3) / 4); }

// `Format` gives Sample, kReader and, for packed pixels, kStep and the places kRed, kGreen, kBlue.
template <class Format>
GV_INLINE void load_wide(const Picture& p, i64 image, Group& g) {
  using T = typename Format::Sample;
  if constexpr (Format::kReader == kPacked) {
    const T* first = address<const T>(p.channel[0], image, g.y, g.x) - Format::kRed;
    Pack<T, 4> words[Format::kStep];
#pragma unroll
    for (int i = 0; i < Format::kStep; ++i) words[i] = load_pack<T, 4>(first + 4 * i);
#pragma unroll
    for (int i = 0; i < 4; ++i) {
      const auto at = [&](int place) {
        return to_float(words[(i * Format::kStep + place) / 4].v[(i * Format::kStep + place) % 4]);
      };
      g.pixel[i] = {at(Format::kRed), at(Format::kGreen), at(Format::kBlue)};
    }
  } else {
    constexpr int shift = Format::kReader == kPlanar ? 0 : 1;
    constexpr bool paired = Format::kReader == kPairedChroma;
    constexpr int n = paired ? 4 : 4 >> shift;
    const auto chroma = [&](int c) {
      return load_pack<T, n>(address<const T>(p.channel[c], image, g.y >> p.shift_y, g.x >> shift));
    };
    const Pack<T, 4> a = load_pack<T, 4>(address<const T>(p.channel[0], image, g.y, g.x));
    const Pack<T, n> b = chroma(1), c = paired ? b : chroma(2);
#pragma unroll
    for (int i = 0; i < 4; ++i) {
      g.pixel[i] = {to_float(a.v[i]), to_float(b.v[paired ? i & 2 : i >> shift]),
                    to_float(c.v[paired ? i | 1 : i >> shift])};
    }
  }
}

template <class Format>
GV_INLINE Group load_group(const Picture& p, i64 image, u32 index) {
  using T = typename Format::Sample;
  const u32 across = (u32(p.width) + 3) / 4;
  Group g;
  g.y = index / across;
  g.x = 4 * (index - g.y * across);
  const int n = lesser(4, p.width - g.x);
  g.kept = (1 << n) - 1;
  if (p.alpha.data || p.mask.data) {
#pragma unroll 1
    for (int i = 0; i < n; ++i) g.kept ^= int(!is_kept<T>(p, image, g.y, g.x + i)) << i;
  }
  if constexpr (Format::kReader != kStrided) {
    if (n == 4) {
      load_wide<Format>(p, image, g);
      return g;
    }
  }
#pragma unroll
  for (int i = 0; i < 4; ++i) g.pixel[i] = load_pixel<T>(p, image, g.y, g.x + lesser(i, n - 1));
  return g;
}

// Shifts the pixels along instead of indexing them, so that they stay in registers.
template <int unroll, class Visit>
GV_INLINE void for_each_kept(Group g, Visit visit) {
#pragma unroll unroll
  for (int i = 0; i < 4; ++i) {
    if (g.kept >> i & 1) visit(g.pixel[0]);
    g.pixel[0] = g.pixel[1], g.pixel[1] = g.pixel[2], g.pixel[2] = g.pixel[3];
  }
}
