// Edits that move one CIELAB scale by `amount`, and the way back into the gamut.
#pragma once
#include "../color/light.h"
#include "../measures/berns.h"
#include "../measures/cho.h"

// Within this distance of grey, or of a pole, an edit fades out. Otherwise neighbours would part.
GV_CONSTANT float kFade = 15.0f;

// Returns the factor that adds `amount` to a distance. An increase fades out within kFade.
GV_INLINE float faded_gain(float distance, float amount) {
  return greater(1.0f + amount / greater(distance, clamp(amount, 1e-6f, kFade)), 0.0f);
}

// Changes Cho's saturation by moving L* at fixed chroma.
GV_STEP Lab adjust_cho_saturation(Lab c, const Constants& k) {
  const float C = length(c.a, c.b);
  const float D = 0.52f * greater(c.L, 0.0f) + 0.49f * C + 0.001f;
  const float rise = k.edit.amount / 94.3262411348f * D * C / square(greater(C, kFade));
  return {c.L + (D / greater(1.0f + rise, 0.01f) - D) / 0.52f, c.a, c.b};
}

// Returns a colour's linear light as a fraction of the peak, so that the gamut is [0, 1].
GV_INLINE Rgb share_of_peak(Lab c, const Constants& k) {
  const Vec3 v = lab_to_light(c, k);
  Rgb light{v.x, v.y, v.z};
  if (k.light.is_hlg != 0.0f) light = hlg_inverse_ootf(light, k);
  return scaled(light, 1.0f / k.light.peak);
}

// Changes Cho's vividness by scaling chroma. Light yellows run along the gamut's top, so a colour
// near it moves less.
GV_STEP Lab adjust_cho_vividness(Lab c, const Constants& k) {
  const float C = length(c.a, c.b);
  const float room = greater(1.0f - max_of(share_of_peak(c, k)), 0.0f);
  const float gain =
      lesser(faded_gain(C, 0.74f * k.edit.amount), 1.0f + 250.0f * room / (C + 1e-6f));
  return {c.L, c.a * gain, c.b * gain};
}

// Change Cho's blackness or whiteness by moving a* and b* at fixed L*.
GV_STEP Lab adjust_cho_blackness(Lab c, const Constants& k) {
  return {c.L, c.a - 16.69375f * k.edit.amount, c.b - 3.33875f * k.edit.amount};
}

GV_STEP Lab adjust_cho_whiteness(Lab c, const Constants& k) {
  return {c.L, c.a - 2.8625f * k.edit.amount, c.b - 2.8625f * k.edit.amount};
}

GV_INLINE Lab move_along_ray(Lab c, float origin, float amount) {
  const float gain = faded_gain(length(c.L - origin, c.a, c.b), amount);
  return {origin + (c.L - origin) * gain, c.a * gain, c.b * gain};
}

// Change Berns's vividness or depth by moving away from black or from white.
GV_STEP Lab adjust_berns_vividness(Lab c, const Constants& k) {
  return move_along_ray(c, 0.0f, k.edit.amount);
}

GV_STEP Lab adjust_berns_depth(Lab c, const Constants& k) {
  return move_along_ray(c, 100.0f, k.edit.amount);
}

GV_INLINE bool in_gamut(Lab c, float top, const Constants& k) {
  const Rgb light = share_of_peak(c, k);
  const float high = max_of(light);
  return min_of(light) >= -2e-5f * high - 1e-7f / k.light.peak && high <= 1.00002f * top;
}

// Returns the colour with its chroma reduced, by bisection, until no channel is under 0 or over
// `top`. It keeps the hue, and L* if a grey can have it.
GV_INLINE Lab largest_chroma(Lab c, float top, const Constants& k) {
  if (in_gamut(c, top, k)) return c;
  const float L = clamp(c.L, 0.0f, 116.0f * fast_cbrt(k.light.peak * top) - 16.0f);
  float fits = 0.0f;
  float step = 0.5f;
  for (int i = 0; i < 16; ++i, step *= 0.5f) {
    if (in_gamut({L, c.a * (fits + step), c.b * (fits + step)}, top, k)) fits += step;
  }
  return {L, c.a * fits, c.b * fits};
}

// Brings a colour into the gamut at fixed L*. Negative channels are dealt with first, since a
// light yellow's search would meet the top.
GV_STEP Lab fit_chroma(Lab c, const Constants& k) {
  return largest_chroma(largest_chroma(c, 8.0f, k), 1.0f, k);
}

// Brings a colour into the gamut, dimming what is too light, which keeps its hue. Reducing chroma
// instead would put steps in yellows, whose lines of constant L* leave the gamut and enter it
// again.
GV_STEP Lab fit_gamut(Lab given, const Constants& k) {
  const Lab c = largest_chroma(given, 8.0f, k);
  const float high = max_of(share_of_peak(c, k));
  if (high <= 1.0f) return c;
  const float dim = 1.0f / fast_cbrt(high);
  return {(c.L + 16.0f) * dim - 16.0f, c.a * dim, c.b * dim};
}
