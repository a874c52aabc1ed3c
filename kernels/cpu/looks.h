// The counts that the flags are judged by. gpuvivid/color/looks.py is the twin, and names them.
#pragma once
#include "tile.h"

inline int absolute(int x) { return x < 0 ? -x : x; }

// Marks the runs of black (1) or white (2) that start at an edge. `next` steps along a line.
inline void mark_ground(const short* plain, short* ground, int first, int next, int length) {
  for (int n = 0, i = first; n < length && plain[i] && plain[i] == plain[first]; ++n, i += next)
    ground[i] = 1;
}

inline int percentile(const int* counts, int pixels, int rank) {
  int value = 0;
  for (int left = pixels * rank / 100; (left -= counts[value]) >= 0;) ++value;
  return value;
}

// Which pixels are judged: not the ground or those next to it, unless that leaves too few.
inline int find_subject(const float* first_plane, const short* plain, int rows, int columns,
                        short* ground, short* kept) {
  const int n = rows * columns;
  for (int i = 0; i < n; ++i) ground[i] = first_plane[i] < 0.0f;
  for (int y = 0; y < rows; ++y) {
    mark_ground(plain, ground, y * columns, 1, columns);
    mark_ground(plain, ground, (y + 1) * columns - 1, -1, columns);
  }
  for (int x = 0; x < columns; ++x) {
    mark_ground(plain, ground, x, columns, rows);
    mark_ground(plain, ground, n - 1 - x, -columns, rows);
  }
  int pixels = 0;
  for (int y = 0; y < rows; ++y) {
    const short *row = ground + y * columns, *above = y ? row - columns : row,
                *below = y + 1 < rows ? row + columns : row;
    short* __restrict out = kept + y * columns;
    for (int x = 0; x < columns; ++x) out[x] = 1 ^ (row[x] | above[x] | below[x]);
    for (int x = 1; x < columns; ++x) out[x] &= ~row[x - 1];
    for (int x = 1; x < columns; ++x) out[x - 1] &= ~row[x];
  }
  for (int i = 0; i < n; ++i) pixels += kept[i];
  if (pixels >= 16) return pixels;
  pixels = 0;
  for (int i = 0; i < n; ++i) pixels += kept[i] = first_plane[i] >= 0.0f;
  return pixels;
}

bool count_looks(const float* grid, int rows, int columns, short* scratch, double* out) {
  const int n = rows * columns;
  const auto plane = [&](int i) { return scratch + i * n; };
  short *low = plane(0), *high = plane(1), *luma = plane(2), *u = plane(3), *v = plane(4),
        *sector = plane(5), *plain = plane(6), *kept = plane(7);
  GV_INDEPENDENT
  for (int i = 0; i < n; ++i) {
    const auto code = [&](int c) { return int(rintf(255.0f * greater(grid[c * n + i], 0.0f))); };
    const int r = code(0), g = code(1), b = code(2), y = (77 * r + 150 * g + 29 * b + 128) >> 8;
    const int least = lesser(lesser(r, g), b), most = greater(greater(r, g), b);
    const bool two_clipped = (r + g + b - least - most >= 248) & (most - least >= 24);
    low[i] = least, high[i] = most, luma[i] = y, u[i] = b - y, v[i] = r - y;
    sector[i] = 8 * two_clipped + 4 * (r >= g) + 2 * (g >= b) + (b > r);
    plain[i] = (most <= 6) + 2 * (least >= 249);
  }
  const int pixels = find_subject(grid, plain, rows, columns, plane(8), kept);
  if (!pixels) return false;

  int lows[256] = {}, highs[256] = {}, lumas[256] = {}, ranges[256] = {};
  int level_u[64] = {}, level_v[64] = {}, rim_hues[8] = {}, strong_hues[8] = {};
  int two_clipped = 0, vivid_at_floor = 0, shadow_at_rim = 0;
  for (int i = 0; i < n; ++i) {
    if (!kept[i]) continue;
    const int range = high[i] - low[i];
    ++lows[low[i]], ++highs[high[i]], ++lumas[luma[i]], ++ranges[range];
    level_u[luma[i] >> 2] += u[i], level_v[luma[i] >> 2] += v[i];
    if (range < 24) continue;
    const bool at_rim = ((low[i] <= 4) | (high[i] >= 251)) & (range >= 32);
    rim_hues[sector[i] & 7] += at_rim, strong_hues[sector[i] & 7] += range >= 64;
    two_clipped += sector[i] >> 3, shadow_at_rim += at_rim & (luma[i] < 90);
    vivid_at_floor += (range >= 192) & (low[i] <= 5);
  }

  // Roots are summed in fixed point, which lets the loops vectorise.
  i64 squares = 0, root_steps = 0;
  int pairs = 0, flat_pairs = 0, flat_steps = 0, edges = 0;
  for (int first = 0; first < n; first += columns) {
    for (int i = first; i < first + columns; ++i) squares += kept[i] * (u[i] * u[i] + v[i] * v[i]);
    for (int i = first + 1; i < first + columns; ++i) {
      const int is_pair = kept[i] & kept[i - 1], dy = is_pair * absolute(luma[i] - luma[i - 1]);
      const int dc = is_pair * (absolute(u[i] - u[i - 1]) + absolute(v[i] - v[i - 1]));
      pairs += is_pair, root_steps += int(65536.0f * sqrtf(float(dy)));
      flat_pairs += is_pair & (dy <= 6), flat_steps += (dy <= 6) * dc, edges += dc > 4 * dy + 24;
    }
  }

  const auto total = [](const int* counts, int first, int end) {
    int sum = 0;
    for (int i = first; i < end; ++i) sum += counts[i];
    return sum;
  };
  const auto variety = [&](const int* counts) {
    double sum = 0;
    for (int i = 0; i < 8; ++i) sum += sqrt(sqrt(double(counts[i]) / pixels));
    return sum;
  };
  for (int i = 0; i < 64; ++i) {
    const double size = greater(total(lumas, 4 * i, 4 * i + 4), 1);
    level_u[i] = int(rint(level_u[i] / size)), level_v[i] = int(rint(level_v[i] / size));
  }
  short *usual_u = sector, *usual_v = plain;  // which are done with
  for (int i = 0; i < n; ++i)
    usual_u[i] = level_u[luma[i] >> 2], usual_v[i] = level_v[luma[i] >> 2];
  i64 rest_roots = 0, rest_squares = 0, turns = 0, turn_squares = 0;
  for (int i = 0; i < n; ++i) {
    const int a = usual_u[i], b = usual_v[i];
    const int rest = kept[i] * (absolute(u[i] - a) + absolute(v[i] - b));
    const float turn =
        float(kept[i] * absolute(u[i] * b - v[i] * a)) / (sqrtf(float(a * a + b * b)) + 1.0f);
    rest_roots += int(65536.0f * sqrtf(float(rest))), rest_squares += rest * rest;
    turns += int(65536.0f * turn), turn_squares += int(4096.0f * turn * turn + 0.5f);
  }
  const auto put = [&](auto... values) { ((*out++ = double(values)), ...); };
  put(pixels, percentile(lows, pixels, 1), percentile(highs, pixels, 10),
      percentile(highs, pixels, 98), percentile(lumas, pixels, 1), percentile(lumas, pixels, 99),
      percentile(ranges, pixels, 99));
  put(total(lows, 249, 256), total(highs, 249, 256), two_clipped, total(ranges, 192, 256),
      vivid_at_floor, total(lumas, 0, 90), shadow_at_rim, variety(rim_hues), variety(strong_hues));
  put(squares, rest_roots / 65536.0, rest_squares, turns / 65536.0, turn_squares / 4096.0);
  put(pairs, root_steps / 65536.0, flat_pairs, flat_steps, edges);
  return true;
}
