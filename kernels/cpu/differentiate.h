// Runs a chain of steps on dual numbers over a span of pixels, and stores the gradient.
#pragma once
#include "transform.h"

inline Float3 pixel_at(const Tile& tile, int i) {
  return {tile.c[0][i], tile.c[1][i], tile.c[2][i]};
}

// Makes a tile's samples the variables of differentiation.
inline void set_variables(const Tile& samples, int n, DualTile& duals) {
  const int count = padded(n);
  GV_INDEPENDENT
  for (int i = 0; i < count; ++i) {
    const Triple<Dual> variables = as_variables(pixel_at(samples, i));
    set_dual(duals, 0, i, variables.x);
    set_dual(duals, 1, i, variables.y);
    set_dual(duals, 2, i, variables.z);
  }
}

// Replaces each pixel's samples with their gradient.
inline void weigh_slopes(const DualTile& duals, int n, Coding coding, const float* per_pixel,
                         float per_image, float per_value, Tile& tile) {
  const int count = padded(n);
  GV_INDEPENDENT
  for (int i = 0; i < count; ++i) {
    const Float3 gradient = pixel_gradient(dual_at(duals, 0, i), pixel_at(tile, i), coding,
                                           per_pixel[i], per_image, per_value);
    tile.c[0][i] = gradient.x;
    tile.c[1][i] = gradient.y;
    tile.c[2][i] = gradient.z;
  }
}

// Sets each channel to the sum of the three.
inline void sum_channels(Tile& tile, int n) {
  for (int i = 0; i < n; ++i) {
    const float sum = tile.c[0][i] + tile.c[1][i] + tile.c[2][i];
    for (float* channel : tile.c) channel[i] = sum;
  }
}

inline void add_tile(const Tile& __restrict addend, int n, Tile& __restrict total) {
  for (int c = 0; c < 3; ++c) {
    for (int i = 0; i < n; ++i) total.c[c][i] += addend.c[c][i];
  }
}

// Stores the gradient of the program's value with respect to each sample of a span.
void gradient(const Program& program, const Picture& p, Span span, const Output& output,
              const Upstream& upstream) {
  const Loader load(p, program.sample_type, span.image);
  const Picture stored{{output.channel[0], output.channel[1], output.channel[2]}};
  const Loader load_stored(stored, kF32, span.image);
  const float per_image = upstream_of(upstream.per_image, span.image);
  const float per_value = upstream_of(upstream.per_value, span.image);
  Tile tile;
  Tile earlier;
  DualTile duals;
  alignas(64) float keep[kTilePixels];
  alignas(64) float per_pixel[kTilePixels];
  for (float& weight : per_pixel) weight = 1.0f;
  for_each_tile(span, [&](int y, i64 x, int n) {
    load.samples(y, x, n, tile);
    load.guide(y, x, n, per_pixel);
    set_variables(tile, n, duals);
    for (int i = 0; i < program.instruction_count; ++i) {
      GV_DUAL_STEPS[program.instructions[i].step](duals, n, program.k);
    }
    weigh_slopes(duals, n, program.k.coding, per_pixel, per_image, per_value, tile);
    if (load.kept(y, x, n, keep) < n) replace_left_out(tile, keep, n, 0.0f);
    if (is_one_plane(output.channel)) sum_channels(tile, n);
    if (upstream.accumulates) {
      load_stored.samples(y, x, n, earlier);
      add_tile(earlier, n, tile);
    }
    store<float>(tile, output, span.image, y, x, n);
  });
}
