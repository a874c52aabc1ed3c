// Restrepo and Junco's Runge ball (section 2.3). Mid-grey is its centre.
#pragma once
#include "../pixel.h"

struct Runge {
  Real hue;  // radians
  Real colorfulness;
  Real lightness;
};

// The entries of the paper's rotation M.
GV_CONSTANT float kRungeAxis = 0.577350269f;
GV_CONSTANT float kRungeMajor = 0.788675135f;
GV_CONSTANT float kRungeMinor = -0.211324865f;

// Restrepo and Junco's kappa (section 2.3): 2 max(abs(channel - 1/2)), from 0 at mid-grey to 1 on
// the cube's surface.
GV_STEP Real runge_colorfulness(Rgb c) {
  return 2.0f * greater(max_of(c) - 0.5f, 0.5f - min_of(c));
}

// Convert the sRGB signal to the Runge ball, and back.
GV_STEP Runge srgb_to_runge(Rgb c) {
  const Real rb = c.r - c.b;
  const Real gb = c.g - c.b;
  const Real z1 = kRungeMajor * rb + kRungeMinor * gb;
  const Real z2 = kRungeMinor * rb + kRungeMajor * gb;
  const Real z3 = kRungeAxis * ((c.r - 0.5f) + (c.g - 0.5f) + (c.b - 0.5f));
  const Real kappa = runge_colorfulness(c);
  const Real lightness = 2.0f * angle_in_turns(-z3, length(z1, z2));
  return {kTurn * angle_in_turns(z1, z2), kappa, kappa > 0.0f ? lightness : 0.5f};
}

GV_STEP Rgb runge_to_srgb(Runge c) {
  const Real across = sin_turns(0.5f * c.lightness);
  const Real up = -kRungeAxis * cos_turns(0.5f * c.lightness);
  const Real z1 = across * cos_turns(c.hue / kTurn);
  const Real z2 = across * sin_turns(c.hue / kTurn);
  const Rgb ray{kRungeMajor * z1 + kRungeMinor * z2 + up, kRungeMinor * z1 + kRungeMajor * z2 + up,
                up - kRungeAxis * (z1 + z2)};
  const Rgb x = scaled(ray, 0.5f * c.colorfulness / greater(max_of(ray), -min_of(ray)));
  return {x.r + 0.5f, x.g + 0.5f, x.b + 0.5f};
}
