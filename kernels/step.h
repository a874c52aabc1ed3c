// Calls any GV_STEP function on three numbers, so that steps compose whatever their types.
#pragma once
#include "pixel.h"

GV_INLINE Vec3 as_vec3(Real value) { return {value, 0.0f, 0.0f}; }
template <class Color>
GV_INLINE Vec3 as_vec3(Color color) {
  const auto [x, y, z] = color;
  return {x, y, z};
}

template <class Signature>
struct StepTraits;
template <class Out, class In, class... Rest>
struct StepTraits<Out (*)(In, Rest...)> {
  using Input = In;
  static constexpr int extra_arguments = sizeof...(Rest);
  static constexpr bool is_measure = sizeof(Out) == sizeof(Real);
};

// Calls a step. It takes a colour, then perhaps the constants, then perhaps the pixel's guide
// value.
template <auto step>
GV_INLINE Vec3 run_step(Vec3 v, const Constants& k, float guide) {
  using Traits = StepTraits<decltype(step)>;
  const typename Traits::Input color{v.x, v.y, v.z};
  if constexpr (Traits::extra_arguments == 0) {
    return as_vec3(step(color));
  } else if constexpr (Traits::extra_arguments == 1) {
    return as_vec3(step(color, k));
  } else {
    return as_vec3(step(color, k, guide));
  }
}
