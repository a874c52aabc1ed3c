// Chen: the distance from the grey axis of the RGB cube, scaled to [0, 1].
#pragma once
#include "../color/coding.h"

// Returns r^2 + g^2 + b^2 - rg - rb - gb (equation 3). It uses channel differences, since the sum
// as printed goes negative on greys.
GV_INLINE Real grey_quadratic(Rgb c) {
  const Real rg = c.r - c.g;
  const Real bg = c.b - c.g;
  return rg * (rg - bg) + bg * bg;
}

// Chen's equation 3, sqrt(r^2 + g^2 + b^2 - rg - rb - gb): 0 for greys, 1 for primaries and
// secondaries.
GV_STEP Real vividness(Rgb c) { return small_root(grey_quadratic(c)); }

// The sum of equation 3 on integer codes. It is at most 65535^2, so wrapping is harmless.
GV_INLINE u32 code_quadratic(Vec3 codes) {
  const u32 rg = u32(int(value_of(codes.x - codes.y)));
  const u32 bg = u32(int(value_of(codes.z - codes.y)));
  return rg * (rg - bg) + bg * bg;
}

// Returns vividness straight from RGB code values.
GV_STEP Real code_vividness(Rgb codes, const Constants& k) {
  return lesser(over_constant(vividness(codes), k.coding.span), 1.0f);
}

// Equation 2, with the caller's f in a table.
GV_STEP Real weigh_vividness(Vec3 v, const Constants& k) {
  return look_up(k.weight, 0, float(kWeightLast), clamp_unit(v.x));
}
