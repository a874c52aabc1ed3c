// How a tile of pixels lies in memory, as floats and as dual numbers.
#pragma once
#include "../dual.h"

#ifdef __clang__
#define GV_INDEPENDENT _Pragma("clang loop vectorize(assume_safety)")
#else
#define GV_INDEPENDENT _Pragma("GCC ivdep")
#endif

constexpr int kTilePixels = 256;  // pixels that go through a step together
constexpr int kLanes = 16;

struct alignas(64) Tile {
  float c[3][kTilePixels];
};

// Rounds n up to whole vectors, which is what the loops run over.
GV_INLINE int padded(int n) { return (n + kLanes - 1) & -kLanes; }

struct DualTile {
  Tile values;
  Tile slopes[3];  // with respect to each of the pixel's samples
};

// Return and set channel c of pixel i.
GV_INLINE Dual dual_at(const DualTile& tile, int c, int i) {
  return {tile.values.c[c][i],
          {tile.slopes[0].c[c][i], tile.slopes[1].c[c][i], tile.slopes[2].c[c][i]}};
}
GV_INLINE void set_dual(DualTile& tile, int c, int i, Dual x) {
  tile.values.c[c][i] = x.value;
  tile.slopes[0].c[c][i] = x.slope.x;
  tile.slopes[1].c[c][i] = x.slope.y;
  tile.slopes[2].c[c][i] = x.slope.z;
}

// Applies a step, in place, to n pixels.
using DualTileStep = void (*)(DualTile&, int n, const Constants&);
