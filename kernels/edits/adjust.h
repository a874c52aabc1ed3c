// Edits that move one CIELAB scale by `amount`, and the way back into the gamut.
#pragma once
#include "../color/light.h"
#include "../measures/berns.h"
#include "../measures/cho.h"

// Greys have no hue to strengthen, and no L* gives them another saturation.
GV_STEP Lab adjust_cho_saturation(Lab c, const Constants& k) {
  const float C = length(c.a, c.b);
  const float L = cho_lightness(cho_saturation(c) + k.edit.amount, C);
  return {blend(C < kChoGrey, c.L, L), c.a, c.b};
}

GV_STEP Lab adjust_cho_vividness(Lab c, const Constants& k) {
  const float C = length(c.a, c.b);
  const float gain =
      blend(C < kChoGrey, 1.0f, greater(C + 0.74f * k.edit.amount, 0.0f) / greater(C, kChoGrey));
  return {c.L, c.a * gain, c.b * gain};
}

GV_STEP Lab adjust_cho_blackness(Lab c, const Constants& k) {
  return {c.L, c.a - 16.69375f * k.edit.amount, c.b - 3.33875f * k.edit.amount};
}

GV_STEP Lab adjust_cho_whiteness(Lab c, const Constants& k) {
  return {c.L, c.a - 2.8625f * k.edit.amount, c.b - 2.8625f * k.edit.amount};
}

// Moves along the ray from the grey `origin`. The origin itself moves along the grey axis.
GV_INLINE Lab move_along_ray(Lab c, float origin, float axis, float amount) {
  const float distance = length(c.L - origin, c.a, c.b), moved = greater(distance + amount, 0.0f);
  const bool at_origin = distance < 1e-3f;
  const float gain = at_origin ? 0.0f : ratio(moved, distance);
  return {origin + (at_origin ? axis * moved : (c.L - origin) * gain), c.a * gain, c.b * gain};
}

GV_STEP Lab adjust_berns_vividness(Lab c, const Constants& k) {
  return move_along_ray(c, 0.0f, 1.0f, k.edit.amount);
}

GV_STEP Lab adjust_berns_depth(Lab c, const Constants& k) {
  return move_along_ray(c, 100.0f, -1.0f, k.edit.amount);
}

GV_INLINE bool in_gamut(Lab c, const Constants& k) {
  const Vec3 v = lab_to_light(c, k);
  Rgb light{v.x, v.y, v.z};
  if (k.light.is_hlg != 0.0f) light = hlg_inverse_ootf(light, k);
  const float high = max_of(light);
  return min_of(light) >= -2e-5f * high - 1e-7f && high <= 1.00002f * k.light.peak;
}

// Keeps hue, and L* where a grey has it, and bisects for the largest chroma that fits.
GV_STEP Lab fit_gamut(Lab c, const Constants& k) {
  if (in_gamut(c, k)) return c;
  const float L = clamp(c.L, 0.0f, 116.0f * fast_cbrt(k.light.peak) - 16.0f);
  float fits = 0.0f, step = 0.5f;
  for (int i = 0; i < 16; ++i, step *= 0.5f) {
    if (in_gamut({L, c.a * (fits + step), c.b * (fits + step)}, k)) fits += step;
  }
  return {L, c.a * fits, c.b * fits};
}
