// Cho, Cui and Sohn: reversible scales on CIELAB (equation 1), and the way back (equation 2).
#pragma once
#include "../color/cielab.h"

// S = 94.33 (C* / (0.52 L* + 0.49 C* + 0.001) - 0.1): about -10 to 174 over sRGB.
GV_STEP Real cho_saturation(Lab c) {
  const Real C = length(c.a, c.b);
  return (C / (0.52f * greater(c.L, 0.0f) + 0.49f * C + 0.001f) - 0.1f) * 94.3262411348f;
}

// V = (C* - 0.03) / 0.74: about 0 to 181 over sRGB.
GV_STEP Real cho_vividness(Lab c) { return (length(c.a, c.b) - 0.03f) * 1.35135135135f; }

// B = 136.28 - 1.498 L* + 0.075 (b* - a*): about -14 to 137 over sRGB.
GV_STEP Real cho_blackness(Lab c) {
  return -1.4975664545f * c.L + 0.0748783227f * (c.b - c.a) + 136.2785473605f;
}

// W = 1.310 L* + 0.087 a* - 0.437 b* - 36.51: about -37 to 95 over sRGB.
GV_STEP Real cho_whiteness(Lab c) {
  return 1.3100436681f * c.L + 0.0873362445f * c.a - 0.4366812227f * c.b - 36.506550218f;
}

// Below this chroma, saturation says nothing of L* in float32.
GV_CONSTANT float kChoGrey = 0.03f;

// Returns L* from saturation and chroma (equation 2).
GV_INLINE Real cho_lightness(Real S, Real C) {
  return (252.966f * C - 1.3818f * S * C - 0.00282f * S - 0.0266f) /
         greater(1.4664f * S + 13.832f, 1e-6f);
}

// The space has four coordinates and a step has three. Forward, whiteness takes a second pass. In
// reverse, it arrives as the guide.
GV_STEP Vec3 lab_to_cho(Lab c) { return {cho_saturation(c), cho_vividness(c), cho_blackness(c)}; }

// Converts (S, V, B) and W to CIELAB (equation 2). A grey takes its L* from blackness.
GV_STEP Lab cho_to_lab(Vec3 svb, const Constants&, float W) {
  const Real C = 0.74f * svb.y + 0.03f;
  const Real B = svb.z;
  const Real L = cho_lightness(svb.x, C);
  const Real a = -21.25f * L + 2170.5f - 16.69375f * B - 2.8625f * W;
  const Real b = -1.25f * L + 350.5f - 3.33875f * B - 2.8625f * W;
  const bool grey = C < kChoGrey;
  return {grey ? (136.2785473605f - B) / 1.4975664545f : L, grey ? 0.0f : a, grey ? 0.0f : b};
}
