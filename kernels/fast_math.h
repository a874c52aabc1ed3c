// Branch-free elementary functions that vectorise. The coefficients are minimax fits.
#pragma once
#include "portable.h"

GV_CONSTANT float kPi = 3.14159265f;
GV_CONSTANT float kTurn = 6.28318531f;
GV_CONSTANT float kTiny = 1e-30f;

// c0 + c1 x + c2 x^2 + ...
GV_INLINE float polynomial(float, float c0) { return c0; }
template <class... Rest>
GV_INLINE float polynomial(float x, float c0, Rest... rest) {
  return mad(polynomial(x, rest...), x, c0);
}

// Returns a number without the slopes that it may carry; see dual.h.
GV_INLINE float value_of(float x) { return x; }
// Returns x limited to [0, 1]. With `keeps_slope`, a gradient passes as if it were not limited.
GV_INLINE float clip_unit(float x, bool /* keeps_slope */) { return clamp_unit(x); }
// Returns the distance x, with no slope below `noise`, where rounding alone sets its direction.
GV_INLINE float flat_below(float x, float /* noise */) { return x; }

GV_INLINE float square(float x) { return x * x; }
// Returns the Euclidean length of a vector.
GV_INLINE float length(float x, float y) { return sqrtf(mad(x, x, y * y)); }
GV_INLINE float length(float x, float y, float z) { return sqrtf(mad(x, x, mad(y, y, z * z))); }
// Returns the part of x after the point, in [0, 1].
GV_INLINE float fraction(float x) { return x - floorf(x); }

#ifdef __CUDACC_RTC__
// Returns sqrt(x) and x / y, rounded as IEEE 754 says, for operands of ordinary size.
// These use the GPU's own corrections without its branch for zero and extreme operands, which grey
// pixels would take. `y` is the same for every pixel, so its reciprocal is found once.
GV_INLINE float small_root(float x) {
  const float reciprocal = rsqrtf(greater(x, kTiny));
  const float root = x * reciprocal;
  return mad(mad(-root, root, x), 0.5f * reciprocal, root);
}
GV_INLINE float over_constant(float x, float y) {
  const float reciprocal = 1.0f / y;
  const float quotient = x * reciprocal;
  return mad(mad(-quotient, y, x), reciprocal, quotient);
}
#else
GV_INLINE float small_root(float x) { return sqrtf(x); }
GV_INLINE float over_constant(float x, float y) { return x / y; }
#endif

// Returns `test ? a : b`, by masking bits. GCC turns some chains of ?: into branches, which do not
// vectorise.
GV_INLINE float blend(bool test, float a, float b) {
  return float_from_bits((bits_of(a) & -int(test)) | (bits_of(b) & ~-int(test)));
}

// a / b for b >= 0, and 0 where b is 0.
GV_INLINE float ratio(float a, float b) { return blend(b > kTiny, a / b, 0.0f); }

// Returns log2(x) for x > 0, with an absolute error of 3e-7. Vector loops also pass it other
// values and discard the result, so the arithmetic on bits is unsigned, and may wrap.
GV_INLINE float fast_log2(float x) {
  constexpr u32 kRootHalfBits = 0x3f3504f3;  // sqrt(1/2), which leaves a mantissa near 1
  const u32 bits = u32(bits_of(x));
  const int exponent = int(bits - kRootHalfBits) >> 23;
  const float t = float_from_bits(int(bits - (u32(exponent) << 23))) - 1.0f;
  return mad(t,
             polynomial(t, 1.44269973f, -0.721375871f, 0.480465032f, -0.358961855f, 0.297262616f,
                        -0.272697891f, 0.170634351f),
             float(exponent));
}

// Returns 2^x for abs(x) < 126, with a relative error of 2e-7.
GV_INLINE float fast_exp2(float x) {
  const float magic = 12582912.0f;  // adding it leaves round(x) in the low bits
  const float shifted = x + magic;
  const float mantissa = polynomial(x - (shifted - magic), 1.0f, 0.693146978f, 0.240222421f,
                                    0.0555073374f, 0.00967151266f, 0.00132647269f);
  return float_from_bits(int(u32(bits_of(mantissa)) + (u32(bits_of(shifted)) << 23)));
}

// x^y for y > 0, and 0 for x <= 0.
GV_INLINE float fast_pow(float x, float y) {
  return blend(x > 0.0f, fast_exp2(greater(y * fast_log2(x), -120.0f)), 0.0f);
}

// Returns the cube root of x > 0, with a relative error of 5e-7, or 2e-4 if `is_rough`. It
// corrects a guess at x^(-1/3) made from the bit pattern, with no division.
template <bool is_rough = false>
GV_INLINE float fast_cbrt(float x) {
  const float guess = float_from_bits(int(mad(float(bits_of(x)), -0.333333333f, 1419900416.0f)));
  const float root = x * (guess * guess);
  const float error = mad(-root, guess, 1.0f);
  if constexpr (is_rough) return root * polynomial(error, 0.99998748f, 0.67055022f, 0.561472f);
  return root * polynomial(error, 1.0f, 0.666652154f, 0.555519787f, 0.499382366f, 0.460040204f);
}

// The angle of (x, y) in turns, in [0, 1). The origin gives 0.
GV_INLINE float angle_in_turns(float x, float y) {
  const float ax = fabsf(x);
  const float ay = fabsf(y);
  const float t = lesser(ax, ay) / greater(greater(ax, ay), kTiny);
  float a = t * polynomial(t * t, 0.159154837f, -0.0530461209f, 0.031745945f, -0.0221362702f,
                           0.0153460305f, -0.00889871902f, 0.003479595f, -0.000645303657f);
  a = ay > ax ? 0.25f - a : a;
  a = x < 0.0f ? 0.5f - a : a;
  a = y < 0.0f ? 1.0f - a : a;
  return a < 1.0f ? a : 0.0f;
}

// Returns the sine of an angle in turns; one turn is 360 degrees.
GV_INLINE float sin_turns(float turns) {
  float t = turns - rintf(turns);
  t = greater(lesser(t, 0.5f - t), -0.5f - t);  // folded into [-1/4, 1/4]
  return t * polynomial(t * t, 6.28318516f, -41.341655f, 81.6010041f, -76.5497823f, 39.536706f);
}
// Returns the cosine of an angle in turns.
GV_INLINE float cos_turns(float turns) { return sin_turns(turns + 0.25f); }
