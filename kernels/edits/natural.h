// Edits in Oklab. gpuvivid/edits/natural.py explains them.
#pragma once
#include "../color/oklab.h"

// Returns three values: the chroma gain less 1 that `amount` asks for, whatever the gamut; Oklab's
// lightness; and the likeness to skin, from 0 to 1.
GV_INLINE Vec3 requested_chroma_gain(Vec3 roots, const Constants& k) {
  const Oklab c = oklab_of(roots);
  const float along = mad(6.69131f, c.a, 7.43145f * c.b);
  const float across = mad(6.69131f, c.b, -7.43145f * c.a);
  const float across2 = mad(across, across, 1e-6f);
  const float C2 = mad(along, along, across2);
  const float C4 = C2 * C2;
  const float warm = square(square(greater(along, 0.0f)));
  const float L4 = square(c.L * c.L);
  const float skin = warm / mad(9.0f * across2, across2, warm * mad(0.15f, C4, 1.0f));
  const float weight =
      C4 * L4 / (mad(C2, 0.5f, 1.0f) * (C4 + 2e-4f) * (L4 + 1.6e-3f)) * mad(-0.85f, skin, 1.0f);
  return {greater(k.edit.amount * weight, -1.0f), c.L, skin};
}

// Returns the requested gain, reduced smoothly as the colour nears the gamut's surface.
GV_INLINE float gamut_limited_gain(Rgb c, float requested, float L, float skin,
                                   const Constants& k) {
  const float high = max_of(c);
  const float low = min_of(c);
  const float grey = L * L * L;
  const float headroom = greater(k.light.peak - high, 1e-6f);
  const float floor = greater(lesser(1.35f * low, lesser(c.r, c.g)), 1e-6f);
  const float fall = greater(mad(0.15f, high, mad(0.65f, grey, -0.8f * low)), 2.0f * skin * floor);
  const float denominator = floor * headroom;  // shared, since a core has one divider
  const float gamut_use = requested * greater(fall * headroom, 1.4f * (high - grey) * floor);
  const float gain =
      requested * headroom * denominator /
      (mad(0.1f, high, headroom) * sqrtf(mad(gamut_use, gamut_use, denominator * denominator)));
  return blend(k.edit.amount > 0.0f, gain, requested);
}

// Returns linear light whose Oklab chroma is multiplied by 1 + gain.
GV_INLINE Rgb with_chroma_gain(Rgb c, Vec3 roots, float L, float gain, const Constants& k) {
  const auto change = [&](float root) {
    const float x = gain * (root - L);
    return x * mad(3.0f * root, root + x, x * x);
  };
  const Vec3 v = multiply(k.light.from_lms, change(roots.x), change(roots.y), change(roots.z));
  return {c.r + v.x, c.g + v.y, c.b + v.z};
}

// Boosts dull colours at constant Oklab hue and lightness, sparing skin.
GV_STEP Rgb vibrancy_natural(Rgb c, const Constants& k) {
  const Vec3 roots = cone_roots<true>(c, k);
  const auto [requested, L, skin] = requested_chroma_gain(roots, k);
  return with_chroma_gain(c, roots, L, gamut_limited_gain(c, requested, L, skin, k), k);
}

// Applies a gain and an offset to lightness, and a gain and a colour cast to chroma.
GV_STEP Oklab grade_oklab(Oklab c, const Constants& k) {
  const Edit& e = k.edit;
  const float L = greater(mad(c.L, e.lightness_gain, e.lightness_offset), 0.0f);
  return {L, mad(c.a, e.chroma_gain, e.cast_a * L), mad(c.b, e.chroma_gain, e.cast_b * L)};
}
