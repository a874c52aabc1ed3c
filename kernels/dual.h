// Dual numbers: a value with its slopes with respect to a pixel's three samples. A step that runs
// on them differentiates itself, so only the primitives below have derivative rules.
//
// Values are those of the float primitives, bit for bit. Slopes follow gpuvivid/engine/tracked.py
// where they are infinite or undefined: roots, powers, angles and ratios get 0 at the origin.
#pragma once
#include "constants.h"

struct Dual {
  float value;
  Float3 slope;

  GV_MEMBER Dual(float constant) : value(constant), slope{0.0f, 0.0f, 0.0f} {}
  GV_MEMBER Dual(float value, Float3 slope) : value(value), slope(slope) {}
};

GV_INLINE float value_of(Dual x) { return x.value; }

// The chain rule. Returns f(x), given f's value and its derivative.
GV_INLINE Dual chained(float value, float by_x, Dual x) {
  return {value, {by_x * x.slope.x, by_x * x.slope.y, by_x * x.slope.z}};
}
// Returns f(x, y), given f's value and its two partial derivatives.
GV_INLINE Dual chained(float value, float by_x, Dual x, float by_y, Dual y) {
  return {value,
          {mad(by_x, x.slope.x, by_y * y.slope.x), mad(by_x, x.slope.y, by_y * y.slope.y),
           mad(by_x, x.slope.z, by_y * y.slope.z)}};
}

// Arithmetic. The forms with a float save multiplying by its slopes of 0.
GV_INLINE Dual operator-(Dual x) { return {-x.value, {-x.slope.x, -x.slope.y, -x.slope.z}}; }

GV_INLINE Dual operator+(Dual a, Dual b) {
  return {a.value + b.value, {a.slope.x + b.slope.x, a.slope.y + b.slope.y, a.slope.z + b.slope.z}};
}
GV_INLINE Dual operator+(Dual a, float b) { return {a.value + b, a.slope}; }
GV_INLINE Dual operator+(float a, Dual b) { return b + a; }

GV_INLINE Dual operator-(Dual a, Dual b) { return a + -b; }
GV_INLINE Dual operator-(Dual a, float b) { return a + -b; }
GV_INLINE Dual operator-(float a, Dual b) { return a + -b; }

GV_INLINE Dual operator*(Dual a, Dual b) {
  return chained(a.value * b.value, b.value, a, a.value, b);
}
GV_INLINE Dual operator*(Dual a, float b) { return chained(a.value * b, b, a); }
GV_INLINE Dual operator*(float a, Dual b) { return b * a; }

GV_INLINE Dual operator/(Dual a, Dual b) {
  const float quotient = a.value / b.value;
  return chained(quotient, 1.0f / b.value, a - quotient * b);
}
GV_INLINE Dual operator/(Dual a, float b) { return chained(a.value / b, 1.0f / b, a); }

GV_INLINE bool operator<(Dual a, Dual b) { return a.value < b.value; }
GV_INLINE bool operator>(Dual a, Dual b) { return a.value > b.value; }
GV_INLINE bool operator==(Dual a, Dual b) { return a.value == b.value; }

// Returns a b + c, for any mix of floats and dual numbers.
template <class A, class B, class C>
GV_INLINE Dual mad(A a, B b, C c) {
  return {mad(value_of(a), value_of(b), value_of(c)), (a * b + c).slope};
}

// Choices. Between two dual numbers that tie, each gets half of the slope. At a constant bound,
// such as black, the whole slope passes.
GV_INLINE Dual blend(bool test, Dual a, Dual b) {
  return {blend(test, a.value, b.value),
          {blend(test, a.slope.x, b.slope.x), blend(test, a.slope.y, b.slope.y),
           blend(test, a.slope.z, b.slope.z)}};
}

// Returns `value`, with the slope of x if `passes`, and otherwise with none.
GV_INLINE Dual gated(float value, bool passes, Dual x) {
  return {value, blend(passes, x, 0.0f).slope};
}

// Returns `value`, with the slope of a if `margin` is positive, and of b if it is negative.
GV_INLINE Dual chosen(float value, float margin, Dual a, Dual b) {
  const float share = blend(margin > 0.0f, 0.5f, 0.0f) + blend(margin >= 0.0f, 0.5f, 0.0f);
  return chained(value, share, a, 1.0f - share, b);
}

GV_INLINE Dual lesser(Dual a, Dual b) {
  return chosen(lesser(a.value, b.value), b.value - a.value, a, b);
}
GV_INLINE Dual greater(Dual a, Dual b) {
  return chosen(greater(a.value, b.value), a.value - b.value, a, b);
}
GV_INLINE Dual lesser(Dual x, float bound) {
  return gated(lesser(x.value, bound), x.value <= bound, x);
}
GV_INLINE Dual greater(Dual x, float bound) {
  return gated(greater(x.value, bound), x.value >= bound, x);
}
GV_INLINE Dual clamp(Dual x, float low, float high) {
  const float value = clamp(x.value, low, high);
  return gated(value, value == x.value, x);
}
GV_INLINE Dual clip_unit(Dual x, bool keeps_slope) {
  const float value = clamp_unit(x.value);
  const float slope_if_clipped = keeps_slope ? 1.0f : 0.0f;
  return chained(value, blend(value == x.value, 1.0f, slope_if_clipped), x);
}
GV_INLINE Dual clamp_unit(Dual x) { return clip_unit(x, false); }
GV_INLINE Dual flat_below(Dual x, float noise) { return gated(x.value, x.value > noise, x); }

// The CUDA source is wrapped in a namespace, where the overloads below would hide these.
using ::fabsf;
using ::sqrtf;

GV_INLINE Dual fabsf(Dual x) {
  return chained(fabsf(x.value), blend(x.value != 0.0f, copysignf(1.0f, x.value), 0.0f), x);
}
GV_INLINE Dual fraction(Dual x) { return {fraction(x.value), x.slope}; }
GV_INLINE Dual square(Dual x) { return chained(square(x.value), 2.0f * x.value, x); }
GV_INLINE Dual over_constant(Dual x, float y) {
  return chained(over_constant(x.value, y), 1.0f / y, x);
}

GV_INLINE Dual ratio(Dual a, Dual b) { return blend(b.value > kTiny, a / b, 0.0f); }

// Returns the derivative of the polynomial c0 + c1 x + c2 x^2 + ...
GV_INLINE float polynomial_slope(float, float, float c1) { return c1; }
template <class... Rest>
GV_INLINE float polynomial_slope(float x, float, float c1, float c2, Rest... rest) {
  return mad(polynomial_slope(x, c1, c2, rest...), x, polynomial(x, c1, c2, rest...));
}
template <class... Coefficients>
GV_INLINE Dual polynomial(Dual x, Coefficients... c) {
  return chained(polynomial(x.value, c...), polynomial_slope(x.value, c...), x);
}

// Returns `power`, which is x^exponent, with its slope.
GV_INLINE Dual as_power(float power, Dual x, float exponent) {
  return chained(power, ratio(exponent * power, x.value), x);
}
GV_INLINE Dual sqrtf(Dual x) { return as_power(sqrtf(x.value), x, 0.5f); }
GV_INLINE Dual small_root(Dual x) { return as_power(small_root(x.value), x, 0.5f); }
GV_INLINE Dual fast_pow(Dual x, float y) { return as_power(fast_pow(x.value, y), x, y); }
template <bool is_rough = false>
GV_INLINE Dual fast_cbrt(Dual x) {
  return as_power(fast_cbrt<is_rough>(x.value), x, 1.0f / 3.0f);
}

GV_INLINE Dual length(Dual x, Dual y) { return sqrtf(mad(x, x, square(y))); }
GV_INLINE Dual length(Dual x, Dual y, Dual z) { return sqrtf(mad(x, x, mad(y, y, square(z)))); }

GV_CONSTANT float kLn2 = 0.693147181f;

GV_INLINE Dual fast_log2(Dual x) {
  return chained(fast_log2(x.value), ratio(1.0f / kLn2, x.value), x);
}
GV_INLINE Dual fast_exp2(Dual x) {
  const float value = fast_exp2(x.value);
  return chained(value, kLn2 * value, x);
}

GV_INLINE Dual angle_in_turns(Dual x, Dual y) {
  const float gain = ratio(1.0f / kTurn, square(x.value) + square(y.value));
  return chained(angle_in_turns(x.value, y.value), -y.value * gain, x, x.value * gain, y);
}
GV_INLINE Dual sin_turns(Dual t) {
  return chained(sin_turns(t.value), kTurn * cos_turns(t.value), t);
}
GV_INLINE Dual cos_turns(Dual t) { return sin_turns(t + 0.25f); }

// The slope is interpolated between those of the two nearest intervals. That of x's own interval
// would be a staircase, whose steps show where the channels' slopes nearly cancel, as near grey.
GV_INLINE Dual look_up(const float* table, int first, float last, Dual x) {
  const float position = x.value * last;
  const int nearest = int(clamp(position + 0.5f, 1.0f, last - 1.0f));
  const float low = table[first + nearest - 1];
  const float middle = table[first + nearest];
  const float high = table[first + nearest + 1];
  const float offset = position - float(nearest);
  const float before = middle - low;
  const float after = high - middle;
  const float value = blend(offset < 0.0f, low + (offset + 1.0f) * before, middle + offset * after);
  return chained(value, last * mad(clamp_unit(offset + 0.5f), after - before, before), x);
}
