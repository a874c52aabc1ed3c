// The body of the ElementwiseKernel behind gradients, in which the steps run on dual numbers.
#pragma once
#define GV_DUAL
#include "../gradient.h"
#include "../measure_steps.h"
#include "job.h"

struct GradientJob {
  Job job;
  Upstream upstream;
};

// Reads one pixel, differentiates the chain of steps there, and stores the gradient. `Chain` is as
// in transform.h.
template <class Format, class Chain>
GV_INLINE void differentiate_pixel(const GradientJob& work, i64 index) {
  using In = typename Format::Sample;
  const Job& job = work.job;
  const Upstream& upstream = work.upstream;
  const Picture& p = job.picture;
  const Position at = locate_pixel<Chain::kIsOneRow>(p, index);
  Float3 gradient{0.0f, 0.0f, 0.0f};
  if (!Format::kMasked || is_kept<In>(p, at.image, at.y, at.x)) {
    const Float3 samples = load_pixel<In>(p, at.image, at.y, at.x);
    const Dual value = Chain::run(as_variables(samples), job.k, 0.0f).x;
    const float per_pixel =
        Chain::kReadsGuide ? load_sample<float>(p.guide, at.image, at.y, at.x) : 1.0f;
    gradient = pixel_gradient(value, samples, job.k.coding, per_pixel,
                              upstream_of(upstream.per_image, at.image),
                              upstream_of(upstream.per_value, at.image));
  }
  const auto store = [&](float* out, float slope) {
    *out = upstream.accumulates ? *out + slope : slope;
  };
  if (is_one_plane(job.output)) {
    store(address<float>(job.output[0], at.image, at.y, at.x),
          gradient.x + gradient.y + gradient.z);
    return;
  }
  store(address<float>(job.output[0], at.image, at.y, at.x), gradient.x);
  store(address<float>(job.output[1], at.image, at.y, at.x), gradient.y);
  store(address<float>(job.output[2], at.image, at.y, at.x), gradient.z);
}
