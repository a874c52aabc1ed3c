// The steps of color/ and measures/ on dual numbers. It is compiled once for each instruction set,
// with GV_DUAL_STEPS naming the result.
#define GV_DUAL
#include "tile_layout.h"

namespace {  // in which `Rgb` and the other colours hold dual numbers
#include "../measure_steps.h"

template <auto step>
void run_on_dual_tile(DualTile& tile, int n, const Constants& __restrict k) {
  const int count = padded(n);
  GV_INDEPENDENT
  for (int i = 0; i < count; ++i) {
    const Vec3 v =
        run_step<step>({dual_at(tile, 0, i), dual_at(tile, 1, i), dual_at(tile, 2, i)}, k, 0.0f);
    set_dual(tile, 0, i, v.x);
    if constexpr (!StepTraits<decltype(step)>::is_measure) {
      set_dual(tile, 1, i, v.y);
      set_dual(tile, 2, i, v.z);
    }
  }
}
}  // namespace

extern const DualTileStep GV_DUAL_STEPS[] = {
#define GV_LISTED(name) run_on_dual_tile<name>,
#include "dual_step_list.inc"
#undef GV_LISTED
};
