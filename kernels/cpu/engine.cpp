// Compiled once for each instruction set, with GV_ENGINE naming the result.
#include "engine.h"

#include "../steps.h"

#ifdef __AVX2__
#include <immintrin.h>
#endif

extern const DualTileStep GV_DUAL_STEPS[];  // in dual_steps.cpp

namespace {
#include "color_statistics.h"
#include "color_table.h"
#include "differentiate.h"
#include "score.h"
#include "transform.h"
#include "window_counts.h"
}  // namespace

const Engine GV_ENGINE{
    score,       score_by_shortcut,  transform,           gradient,          count_windows,
    locate_hues, add_to_color_table, score_queued_frames, flush_color_table, color_statistics};
