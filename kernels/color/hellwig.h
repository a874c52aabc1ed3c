// Hellwig and Fairchild (2022), with the Helmholtz-Kohlrausch term of Hellwig, Stolitzka and
// Fairchild (2022).
#pragma once
#include "cam16.h"

struct Hellwig {
  Real Q;
  Real M;
  Real Q_hk;
};

GV_INLINE Real hellwig_response(Real x, const Appearance& v) {
  const float sign = float(value_of(x) > 0.0f) - float(value_of(x) < 0.0f);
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
  const Real a = opponent_a(c);
  const Real b = opponent_b(c);
  const Real radius = length(a, b);
  const Real inverse = ratio(1.0f, radius);
  const Real cos1 = a * inverse;
  const Real sin1 = b * inverse;
  const Real cos2 = cos1 * cos1 - sin1 * sin1;
  const Real sin2 = 2.0f * sin1 * cos1;
  const Real cos3 = cos2 * cos1 - sin2 * sin1;
  const Real sin3 = sin2 * cos1 + cos2 * sin1;
  const Real cos4 = cos2 * cos2 - sin2 * sin2;
  const Real sin4 = 2.0f * sin2 * cos2;
  const Real eccentricity = 1.0f - 0.0582f * cos1 - 0.0258f * cos2 - 0.1347f * cos3 +
                            0.0289f * cos4 - 0.1475f * sin1 - 0.0308f * sin2 + 0.0385f * sin3 +
                            0.0096f * sin4;
  const Real hue_weight = 0.792f - 0.160f * cos1 + 0.132f * cos2 - 0.405f * sin1 + 0.080f * sin2;
  const Real M = v.hellwig_gain * eccentricity * radius;
  const Real lightness = square(root_lightness(c, v));  // J / 100
  const Real lift = 0.01f * hue_weight * fast_pow(35.0f * M * v.per_white, 0.587f);
  return {v.hellwig_brightness * lightness, M, v.hellwig_brightness * (lightness + lift)};
}
