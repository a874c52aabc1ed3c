// Berns (2014): CIELAB distances from black, from white and from the background.
#pragma once
#include "../color/cielab.h"

GV_STEP float berns_vividness(Lab c) { return length(c.L, c.a, c.b); }

GV_STEP float berns_depth(Lab c) { return length(100.0f - c.L, c.a, c.b); }

GV_STEP float berns_clarity(Lab c, const Constants& k) {
  const Vec3 background = k.view.background;
  return length(c.L - background.x, c.a - background.y, c.b - background.z);
}
