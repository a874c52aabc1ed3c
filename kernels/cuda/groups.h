// A thread reads four neighbouring pixels at a time, with wide loads where their layout allows.
#pragma once
#include "../steps.h"
#include "job.h"

struct Group {
  Vec3 pixel[4];
  int y;
  int x;
  int kept;  // a bit for each pixel that counts
};

// Returns the number of groups in one image.
GV_INLINE u32 groups_in(const Picture& p) { return u32(p.height) * ((u32(p.width) + 3) / 4); }

// Returns a pointer to a sample. `step` is the number of samples from one column to the next.
template <class T>
GV_INLINE const T* sample_at(const Plane& plane, i64 image, u32 y, u32 x, int step) {
  return address<const T>(plane, image, y, 0) + u64(x) * step;
}

// Reads a whole group with wide loads. `Format` gives Sample, kReader, kMasked, kChecked and, for
// packed pixels, kStep and the positions kRed, kGreen and kBlue.
template <class Format>
GV_INLINE void load_wide(const Picture& p, i64 image, Group& g) {
  using T = typename Format::Sample;
  if constexpr (Format::kReader == kPacked) {
    const T* first = sample_at<T>(p.channel[0], image, g.y, g.x, Format::kStep) - Format::kRed;
    Pack<T, 4> words[Format::kStep];
#pragma unroll
    for (int i = 0; i < Format::kStep; ++i) words[i] = load_pack<T, 4>(first + 4 * i);
#pragma unroll
    for (int i = 0; i < 4; ++i) {
      const auto at = [&](int place) {
        return words[(i * Format::kStep + place) / 4][(i * Format::kStep + place) % 4];
      };
      g.pixel[i] = {at(Format::kRed), at(Format::kGreen), at(Format::kBlue)};
    }
  } else {
    constexpr int shift = Format::kReader == kPlanar ? 0 : 1;
    constexpr bool paired = Format::kReader == kPairedChroma;
    constexpr int n = paired ? 4 : 4 >> shift;
    const auto chroma = [&](int c) {
      return load_pack<T, n>(
          sample_at<T>(p.channel[c], image, g.y >> p.shift_y, g.x >> (paired ? 0 : shift), 1));
    };
    const Pack<T, 4> a = load_pack<T, 4>(sample_at<T>(p.channel[0], image, g.y, g.x, 1));
    const Pack<T, n> b = chroma(1);
    const Pack<T, n> c = paired ? b : chroma(2);
#pragma unroll
    for (int i = 0; i < 4; ++i) {
      g.pixel[i] = {a[i], b[paired ? i & 2 : i >> shift], c[paired ? i | 1 : i >> shift]};
    }
  }
}

// A group's place: its row, and its first pixel's column.
struct Cursor {
  u32 y;
  u32 x;
};

GV_INLINE u32 padded_width(const Picture& p) { return (u32(p.width) + 3) & ~3u; }

// Returns the position of the group with this number.
GV_INLINE Cursor cursor_at(const Picture& p, u32 group) {
  const u32 across = padded_width(p) / 4;
  return {group / across, 4 * (group % across)};
}

// Returns the position `step` further on, which costs less than dividing again.
GV_INLINE Cursor advance(const Picture& p, Cursor at, Cursor step) {
  const bool wraps = at.x + step.x >= padded_width(p);
  return {at.y + step.y + wraps, at.x + step.x - (wraps ? padded_width(p) : 0)};
}

// Reads a group in any layout. Past the row's end, it repeats the last pixel.
template <class Format>
GV_INLINE Group load_group(const Picture& p, i64 image, Cursor at) {
  using T = typename Format::Sample;
  Group g;
  g.y = at.y;
  g.x = at.x;
  const int n = lesser(4, p.width - g.x);
  g.kept = (1 << n) - 1;
  if constexpr (Format::kMasked) {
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

// Calls `visit` on each pixel of a group that counts. A short (`is_light`) program gets a second
// copy of `visit`, with no tests, for whole groups.
template <class Format, bool is_light, class Visit>
GV_INLINE void for_each_kept(const Picture& p, i64 image, Cursor at, Visit visit) {
  if constexpr (is_light && !Format::kMasked && Format::kReader != kStrided) {
    if (at.x + 4 <= u32(p.width)) {
      Group g;
      g.y = at.y;
      g.x = at.x;
      load_wide<Format>(p, image, g);
#pragma unroll
      for (int i = 0; i < 4; ++i) visit(g.pixel[i]);
      return;
    }
  }
  // The pixels shift along instead of being indexed, so that they stay in registers.
  Group g = load_group<Format>(p, image, at);
#pragma unroll 1
  for (int i = 0; i < 4; ++i) {
    if (g.kept >> i & 1) visit(g.pixel[0]);
    g.pixel[0] = g.pixel[1];
    g.pixel[1] = g.pixel[2];
    g.pixel[2] = g.pixel[3];
  }
}
