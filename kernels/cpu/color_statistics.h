// The image statistics from which flags such as "dark" and "washed out" are computed.
// The NumPy version in gpuvivid/color/ describes each statistic, and has them in the same order.
// Comparisons are added up as numbers here because branches would keep the loops from vectorising.
#pragma once
#include "tile.h"

constexpr int kLeastSubjectPixels = 16;
constexpr int kNearBlack = 6;    // no channel of a black background is higher
constexpr int kNearWhite = 249;  // no channel of a white background is lower
constexpr int kColoredRange = 24;
constexpr int kStrongRange = 64;
constexpr int kVividRange = 192;
constexpr int kShadowLuma = 90;
constexpr int kFlatLumaStep = 6;
constexpr int kLumaLevels = 64;  // of four codes each
constexpr int kHueSectors = 8;   // six are used: one for each order of the three channels

// Square roots are summed in fixed point, which lets the loops vectorise.
constexpr float kRootScale = 65536.0f;
constexpr float kSquareScale = 4096.0f;

inline int absolute(int x) { return x < 0 ? -x : x; }

// Marks the run of black or of white that starts at pixel `first` and goes on in steps of `step`.
// `extreme` is 1 for a black pixel, 2 for a white one, and otherwise 0.
inline void mark_background(const short* extreme, short* background, int first, int step,
                            int length) {
  for (int n = 0, i = first; n < length && extreme[i] && extreme[i] == extreme[first];
       ++n, i += step) {
    background[i] = 1;
  }
}

// Returns the value that `rank` percent of a histogram's pixels lie below.
inline int percentile(const int* counts, int pixels, int rank) {
  int value = 0;
  for (int left = pixels * rank / 100; (left -= counts[value]) >= 0;) ++value;
  return value;
}

// Sets `kept` to 1 for the subject's pixels, and returns their number. The subject is all but the
// black or white background and the pixels next to it, unless that leaves too few.
inline int find_subject(const float* first_plane, const short* extreme, int rows, int columns,
                        short* background, short* kept) {
  const int n = rows * columns;
  for (int i = 0; i < n; ++i) background[i] = first_plane[i] < 0.0f;
  for (int y = 0; y < rows; ++y) {
    mark_background(extreme, background, y * columns, 1, columns);
    mark_background(extreme, background, (y + 1) * columns - 1, -1, columns);
  }
  for (int x = 0; x < columns; ++x) {
    mark_background(extreme, background, x, columns, rows);
    mark_background(extreme, background, n - 1 - x, -columns, rows);
  }
  int pixels = 0;
  for (int y = 0; y < rows; ++y) {
    const short* row = background + y * columns;
    const short* above = y ? row - columns : row;
    const short* below = y + 1 < rows ? row + columns : row;
    short* __restrict out = kept + y * columns;
    for (int x = 0; x < columns; ++x) out[x] = 1 ^ (row[x] | above[x] | below[x]);
    for (int x = 1; x < columns; ++x) out[x] &= ~row[x - 1];
    for (int x = 1; x < columns; ++x) out[x - 1] &= ~row[x];
  }
  for (int i = 0; i < n; ++i) pixels += kept[i];
  if (pixels >= kLeastSubjectPixels) return pixels;
  pixels = 0;
  for (int i = 0; i < n; ++i) {
    kept[i] = first_plane[i] >= 0.0f;
    pixels += kept[i];
  }
  return pixels;
}

// Writes kStatisticCount statistics of the subject to `out`. Returns false if it has no pixels.
bool color_statistics(const float* grid, int rows, int columns, short* scratch, double* out) {
  const int n = rows * columns;
  const auto plane = [&](int i) { return scratch + i * n; };
  short* low = plane(0);   // the smallest channel
  short* high = plane(1);  // the largest channel
  short* luma = plane(2);
  short* u = plane(3);       // blue less luma
  short* v = plane(4);       // red less luma
  short* sector = plane(5);  // the hue sector, plus 8 if two channels clip
  short* extreme = plane(6);
  short* kept = plane(7);
  GV_INDEPENDENT
  for (int i = 0; i < n; ++i) {
    const auto code = [&](int c) { return int(rintf(255.0f * greater(grid[c * n + i], 0.0f))); };
    const int r = code(0);
    const int g = code(1);
    const int b = code(2);
    const int y = (77 * r + 150 * g + 29 * b + 128) >> 8;  // BT.601's weights, in 256ths
    const int least = lesser(lesser(r, g), b);
    const int most = greater(greater(r, g), b);
    const int middle = r + g + b - least - most;
    const bool two_clipped = (middle >= 248) & (most - least >= kColoredRange);
    low[i] = least;
    high[i] = most;
    luma[i] = y;
    u[i] = b - y;
    v[i] = r - y;
    sector[i] = 8 * two_clipped + 4 * (r >= g) + 2 * (g >= b) + (b > r);
    extreme[i] = (most <= kNearBlack) + 2 * (least >= kNearWhite);
  }
  const int pixels = find_subject(grid, extreme, rows, columns, plane(8), kept);
  if (!pixels) return false;

  // Histograms, and counts of single pixels. The rim is the surface of the RGB cube.
  int lows[256] = {};
  int highs[256] = {};
  int lumas[256] = {};
  int ranges[256] = {};
  int level_u[kLumaLevels] = {};
  int level_v[kLumaLevels] = {};
  int rim_hues[kHueSectors] = {};
  int strong_hues[kHueSectors] = {};
  int two_clipped = 0;
  int vivid_at_floor = 0;
  int shadow_at_rim = 0;
  for (int i = 0; i < n; ++i) {
    if (!kept[i]) continue;
    const int range = high[i] - low[i];
    ++lows[low[i]];
    ++highs[high[i]];
    ++lumas[luma[i]];
    ++ranges[range];
    level_u[luma[i] >> 2] += u[i];
    level_v[luma[i] >> 2] += v[i];
    if (range < kColoredRange) continue;
    const bool at_rim = ((low[i] <= 4) | (high[i] >= 251)) & (range >= 32);
    rim_hues[sector[i] & 7] += at_rim;
    strong_hues[sector[i] & 7] += range >= kStrongRange;
    two_clipped += sector[i] >> 3;
    shadow_at_rim += at_rim & (luma[i] < kShadowLuma);
    vivid_at_floor += (range >= kVividRange) & (low[i] <= 5);
  }

  // Chroma, and the differences between horizontal neighbours.
  i64 chroma_squares = 0;
  i64 root_luma_steps = 0;
  int pairs = 0;
  int flat_pairs = 0;
  int flat_chroma_steps = 0;
  int color_edges = 0;
  for (int first = 0; first < n; first += columns) {
    for (int i = first; i < first + columns; ++i) {
      chroma_squares += kept[i] * (u[i] * u[i] + v[i] * v[i]);
    }
    for (int i = first + 1; i < first + columns; ++i) {
      const int is_pair = kept[i] & kept[i - 1];
      const int luma_step = is_pair * absolute(luma[i] - luma[i - 1]);
      const int chroma_step = is_pair * (absolute(u[i] - u[i - 1]) + absolute(v[i] - v[i - 1]));
      pairs += is_pair;
      root_luma_steps += int(kRootScale * sqrtf(float(luma_step)));
      flat_pairs += is_pair & (luma_step <= kFlatLumaStep);
      flat_chroma_steps += (luma_step <= kFlatLumaStep) * chroma_step;
      color_edges += chroma_step > 4 * luma_step + 24;
    }
  }

  const auto total = [](const int* counts, int first, int end) {
    int sum = 0;
    for (int i = first; i < end; ++i) sum += counts[i];
    return sum;
  };
  const auto hue_variety = [&](const int* counts) {
    double sum = 0;
    for (int i = 0; i < kHueSectors; ++i) sum += sqrt(sqrt(double(counts[i]) / pixels));
    return sum;
  };

  // The residual is a pixel's chroma less the mean chroma at its level of luma. A tinted grey
  // picture has none. The off-hue part of it is at right angles to that mean.
  for (int i = 0; i < kLumaLevels; ++i) {
    const double size = greater(total(lumas, 4 * i, 4 * i + 4), 1);
    level_u[i] = int(rint(level_u[i] / size));
    level_v[i] = int(rint(level_v[i] / size));
  }
  short* mean_u = sector;  // these two planes are no longer needed
  short* mean_v = extreme;
  for (int i = 0; i < n; ++i) {
    mean_u[i] = level_u[luma[i] >> 2];
    mean_v[i] = level_v[luma[i] >> 2];
  }
  i64 residual_roots = 0;
  i64 residual_squares = 0;
  i64 off_hue_sum = 0;
  i64 off_hue_squares = 0;
  for (int i = 0; i < n; ++i) {
    const int a = mean_u[i];
    const int b = mean_v[i];
    const int residual = kept[i] * (absolute(u[i] - a) + absolute(v[i] - b));
    const float off_hue =
        float(kept[i] * absolute(u[i] * b - v[i] * a)) / (sqrtf(float(a * a + b * b)) + 1.0f);
    residual_roots += int(kRootScale * sqrtf(float(residual)));
    residual_squares += residual * residual;
    off_hue_sum += int(kRootScale * off_hue);
    off_hue_squares += int(kSquareScale * off_hue * off_hue + 0.5f);
  }

  const auto put = [&](auto... values) { ((*out++ = double(values)), ...); };
  put(pixels, percentile(lows, pixels, 1), percentile(highs, pixels, 10),
      percentile(highs, pixels, 98), percentile(lumas, pixels, 1), percentile(lumas, pixels, 99),
      percentile(ranges, pixels, 99));
  put(total(lows, kNearWhite, 256), total(highs, kNearWhite, 256), two_clipped,
      total(ranges, kVividRange, 256), vivid_at_floor, total(lumas, 0, kShadowLuma), shadow_at_rim,
      hue_variety(rim_hues), hue_variety(strong_hues));
  put(chroma_squares, residual_roots / double(kRootScale), residual_squares,
      off_hue_sum / double(kRootScale), off_hue_squares / double(kSquareScale));
  put(pairs, root_luma_steps / double(kRootScale), flat_pairs, flat_chroma_steps, color_edges);
  return true;
}
