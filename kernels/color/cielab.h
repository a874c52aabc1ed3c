// CIE XYZ, CIELAB and its polar form, under D65.
#pragma once
#include "../pixel.h"

struct Xyz {
  Real X;
  Real Y;
  Real Z;
};
struct Lab {
  Real L;
  Real a;
  Real b;
};
struct Lch {
  Real L;  // h in degrees
  Real C;
  Real h;
};

GV_CONSTANT float kWhiteX = 0.3127f / 0.3290f;
GV_CONSTANT float kWhiteZ = 0.3583f / 0.3290f;

// Convert linear light to XYZ, in which white has Y = 1, and back.
GV_STEP Xyz light_to_xyz(Rgb c, const Constants& k) {
  const Vec3 v = multiply(k.light.to_xyz, c.r, c.g, c.b);
  return {v.x * kWhiteX, v.y, v.z * kWhiteZ};
}

GV_STEP Vec3 xyz_to_light(Xyz c, const Constants& k) {
  return multiply(k.light.from_xyz, c.X / kWhiteX, c.Y, c.Z / kWhiteZ);
}

// CIELAB's function f, and its inverse.
GV_INLINE Real lab_compress(Real t) {
  return t > 216.0f / 24389.0f ? fast_cbrt(t) : mad(t, 841.0f / 108.0f, 4.0f / 29.0f);
}

GV_INLINE Real lab_expand(Real f) {
  return f > 6.0f / 29.0f ? f * f * f : (f - 4.0f / 29.0f) * (108.0f / 841.0f);
}

// Convert linear light to CIELAB, and back.
GV_STEP Lab light_to_lab(Rgb c, const Constants& k) {
  const Vec3 v = multiply(k.light.to_xyz, c.r, c.g, c.b);
  const Real fx = lab_compress(v.x);
  const Real fy = lab_compress(v.y);
  const Real fz = lab_compress(v.z);
  return {116.0f * (fy - 4.0f / 29.0f), 500.0f * (fx - fy), 200.0f * (fy - fz)};
}

GV_STEP Vec3 lab_to_light(Lab c, const Constants& k) {
  const Real fy = mad(c.L, 1.0f / 116.0f, 4.0f / 29.0f);
  return multiply(k.light.from_xyz, lab_expand(mad(c.a, 1.0f / 500.0f, fy)), lab_expand(fy),
                  lab_expand(mad(c.b, -1.0f / 200.0f, fy)));
}

// Convert CIELAB to lightness, chroma and hue, and back.
GV_STEP Lch lab_to_lch(Lab c) { return {c.L, length(c.a, c.b), 360.0f * angle_in_turns(c.a, c.b)}; }

GV_STEP Lab lch_to_lab(Lch c) {
  return {c.L, c.C * cos_turns(c.h / 360.0f), c.C * sin_turns(c.h / 360.0f)};
}
