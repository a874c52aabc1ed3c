// HSV, HSL, HSI and Restrepo and Junco's rho-mu. Hues are in turns, and 0 for greys.
#pragma once
#include "../pixel.h"

// Returns the hue of HSV and HSL in sixths of a turn, from 0 to 6.
GV_INLINE Real hexagon_sixths(Rgb c) {
  const Real high = max_of(c);
  const Real range = high - min_of(c);
  const bool is_red = high == c.r;
  const bool is_green = high == c.g;
  const Real rise = blend(is_red, c.g - c.b, blend(is_green, c.b - c.r, c.r - c.g));
  const float sector = blend(is_red, blend(c.g < c.b, 6.0f, 0.0f), blend(is_green, 2.0f, 4.0f));
  return sector + ratio(rise, range);
}

// Converts a hue from sixths to turns, in [0, 1).
GV_INLINE Real sixths_to_turns(Real sixths) {
  const Real hue = sixths / 6.0f;
  return blend(hue < 1.0f, hue, 0.0f);
}

GV_INLINE Real hexagon_hue(Rgb c) { return sixths_to_turns(hexagon_sixths(c)); }

// The colour with this hexagon hue, largest channel and range.
GV_INLINE Rgb from_hexagon(Real hue, Real high, Real range) {
  const Real h = 6.0f * fraction(hue);
  return {high - range * clamp_unit(2.0f - fabsf(h - 3.0f)),
          high - range * clamp_unit(fabsf(h - 2.0f) - 1.0f),
          high - range * clamp_unit(fabsf(h - 4.0f) - 1.0f)};
}

// Restrepo and Junco's rho: max - min, from 0 to 1.
GV_STEP Real rgb_range(Rgb c) { return max_of(c) - min_of(c); }
// Their mu, which is HSL's lightness: (max + min) / 2.
GV_INLINE Real midrange(Rgb c) { return 0.5f * (max_of(c) + min_of(c)); }

// HSV's saturation, as in Restrepo and Junco: (max - min) / max, from 0 to 1.
GV_STEP Real hsv_saturation(Rgb c) { return ratio(rgb_range(c), max_of(c)); }

// HSL's saturation, as in Restrepo and Junco: (max - min) / (1 - abs(max + min - 1)), from 0 to 1.
GV_STEP Real hsl_saturation(Rgb c) {
  const Real high = max_of(c);
  const Real low = min_of(c);
  return ratio(high - low, lesser(high + low, (1.0f - high) + (1.0f - low)));
}

// HSI's saturation, as in Restrepo and Junco: 1 - 3 min / (r + g + b), from 0 to 1.
GV_STEP Real hsi_saturation(Rgb c) {
  const Real low = min_of(c);
  return ratio((c.r - low) + (c.g - low) + (c.b - low), c.r + c.g + c.b);
}

// Each pair below converts the sRGB signal to a space, hue first, and back.
GV_STEP Vec3 srgb_to_hsv(Rgb c) { return {hexagon_hue(c), hsv_saturation(c), max_of(c)}; }
GV_STEP Rgb hsv_to_srgb(Vec3 c) { return from_hexagon(c.x, c.z, c.y * c.z); }

GV_STEP Vec3 srgb_to_rho_mu(Rgb c) { return {hexagon_hue(c), rgb_range(c), midrange(c)}; }
GV_STEP Rgb rho_mu_to_srgb(Vec3 c) { return from_hexagon(c.x, c.z + 0.5f * c.y, c.y); }

GV_STEP Vec3 srgb_to_hsl(Rgb c) { return {hexagon_hue(c), hsl_saturation(c), midrange(c)}; }
GV_STEP Rgb hsl_to_srgb(Vec3 c) {
  return rho_mu_to_srgb({c.x, 2.0f * c.y * lesser(c.z, 1.0f - c.z), c.z});
}

GV_STEP Vec3 srgb_to_hsi(Rgb c) {
  const Real hue = angle_in_turns((c.r - c.g) + (c.r - c.b), 1.73205081f * (c.g - c.b));
  return {hue, hsi_saturation(c), (c.r + c.g + c.b) / 3.0f};
}

GV_STEP Rgb hsi_to_srgb(Vec3 c) {
  const Rgb direction{cos_turns(c.x), cos_turns(c.x - 1.0f / 3.0f), cos_turns(c.x + 1.0f / 3.0f)};
  const Rgb offset = scaled(direction, c.y * c.z / -min_of(direction));
  return {c.z + offset.r, c.z + offset.g, c.z + offset.b};
}
