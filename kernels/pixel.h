// The colours that steps pass along, and the arithmetic that they share.
#pragma once
#include "constants.h"

// The type of every number that depends on the pixel. For gradients, the headers in color/ and
// measures/ are compiled a second time, on the dual numbers of dual.h.
#ifdef GV_DUAL
using Real = Dual;
#else
using Real = float;
#endif

using Vec3 = Triple<Real>;
struct Rgb {
  Real r;
  Real g;
  Real b;
};

GV_INLINE Real dot(Float3 row, Real x, Real y, Real z) {
  return mad(row.x, x, mad(row.z, z, row.y * y));
}

// Returns the matrix times the colour (r, g, b).
GV_INLINE Vec3 multiply(const Matrix& m, Real r, Real g, Real b) {
  const Real rg = r - g;
  const Real bg = b - g;
  return {dot(m.row[0], rg, g, bg), dot(m.row[1], rg, g, bg), dot(m.row[2], rg, g, bg)};
}

// A weighted mean that is exact on greys. The weights sum to 1.
GV_INLINE Real weighted_mean(Float3 weights, Rgb c) {
  return mad(weights.x, c.r - c.g, mad(weights.z, c.b - c.g, c.g));
}

// Return a colour's largest channel, its smallest, and the colour times k.
GV_INLINE Real max_of(Rgb c) { return greater(greater(c.r, c.g), c.b); }
GV_INLINE Real min_of(Rgb c) { return lesser(lesser(c.r, c.g), c.b); }
GV_INLINE Rgb scaled(Rgb c, Real k) { return {c.r * k, c.g * k, c.b * k}; }
