// Restrepo and Junco's window statistics, a thread for each window.
#pragma once
#include "../windows.h"

template <class Visit>
GV_INLINE void for_each_member(const u16* corner, i64 stride, int window, Visit visit) {
  for (int y = 0; y < window; ++y) {
    for (int x = 0; x < window; ++x) visit(int(corner[y * stride + x]));
  }
}

// Returns the code of a window's circular mean or median hue, or kNoValue.
GV_INLINE int locate_hue(const u16* corner, i64 stride, int window, int hue_location) {
  if (hue_location == kHueMedian) return median_hue(corner, stride, window);
  float cosines = 0.0f;
  float sines = 0.0f;
  for_each_member(corner, stride, window,
                  [&](int hue) { cosines += hue_cosine(hue), sines += hue_sine(hue); });
  return mean_hue(cosines, sines);
}

// Returns a window's circular range: a turn less the largest gap. Hues within half a turn of each
// other need only one pass.
GV_INLINE int hue_range(const u16* corner, i64 stride, int window, int location) {
  int low = 32767;
  int high = -32768;
  for_each_member(corner, stride, window, [&](int hue) {
    const int offset = short(hue - location);
    if (hue != kNoValue) {
      low = lesser(low, offset);
      high = greater(high, offset);
    }
  });
  if (high - low <= 32768) return high - low;
  int largest_gap = 0;
  for_each_member(corner, stride, window, [&](int hue) {
    int gap = 65536;
    for_each_member(corner, stride, window, [&](int next) {
      if (next != kNoValue && next != hue) gap = lesser(gap, int(u16(next - hue)));
    });
    if (hue != kNoValue) largest_gap = greater(largest_gap, gap);
  });
  return 65536 - largest_gap;
}

// Adds one plot's counts to `totals`. blockIdx.y picks the plot, so that a block's counts fit in
// shared memory.
GV_INLINE void count_plot(const WindowPlanes& p, u64* totals) {
  constexpr int kRegions = kCells * kCells;
  constexpr int kGroups = kRegions + 4;
  constexpr int kCounts = kGroups + 8;
  __shared__ u32 counts[kCounts];
  const int plot = blockIdx.y;
  for (int i = threadIdx.x; i < kCounts; i += blockDim.x) counts[i] = 0;
  __syncthreads();

  const auto count_pair = [&](int low, int high) {
    atomicAdd(&counts[triangle_cell(low, high)], 1u);
    atomicAdd(&counts[kRegions + region(low, high)], 1u);
  };
  const u32 pixels = u32(p.own_rows) * u32(p.width);
  for (u32 i = blockIdx.x * blockDim.x + threadIdx.x; i < pixels; i += gridDim.x * blockDim.x) {
    if (plot == kTrianglePlot) {
      const int mu = p.luminance[i];
      const int half_rho = p.saturation[i] / 2;
      if (mu != kNoValue) count_pair(mu - half_rho, mu + half_rho);
      if (p.hue[i] != kNoValue) atomicAdd(&counts[kGroups + hue_group(p.hue[i])], 1u);
      continue;
    }
    if (int(i / p.width) + p.window > p.height || int(i % p.width) + p.window > p.width) continue;
    int low = kNoValue;
    int high = 0;
    for_each_member((plot == kSaturationPlot ? p.saturation : p.luminance) + i, p.width, p.window,
                    [&](int code) { low = lesser(low, code), high = greater(high, code); });
    if (high == kNoValue) continue;
    if (plot != kHuePlot) {
      count_pair(low, high);
    } else if (const int hue = locate_hue(p.hue + i, p.width, p.window, p.hue_location);
               hue != kNoValue) {
      atomicAdd(&counts[hue_cell(hue, hue_range(p.hue + i, p.width, p.window, hue))], 1u);
    }
  }
  __syncthreads();

  for (int i = threadIdx.x; i < kCounts; i += blockDim.x) {
    const int total = i < kRegions  ? plot * kRegions + i
                      : i < kGroups ? kRegionCounts + 4 * plot + i - kRegions
                                    : kGroupCounts + i - kGroups;
    if (counts[i]) atomicAdd(&totals[total], u64(counts[i]));
  }
}
