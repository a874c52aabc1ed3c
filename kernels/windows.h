// Restrepo and Junco's characterisation, on 16-bit codes of luminance, saturation and hue.
// gpuvivid/color/windows.py has the same constants.
#pragma once
#include "color/cylinders.h"

// Luminance and saturation run from 0 to 255 * 256, so that 8-bit input is held exactly.
GV_CONSTANT int kWindowTop = 65280;
GV_CONSTANT float kHueCodes = 65536.0f;  // in one turn, so that 16-bit differences wrap
GV_CONSTANT int kNoValue = 65535;        // a grey's hue; any code of a pixel that is left out
GV_CONSTANT int kCells = 64;             // along each side of a 2-D histogram
GV_CONSTANT int kLargestWindow = 31;

enum Region { kLeft, kRight, kCenter, kTop };
enum HueLocation { kNoHueWindows, kHueMean, kHueMedian };
enum Plot { kLuminancePlot, kSaturationPlot, kTrianglePlot, kHuePlot };

// The layout of the counts: four plots, the regions of the first three, and the hue groups.
GV_CONSTANT int kRegionCounts = 4 * kCells * kCells;
GV_CONSTANT int kGroupCounts = kRegionCounts + 3 * 4;
GV_CONSTANT int kWindowCounts = kGroupCounts + 8;

struct WindowPlanes {  // contiguous, `height` by `width`
  const u16* luminance;
  const u16* saturation;
  const u16* hue;
  int height;
  int width;
  int own_rows;  // rows whose pixels and windows are counted; those below only fill windows
  int window;
  int hue_location;
  int skips_plots;  // only the regions and hue groups are needed
};

// Returns the 16-bit code of a hue in turns.
GV_INLINE float hue_code(float turns) {
  return lesser(rintf(turns * kHueCodes), float(kNoValue - 1));
}

// The first half of window_codes: luminance and saturation codes, and the hue from 0 to 6.
GV_INLINE Vec3 codes_with_sixths(Rgb signal) {
  const float half = 0.5f * kWindowTop;
  const Rgb c{rintf(signal.r * half), rintf(signal.g * half), rintf(signal.b * half)};
  const float high = max_of(c);
  const float low = min_of(c);
  return {high + low, 2.0f * (high - low), hexagon_sixths(c)};
}

// The second half of window_codes: replaces the hue by its code.
GV_INLINE Vec3 with_hue_code(Vec3 c) {
  return {c.x, c.y, blend(c.y > 0.0f, hue_code(sixths_to_turns(c.z)), float(kNoValue))};
}

// Returns the 16-bit codes of a pixel's luminance (mu), saturation (rho) and hue.
GV_STEP Vec3 window_codes(Rgb signal) { return with_hue_code(codes_with_sixths(signal)); }

// Returns the Region of the triangle in which a window's extremes lie. This and triangle_cell keep
// to 16 bits and have no branches, which doubles their lanes on a CPU.
GV_INLINE u16 region(u16 low, u16 high) {
  const u16 half = kWindowTop / 2;
  const u16 range = high - low;
  return kCenter + (kTop - kCenter) * (range > half) + (kLeft - kCenter) * (high < half) +
         (kRight - kCenter) * (low > half);
}

// The cell of a (midrange, range) pair: dispersion picks the row.
GV_INLINE u16 triangle_cell(u16 low, u16 high) {
  const u16 width = kWindowTop / kCells;
  const u16 last = kWindowTop - 1;
  const u16 range = high - low;
  const u16 row = lesser(range, last) / width;
  const u16 column = lesser(u16(low + (range >> 1)), last) / width;
  return row * kCells + column;
}

// Returns the cell of the hue plot: the range picks the row, and the location the column.
GV_INLINE int hue_cell(int location, int range) {
  return (range >> 10) * kCells + (location >> 10);
}

// Returns the first hue code past a group. Groups end at 30, 60, 90, 120, 180, 240, 300 and 360
// degrees.
GV_INLINE int hue_group_end(int group) {
  const int twelfths = group < 4 ? group + 1 : 2 * group - 2;
  return lesser((twelfths * 65536 + 6) / 12, kNoValue);
}

// Returns which of the eight groups a hue code is in.
GV_INLINE int hue_group(int hue) {
  int group = 0;
  for (int i = 0; i < 7; ++i) group += hue >= hue_group_end(i);
  return group;
}

// Return a hue code's unit vector, which is zero for a grey.
GV_INLINE float hue_cosine(int hue) {
  return hue == kNoValue ? 0.0f : cos_turns(float(hue) / kHueCodes);
}
GV_INLINE float hue_sine(int hue) {
  return hue == kNoValue ? 0.0f : sin_turns(float(hue) / kHueCodes);
}

// The circular mean from summed unit vectors. Hues that cancel have none.
GV_INLINE int mean_hue(float cosines, float sines) {
  const bool defined = mad(cosines, cosines, sines * sines) > 1e-4f;
  return defined ? int(hue_code(angle_in_turns(cosines, sines))) : kNoValue;
}

// The circular median: the hue with the least total arc to the others, the lowest on a tie.
GV_INLINE int median_hue(const u16* corner, i64 stride, int window) {
  u64 best = ~0ull;
  for (int y = 0; y < window; ++y) {
    for (int x = 0; x < window; ++x) {
      const int candidate = corner[y * stride + x];
      if (candidate == kNoValue) continue;
      u32 total = 0;
      for (int j = 0; j < window; ++j) {
        for (int i = 0; i < window; ++i) {
          const int other = corner[j * stride + i];
          total += other == kNoValue ? 0 : lesser(u16(other - candidate), u16(candidate - other));
        }
      }
      best = lesser(best, u64(total) << 16 | u64(candidate));
    }
  }
  return int(best & 0xffff);
}
