// Every per-pixel function.
#pragma once
#include "color/coding.h"
#include "color/light.h"
#include "edits/adjust.h"
#include "edits/natural.h"
#include "edits/runge.h"
#include "edits/vibrancy.h"
#include "histogram.h"
#include "measures/comparison.h"
#include "measures/li_luo.h"
#include "picture.h"
#include "step.h"
