// The body of the ElementwiseKernel behind maps, conversions and edits.
#pragma once
#include "job.h"

// Returns whether the pixel's samples were valid.
template <class In, class Out, class Chain>
GV_INLINE bool transform_pixel(const Job& job, i64 index) {
  const Picture& p = job.picture;
  const u32 area = u32(p.height) * u32(p.width);
  const i64 image = p.images == 1 ? 0 : index / area;
  const u32 place = u32(index - image * area), y = place / p.width, x = place - y * p.width;
  Vec3 color{job.fill, job.fill, job.fill};
  if (!job.fills || is_kept<In>(p, image, y, x)) {
    color = load_pixel<In>(p, image, y, x);
    if (is_invalid(color, job)) return false;
    color =
        Chain::run(color, job.k, p.guide.data ? load_sample<float>(p.guide, image, y, x) : 0.0f);
  }
  const auto store = [&](const Plane& plane, float value) {
    if (plane.data) *address<Out>(plane, image, y, x) = from_float<Out>(value);
  };
  store(job.output[0], color.x);
  store(job.output[1], color.y);
  store(job.output[2], color.z);
  return true;
}
