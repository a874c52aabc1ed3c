// Hellwig and Fairchild (2022), with the Helmholtz-Kohlrausch term of Hellwig, Stolitzka and
// Fairchild (2022).
#pragma once
#include "cam16.h"

struct Hellwig {
  float Q;
  float M;
  float Q_hk;
};

GV_INLINE float hellwig_response(float x, const Appearance& v) {
  const float sign = float(x > 0.0f) - float(x < 0.0f);
  return sign * cone_compress(fabsf(x) + 1e-30f, v);
}

// Compresses adapted cone signals, keeping their signs.
GV_STEP Rgb cones_to_hellwig_responses(Rgb c, const Constants& k) {
  return {hellwig_response(c.r, k.view), hellwig_response(c.g, k.view),
          hellwig_response(c.b, k.view)};
}

// Returns brightness Q, colourfulness M, and Q with the Helmholtz-Kohlrausch term.
GV_STEP Hellwig responses_to_hellwig(Rgb c, const Constants& k) {
  const Appearance& v = k.view;
  const float a = opponent_a(c);
  const float b = opponent_b(c);
  const float radius = length(a, b);
  const float inverse = ratio(1.0f, radius);
  const float cos1 = a * inverse;
  const float sin1 = b * inverse;
  const float cos2 = cos1 * cos1 - sin1 * sin1;
  const float sin2 = 2.0f * sin1 * cos1;
  const float cos3 = cos2 * cos1 - sin2 * sin1;
  const float sin3 = sin2 * cos1 + cos2 * sin1;
  const float cos4 = cos2 * cos2 - sin2 * sin2;
  const float sin4 = 2.0f * sin2 * cos2;
  const float eccentricity = 1.0f - 0.0582f * cos1 - 0.0258f * cos2 - 0.1347f * cos3 +
                             0.0289f * cos4 - 0.1475f * sin1 - 0.0308f * sin2 + 0.0385f * sin3 +
                             0.0096f * sin4;
  const float hue_weight = 0.792f - 0.160f * cos1 + 0.132f * cos2 - 0.405f * sin1 + 0.080f * sin2;
  const float M = v.hellwig_gain * eccentricity * radius;
  const float lightness = square(root_lightness(c, v));  // J / 100
  const float lift = 0.01f * hue_weight * fast_pow(35.0f * M * v.per_white, 0.587f);
  return {v.hellwig_brightness * lightness, M, v.hellwig_brightness * (lightness + lift)};
}
