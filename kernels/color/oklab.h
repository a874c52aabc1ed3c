// Oklab (Ottosson 2020), in which a change of chroma keeps the hue that people see.
#pragma once
#include "../pixel.h"

struct Oklab {
  Real L;
  Real a;
  Real b;
};

// Returns the cube roots of the cone signals l, m and s.
template <bool is_rough>
GV_INLINE Vec3 cone_roots(Rgb c, const Constants& k) {
  const Vec3 v = multiply(k.light.to_lms, c.r, c.g, c.b);
  const auto root = [](Real x) { return fast_cbrt<is_rough>(greater(x, 1e-12f)); };
  return {root(v.x), root(v.y), root(v.z)};
}

// Converts cone_roots' result to Oklab.
GV_INLINE Oklab oklab_of(Vec3 roots) {
  const Real l = roots.x - roots.y;
  const Real s = roots.z - roots.y;
  return {mad(0.2104542553f, l, mad(-0.0040720468f, s, roots.y)),
          mad(1.9779984951f, l, 0.4505937099f * s), mad(0.0259040371f, l, -0.8086757660f * s)};
}

// Convert linear light to Oklab, and back.
GV_STEP Oklab light_to_oklab(Rgb c, const Constants& k) {
  return oklab_of(cone_roots<false>(c, k));
}

GV_STEP Vec3 oklab_to_light(Oklab c, const Constants& k) {
  const Real l = c.L + 0.3963377774f * c.a + 0.2158037573f * c.b;
  const Real m = c.L - 0.1055613458f * c.a - 0.0638541728f * c.b;
  const Real s = c.L - 0.0894841775f * c.a - 1.2914855480f * c.b;
  return multiply(k.light.from_lms, l * l * l, m * m * m, s * s * s);
}
