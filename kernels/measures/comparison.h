// The scales that the papers compare with. Those of the RGB cube are beside their spaces.
#pragma once
#include "../color/cielab.h"
#include "../color/hellwig.h"

GV_STEP float lightness(Lab c) { return c.L; }
GV_STEP float chroma(Lab c) { return length(c.a, c.b); }

// Ratios are 0 for black, and for the impossible colours that are darker than black.
GV_STEP float lab_saturation(Lab c) { return c.L > 1e-4f ? chroma(c) / greater(c.L, 1e-4f) : 0.0f; }

GV_STEP float luebbe_saturation(Lab c) {
  return c.L > 1e-4f ? 100.0f * ratio(chroma(c), length(c.L, c.a, c.b)) : 0.0f;
}

GV_STEP float luv_saturation(Xyz c) {
  const float white = kWhiteX + 15.0f + 3.0f * kWhiteZ, total = c.X + 15.0f * c.Y + 3.0f * c.Z;
  const float u = 4.0f * c.X - (4.0f * kWhiteX / white) * total,
              v = 9.0f * c.Y - (9.0f / white) * total;
  return total > 1e-7f ? 13.0f * ratio(length(u, v), total) : 0.0f;
}

GV_STEP float cam16_lightness(Cam16 c) { return c.J; }
GV_STEP float cam16_brightness(Cam16 c) { return c.Q; }
GV_STEP float cam16_chroma(Cam16 c, const Constants& k) { return c.M * k.view.chroma_per_m; }
GV_STEP float cam16_colorfulness(Cam16 c) { return c.M; }
GV_STEP float cam16_saturation(Cam16 c) { return 100.0f * sqrtf(ratio(c.M, c.Q)); }

GV_STEP float hellwig_brightness(Hellwig c) { return c.Q; }
GV_STEP float hellwig_colorfulness(Hellwig c) { return c.M; }
GV_STEP float hellwig_brightness_hk(Hellwig c) { return c.Q_hk; }

// Hasler and Suesstrunk's opponent channels. Their colourfulness comes from these two's moments.
GV_STEP float red_green(Rgb c) { return 255.0f * (c.r - c.g); }
GV_STEP float yellow_blue(Rgb c) { return 255.0f * (0.5f * (c.r + c.g) - c.b); }
