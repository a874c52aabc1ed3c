// Chen: the distance from the grey axis of the RGB cube, scaled to [0, 1].
#pragma once
#include "../color/coding.h"

// Returns r^2 + g^2 + b^2 - rg - rb - gb (equation 3). It uses channel differences, since the sum
// as printed goes negative on greys.
GV_INLINE float grey_quadratic(Rgb c) {
  const float rg = c.r - c.g;
  const float bg = c.b - c.g;
  return rg * (rg - bg) + bg * bg;
}

// Chen's equation 3, sqrt(r^2 + g^2 + b^2 - rg - rb - gb): 0 for greys, 1 for primaries and
// secondaries.
GV_STEP float vividness(Rgb c) { return small_root(grey_quadratic(c)); }

// The sum of equation 3 on integer codes. It is at most 65535^2, so wrapping is harmless.
GV_INLINE u32 code_quadratic(Vec3 codes) {
  const u32 rg = u32(int(codes.x - codes.y));
  const u32 bg = u32(int(codes.z - codes.y));
  return rg * (rg - bg) + bg * bg;
}

// Returns vividness straight from RGB code values.
GV_STEP float code_vividness(Rgb codes, const Constants& k) {
  return lesser(over_constant(vividness(codes), k.coding.span), 1.0f);
}

// `upstream` times the derivatives of vividness by float samples. On grey they are 0.
GV_STEP Vec3 vividness_gradient(Vec3 samples, const Constants& k, float upstream) {
  const float black = k.coding.black;
  const float span = k.coding.span;
  const Rgb given{(samples.x - black) / span, (samples.y - black) / span,
                  (samples.z - black) / span};
  const Rgb c = clip_signal(given);
  const float gain = upstream * ratio(0.5f * k.coding.scale, vividness(c));
  return {blend(c.r == given.r, ((c.r - c.g) + (c.r - c.b)) * gain, 0.0f),
          blend(c.g == given.g, ((c.g - c.r) + (c.g - c.b)) * gain, 0.0f),
          blend(c.b == given.b, ((c.b - c.r) + (c.b - c.g)) * gain, 0.0f)};
}

// Equation 2, with the caller's f in a table.
GV_STEP float weigh_vividness(Vec3 v, const Constants& k) {
  return look_up(k.weight, 0, float(kWeightLast), clamp_unit(v.x));
}
