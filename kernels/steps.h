// Every per-pixel function.
#pragma once
#include "edits/adjust.h"
#include "edits/natural.h"
#include "edits/runge.h"
#include "edits/vibrancy.h"
#include "histogram.h"
#include "measure_steps.h"
#include "picture.h"
