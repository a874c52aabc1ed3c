// Berns (2014): CIELAB distances from black, from white and from the background.
#pragma once
#include "../color/cielab.h"

// Distance from black, sqrt(L*^2 + C*^2): 0 for black, 100 for white, 117 for sRGB's red.
GV_STEP Real berns_vividness(Lab c) { return length(c.L, c.a, c.b); }

// Distance from white, sqrt((100 - L*)^2 + C*^2): 0 for white, 100 for black, 115 for sRGB's red.
GV_STEP Real berns_depth(Lab c) { return flat_below(length(100.0f - c.L, c.a, c.b), 1e-4f); }

// Distance from the background's colour, by default a grey of L* 50: 0 for that colour, with no
// upper limit.
GV_STEP Real berns_clarity(Lab c, const Constants& k) {
  const Float3 background = k.view.background;
  return length(c.L - background.x, c.a - background.y, c.b - background.z);
}
