// What a gradient kernel does before and after a chain of steps, on the CPU and in CUDA.
#pragma once
#include "dual.h"
#include "picture.h"

// A pixel with the value v gets per_pixel (per_image + per_value v) dv/dsample. `per_pixel` is the
// picture's guide plane, or 1 if it has none. gpuvivid/engine/cuda/job.py packs this struct.
struct Upstream {
  Plane per_image;  // a float for each image
  Plane per_value;  // the same, or absent for 0
  int accumulates;  // whether the gradient is added to the output
};

// Returns one image's float from a plane of `Upstream`.
GV_INLINE float upstream_of(const Plane& plane, i64 image) {
  return plane.data ? *address<const float>(plane, image, 0, 0) : 0.0f;
}

// Returns a pixel's samples as the variables of differentiation.
GV_INLINE Triple<Dual> as_variables(Float3 samples) {
  return {{samples.x, {1.0f, 0.0f, 0.0f}},
          {samples.y, {0.0f, 1.0f, 0.0f}},
          {samples.z, {0.0f, 0.0f, 1.0f}}};
}

GV_INLINE bool is_finite(float x) { return fabsf(x) <= 3.40282347e38f; }

// Returns a pixel's gradient. It is 0 for an invalid sample, and where the slope is not finite.
// An upstream gradient that has overflowed shows in the rest, as loss scaling needs.
GV_INLINE Float3 pixel_gradient(Dual v, Float3 samples, const Coding& coding, float per_pixel,
                                float per_image, float per_value) {
  const float weight =
      per_pixel * mad(per_value, blend(is_finite(v.value), v.value, 0.0f), per_image);
  const auto weighted = [&](float slope, float sample) {
    return blend(is_valid(sample, coding) & is_finite(slope), weight * slope, 0.0f);
  };
  return {weighted(v.slope.x, samples.x), weighted(v.slope.y, samples.y),
          weighted(v.slope.z, samples.z)};
}

// Returns whether the three outputs are one plane, as a grey picture's are. It gets their sum.
GV_INLINE bool is_one_plane(const Plane (&output)[3]) { return output[0].data == output[1].data; }
