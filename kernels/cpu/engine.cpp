// Compiled once for each instruction set, with GV_ENGINE naming the result.
#include "engine.h"

#include "../steps.h"

#ifdef __AVX2__
#include <immintrin.h>
#endif

namespace {
#include "looks.h"
#include "palette.h"
#include "score.h"
#include "transform.h"
#include "window_counts.h"
}  // namespace

const Engine GV_ENGINE{score,          score_by_shortcut, transform,     count_windows, locate_hues,
                       add_to_palette, settle_palette,    drain_palette, count_looks};
