// Restrepo and Junco's edits on the Runge ball (section 2.3.1).
#pragma once
#include "../color/runge.h"
#include "../windows.h"

// Raises greyness and lightness to their powers, and shifts the hue.
GV_STEP Runge edit_runge(Runge c, const Constants& k) {
  const float grayness = fast_pow(1.0f - c.colorfulness, k.edit.grayness_power);
  const float lightness = fast_pow(lesser(c.lightness, 1.0f), k.edit.lightness_power);
  return {c.hue + k.edit.hue_shift, 1.0f - grayness, lightness};
}

// Returns the 16-bit code of the Runge hue, or kNoValue for a grey.
GV_STEP float runge_hue_code(Rgb c) {
  return max_of(c) > min_of(c) ? hue_code(srgb_to_runge(c).hue / kTurn) : float(kNoValue);
}

// Moves a hue away from `local`, the code of its window's hue: h + contrast (h - local).
GV_STEP Runge sharpen_hue(Runge c, const Constants& k, float local) {
  const float difference = c.hue / kTurn - local / kHueCodes;
  const float shortest = local < float(kNoValue) ? difference - rintf(difference) : 0.0f;
  return {c.hue + k.edit.hue_contrast * kTurn * shortest, c.colorfulness, c.lightness};
}
