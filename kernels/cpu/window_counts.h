// Sliding-window statistics for a block of windows, a row at a time and separably.
#pragma once
#include "tile.h"

using CodeRow = u16[kBlockPitch];
constexpr int kLeftOut = kWindowCounts;

// out[x] folds read(y, x) over the window whose corner is at (0, x), for x < n.
template <class T, class Read, class Fold>
void fold_windows(int window, int n, Read read, Fold fold, T* __restrict out) {
  T columns[kBlockPitch];
  const int wide = n + window - 1;
  for (int x = 0; x < wide; ++x) columns[x] = fold(read(0, x), read(1, x));
  for (int y = 2; y < window; ++y) {
    for (int x = 0; x < wide; ++x) columns[x] = fold(columns[x], read(y, x));
  }
  for (int x = 0; x < n; ++x) out[x] = fold(columns[x], columns[x + 1]);
  for (int i = 2; i < window; ++i) {
    for (int x = 0; x < n; ++x) out[x] = fold(out[x], columns[x + i]);
  }
}

template <class Map>
void window_least(const u16* corner, i64 stride, int window, int n, Map map, u16* out) {
  fold_windows(
      window, n, [=](int y, int x) -> u16 { return map(corner[y * stride + x]); },
      [](u16 a, u16 b) { return lesser(a, b); }, out);
}

template <class Map>
void window_greatest(const u16* corner, i64 stride, int window, int n, Map map, u16* out) {
  fold_windows(
      window, n, [=](int y, int x) -> u16 { return map(corner[y * stride + x]); },
      [](u16 a, u16 b) { return greater(a, b); }, out);
}

// Both extremes of the usual window, with every loop's length known when compiling.
inline void window_extremes(const u16* __restrict corner, i64 stride, int window, int n,
                            u16* __restrict low, u16* __restrict high) {
  constexpr int kUsual = 5;
  if (window != kUsual) {
    window_least(corner, stride, window, n, [](u16 v) { return v; }, low);
    return window_greatest(corner, stride, window, n, [](u16 v) { return v; }, high);
  }
  u16 least[kBlockPitch];
  u16 greatest[kBlockPitch];
  for (int x = 0; x < n + kUsual - 1; ++x) {
    u16 a = corner[x];
    u16 b = a;
    for (int y = 1; y < kUsual; ++y) {
      a = lesser(a, corner[y * stride + x]);
      b = greater(b, corner[y * stride + x]);
    }
    least[x] = a;
    greatest[x] = b;
  }
  for (int x = 0; x < n; ++x) {
    u16 a = least[x];
    u16 b = greatest[x];
    for (int i = 1; i < kUsual; ++i) {
      a = lesser(a, least[x + i]);
      b = greater(b, greatest[x + i]);
    }
    low[x] = a;
    high[x] = b;
  }
}

// Adds 1 to the count of each cell. Neighbours tend to share a cell, and each increment would wait
// for the last, so distant ones are counted in turn.
inline void count_cells(const u16* cells, int n, u32* counts) {
  const int part = n / 8;
  for (int x = 0; x < part; ++x) {
#pragma GCC unroll 8
    for (int i = 0; i < 8; ++i) ++counts[cells[i * part + x]];
  }
  for (int x = 8 * part; x < n; ++x) ++counts[cells[x]];
}

// Maps codes to signed words in the same order, which x86 compares in one instruction instead of
// three.
inline short as_signed(u16 code) { return short(code ^ 0x8000); }

// Counts (low, high) pairs in a plot's regions and cells, leaving out those whose `high` is
// kNoValue.
inline void count_pairs(const u16* __restrict low, const u16* __restrict high, int n, Plot plot,
                        bool skips_plot, u32* counts) {
  constexpr u16 kHalf = kWindowTop / 2;
  u16 absent = 0;
  u16 not_top = 0;
  u16 left = 0;
  u16 not_right = 0;
  for (int x = 0; x < n; ++x) {
    // A pair that is left out becomes two of kNoValue, and so falls to the right.
    const u16 gap = -(high[x] == kNoValue);
    const u16 least = low[x] | gap;
    absent -= gap;
    not_top += as_signed(high[x] - least) <= as_signed(kHalf);
    left += as_signed(high[x]) < as_signed(kHalf);
    not_right += as_signed(least) <= as_signed(kHalf);
  }
  const int top = n - not_top;
  const int right = n - not_right - absent;
  u32* regions = counts + kRegionCounts + 4 * plot;
  regions[kTop] += top;
  regions[kLeft] += left;
  regions[kRight] += right;
  regions[kCenter] += n - absent - top - left - right;
  if (skips_plot) return;
  CodeRow cells;
  for (int x = 0; x < n; ++x) cells[x] = plot * kCells * kCells + triangle_cell(low[x], high[x]);
  for (int x = 0; x < n; ++x)
    cells[x] = lesser(u16(cells[x] | u16(-(high[x] == kNoValue))), u16(kLeftOut));
  count_cells(cells, n, counts);
}

// Counts n single pixels in the triangle plot and the hue groups.
inline void count_pixels(const WindowPlanes& p, i64 first, int n, u32* counts) {
  CodeRow low;
  CodeRow high;
  for (int x = 0; x < n; ++x) {
    const u16 mu = p.luminance[first + x];
    const u16 half_rho = p.saturation[first + x] / 2;
    low[x] = mu - half_rho;
    high[x] = mu == kNoValue ? u16(kNoValue) : u16(mu + half_rho);
  }
  count_pairs(low, high, n, kTrianglePlot, p.skips_plots, counts);
  u16 so_far[9] = {};
  for (int x = 0; x < n; ++x) {
#pragma GCC unroll 8
    for (int group = 0; group < 8; ++group)
      so_far[group + 1] += as_signed(p.hue[first + x]) < as_signed(hue_group_end(group));
  }
  for (int group = 0; group < 8; ++group)
    counts[kGroupCounts + group] += so_far[group + 1] - so_far[group];
}

// A turn less the largest gap, for up to kSortLanes windows, by Batcher's merge exchange.
// Greys stand in as `any`, a hue that the window has.
inline void sorted_ranges(const u16* corner, i64 stride, int window, int n, const u16* any,
                          WindowScratch& scratch, u16* range) {
  const auto sorted = scratch.sorted;
  const int size = window * window;
  for (int i = 0; i < size; ++i) {
    const u16* hues = corner + i / window * stride + i % window;
    GV_INDEPENDENT
    for (int x = 0; x < n; ++x) sorted[i][x] = hues[x] + (hues[x] == kNoValue) * (any[x] + 1);
  }
  for (int p = 1; p < size; p *= 2) {
    for (int k = p; k > 0; k /= 2) {
      for (int j = k & (p - 1); j + k < size; j += 2 * k) {
        for (int i = j; i < j + k && i + k < size; ++i) {
          if ((i ^ (i + k)) >= 2 * p) continue;
          u16* first = sorted[i];
          u16* second = sorted[i + k];
          GV_INDEPENDENT
          for (int x = 0; x < kSortLanes; ++x) {
            const u16 a = first[x];
            const u16 b = second[x];
            first[x] = lesser(a, b);
            second[x] = greater(a, b);
          }
        }
      }
    }
  }
  u16 gap[kSortLanes];
  for (int x = 0; x < kSortLanes; ++x) gap[x] = sorted[0][x] - sorted[size - 1][x];
  for (int i = 1; i < size; ++i) {
    for (int x = 0; x < kSortLanes; ++x)
      gap[x] = greater(gap[x], u16(sorted[i][x] - sorted[i - 1][x]));
  }
  for (int x = 0; x < n; ++x) range[x] = -gap[x];
}

// Hues within half a turn lie on one side of 0 or of 180 degrees, where their range is linear.
// Only the other windows are sorted.
inline void hue_ranges(const u16* corner, i64 stride, int window, int n, WindowScratch& scratch,
                       u16* range) {
  CodeRow low;
  CodeRow high;
  CodeRow turned_low;
  CodeRow turned_high;
  window_least(corner, stride, window, n, [](u16 h) { return h; }, low);
  window_greatest(corner, stride, window, n, [](u16 h) { return h == kNoValue ? 0 : h; }, high);
  window_least(
      corner, stride, window, n, [](u16 h) { return h == kNoValue ? h : h ^ 0x8000; }, turned_low);
  window_greatest(
      corner, stride, window, n, [](u16 h) { return h == kNoValue ? 0 : h ^ 0x8000; }, turned_high);
  for (int x = 0; x < n; ++x)
    range[x] = lesser(u16(high[x] - low[x]), u16(turned_high[x] - turned_low[x]));
  for (int first = 0; first < n; first += kSortLanes) {
    const int lanes = lesser(kSortLanes, n - first);
    u16 widest = 0;
    for (int x = first; x < first + lanes; ++x) widest = greater(widest, range[x]);
    if (widest > 0x8000)
      sorted_ranges(corner + first, stride, window, lanes, low + first, scratch, range + first);
  }
}

// Stores each hue's unit vector in `scratch`, if means are wanted.
inline void prepare_hues(const WindowPlanes& p, Span windows, WindowScratch& scratch) {
  if (p.hue_location != kHueMean) return;
  const int wide = int(windows.right - windows.left) + p.window - 1;
  for (int y = 0; y < windows.bottom - windows.top + p.window - 1; ++y) {
    const u16* hues = p.hue + i64(windows.top + y) * p.width + windows.left;
    for (int x = 0; x < wide; ++x) {
      scratch.cosines[y][x] = hue_cosine(hues[x]);
      scratch.sines[y][x] = hue_sine(hues[x]);
    }
  }
}

// Writes the mean or median hue of each window in row y.
inline void hue_locations(const WindowPlanes& p, Span windows, int y, const WindowScratch& scratch,
                          u16* out) {
  const int n = int(windows.right - windows.left);
  const int row = y - windows.top;
  if (p.hue_location == kHueMedian) {
    const u16* corner = p.hue + i64(y) * p.width + windows.left;
    for (int x = 0; x < n; ++x) out[x] = median_hue(corner + x, p.width, p.window);
    return;
  }
  float cosines[kBlockPitch];
  float sines[kBlockPitch];
  const auto sum = [](float a, float b) { return a + b; };
  fold_windows(
      p.window, n, [&](int j, int x) { return scratch.cosines[row + j][x]; }, sum, cosines);
  fold_windows(p.window, n, [&](int j, int x) { return scratch.sines[row + j][x]; }, sum, sines);
  for (int x = 0; x < n; ++x) out[x] = mean_hue(cosines[x], sines[x]);
}

// The part of `block` whose pixels are the corners of whole windows.
inline Span whole_windows(const WindowPlanes& p, Span block) {
  block.bottom = lesser(block.bottom, p.height - p.window + 1);
  block.right = lesser<i64>(block.right, p.width - p.window + 1);
  if (block.right <= block.left || block.bottom <= block.top) return {};
  return block;
}

// Adds the statistics of a block's pixels and windows to scratch.counts.
void count_windows(const WindowPlanes& p, Span block, WindowScratch& scratch) {
  for (int y = block.top; y < block.bottom; ++y) {
    count_pixels(p, i64(y) * p.width + block.left, int(block.right - block.left), scratch.counts);
  }
  const Span windows = whole_windows(p, block);
  const int n = int(windows.right - windows.left);
  if (n == 0) return;
  prepare_hues(p, windows, scratch);
  CodeRow low;
  CodeRow high;
  CodeRow location;
  CodeRow range;
  for (int y = windows.top; y < windows.bottom; ++y) {
    const i64 first = i64(y) * p.width + windows.left;
    const auto count_plane = [&](const u16* plane, Plot plot) {
      window_extremes(plane + first, p.width, p.window, n, low, high);
      count_pairs(low, high, n, plot, p.skips_plots, scratch.counts);
    };
    count_plane(p.luminance, kLuminancePlot);
    count_plane(p.saturation, kSaturationPlot);
    if (p.hue_location == kNoHueWindows) continue;
    hue_locations(p, windows, y, scratch, location);
    hue_ranges(p.hue + first, p.width, p.window, n, scratch, range);
    for (int x = 0; x < n; ++x) {
      const u16 cell = kHuePlot * kCells * kCells + hue_cell(location[x], range[x]);
      low[x] = greater(high[x], location[x]) == kNoValue ? kLeftOut : cell;
    }
    count_cells(low, n, scratch.counts);
  }
}

// Writes the hue of each of a block's windows to its place in `out`.
void locate_hues(const WindowPlanes& p, Span block, WindowScratch& scratch, u16* out) {
  const Span windows = whole_windows(p, block);
  if (windows.right == windows.left) return;
  prepare_hues(p, windows, scratch);
  for (int y = windows.top; y < windows.bottom; ++y) {
    hue_locations(p, windows, y, scratch, out + i64(y) * (p.width - p.window + 1) + windows.left);
  }
}
