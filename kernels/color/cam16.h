// CIECAM16 (CIE 248:2022) and CAM16-UCS (Li et al. 2017). Responses leave out the model's 0.1
// offset, which cancels everywhere but in t.
#pragma once
#include "../pixel.h"

struct Cam16 {
  Real J;
  Real Q;
  Real M;
};

// Returns the model's compression of a cone signal x > 0.
GV_INLINE Real cone_compress(Real x, const Appearance& v) {
  const Real p = fast_exp2(0.42f * fast_log2(v.cone_gain * x));
  return 400.0f * p / (27.13f + p);
}

// Returns a cone's response: compressed between 0.26 and 150, and linear outside.
GV_INLINE Real cone_response(Real x, const Appearance& v) {
  const Real inside = clamp(x, 0.26f, 150.0f);
  const float slope = x < 0.26f ? v.toe_response * (1.0f / 0.26f) : v.top_slope;
  const Real response = mad(slope, x - inside, cone_compress(inside, v));
  return x < 0.26f ? slope * x : response;
}

// Inverts cone_response.
GV_INLINE Real cone_from_response(Real response, const Appearance& v) {
  const Real inside = clamp(response, v.toe_response, v.top_response);
  const Real x = fast_pow(27.13f * inside / (400.0f - inside), 1.0f / 0.42f) / v.cone_gain;
  return response < v.toe_response ? response * 0.26f / v.toe_response
                                   : x + (response - inside) / v.top_slope;
}

// Converts linear light to the adapted cone signals R_c, G_c and B_c.
GV_STEP Vec3 light_to_cones(Rgb c, const Constants& k) {
  return multiply(k.view.to_cones, c.r, c.g, c.b);
}

// Converts adapted cone signals to the responses R_a, G_a and B_a.
GV_STEP Rgb cones_to_responses(Rgb c, const Constants& k) {
  return {cone_response(c.r, k.view), cone_response(c.g, k.view), cone_response(c.b, k.view)};
}

// Return the red-green and yellow-blue signals a and b of the responses.
GV_INLINE Real opponent_a(Rgb c) { return mad(c.b - c.g, 1.0f / 11.0f, c.r - c.g); }
GV_INLINE Real opponent_b(Rgb c) { return ((c.r - c.b) + (c.g - c.b)) * (1.0f / 9.0f); }

// sqrt(J / 100). A colour darker than black has no lightness.
GV_INLINE Real root_lightness(Rgb c, const Appearance& v) {
  const Real achromatic = mad(2.0f, c.r, mad(0.05f, c.b, c.g));
  return fast_pow(achromatic * v.per_white, 0.5f * v.lightness_exponent);
}

// (cos(h + 2) + 3.8) / 4, times the length of (a, b).
GV_INLINE Real eccentric_length(Real a, Real b) {
  return mad(-0.104036709f, a, mad(-0.227324357f, b, 0.95f * length(a, b)));
}

// Returns lightness J, brightness Q and colourfulness M.
GV_STEP Cam16 responses_to_cam16(Rgb c, const Constants& k) {
  const Appearance& v = k.view;
  const Real root = root_lightness(c, v);
  const Real total = greater(mad(1.05f, c.b, c.r + c.g), 0.0f) + 0.305f;
  const Real t = v.t_gain * eccentric_length(opponent_a(c), opponent_b(c)) / total;
  return {100.0f * root * root, v.brightness * root,
          v.colorfulness_gain * root * fast_pow(t, 0.9f)};
}

// Return CAM16-UCS's J' = 1.7 J / (1 + 0.007 J) and M' = ln(1 + 0.0228 M) / 0.0228.
GV_INLINE Real ucs_lightness(Real J) { return 1.7f * J / mad(0.007f, J, 1.0f); }
GV_INLINE Real ucs_colorfulness(Real M) {
  return (0.693147181f / 0.0228f) * fast_log2(mad(0.0228f, M, 1.0f));
}

// Returns CAM16-UCS's J', a' and b'.
GV_STEP Vec3 responses_to_cam16_ucs(Rgb c, const Constants& k) {
  const Cam16 cam = responses_to_cam16(c, k);
  const Real a = opponent_a(c);
  const Real b = opponent_b(c);
  const Real gain = ratio(ucs_colorfulness(cam.M), length(a, b));
  return {ucs_lightness(cam.J), a * gain, b * gain};
}

// Converts J', a' and b' back to linear light.
GV_STEP Vec3 cam16_ucs_to_light(Vec3 ucs, const Constants& k) {
  const Appearance& v = k.view;
  const Real root = sqrtf(greater(ratio(ucs.x, 1.7f - 0.007f * ucs.x), 0.0f) / 100.0f);
  const Real radius = length(ucs.y, ucs.z);
  const Real M = (fast_exp2(lesser(radius * (0.0228f / 0.693147181f), 60.0f)) - 1.0f) / 0.0228f;
  const Real t = fast_pow(ratio(M, v.colorfulness_gain * root), 1.0f / 0.9f);
  const Real cosine = ratio(ucs.y, radius);
  const Real sine = ratio(ucs.z, radius);
  const Real achromatic = fast_pow(root, 2.0f / v.lightness_exponent) / v.per_white;
  const Real gamma =
      ratio(23.0f * (achromatic + 0.305f) * t, 23.0f * v.t_gain * eccentric_length(cosine, sine) +
                                                   t * (11.0f * cosine + 108.0f * sine));
  const Real a = gamma * cosine;
  const Real b = gamma * sine;
  const Real grey = 460.0f * achromatic;
  return multiply(v.from_cones, cone_from_response((grey + 451.0f * a + 288.0f * b) / 1403.0f, v),
                  cone_from_response((grey - 891.0f * a - 261.0f * b) / 1403.0f, v),
                  cone_from_response((grey - 220.0f * a - 6300.0f * b) / 1403.0f, v));
}
