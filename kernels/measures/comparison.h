// The scales that the papers compare with. Those of the RGB cube are beside their spaces.
#pragma once
#include "../color/cielab.h"
#include "../color/hellwig.h"

// CIELAB's L*: 0 for black, 100 for reference white.
GV_STEP Real lightness(Lab c) { return c.L; }
// CIELAB's C* = sqrt(a*^2 + b*^2): 0 for greys, up to 134 over sRGB.
GV_STEP Real chroma(Lab c) { return length(c.a, c.b); }

// C* / L*, from 0 up. The three saturations are 0 for black, and for impossible colours darker
// than it.
GV_STEP Real lab_saturation(Lab c) { return c.L > 1e-4f ? chroma(c) / greater(c.L, 1e-4f) : 0.0f; }

// Luebbe's saturation, 100 C* / sqrt(C*^2 + L*^2): from 0 to 100.
GV_STEP Real luebbe_saturation(Lab c) {
  return c.L > 1e-4f ? 100.0f * ratio(chroma(c), length(c.L, c.a, c.b)) : 0.0f;
}

// CIE 1976 s_uv, which is 13 times the distance from white in (u', v'): from 0 up.
GV_STEP Real luv_saturation(Xyz c) {
  const float white = kWhiteX + 15.0f + 3.0f * kWhiteZ;
  const Real total = c.X + 15.0f * c.Y + 3.0f * c.Z;
  const Real u = 4.0f * c.X - (4.0f * kWhiteX / white) * total;
  const Real v = 9.0f * c.Y - (9.0f / white) * total;
  return total > 1e-7f ? 13.0f * flat_below(ratio(length(u, v), total), 2e-7f) : 0.0f;
}

// CIECAM16's J = 100 (A / A_w)^(c z): 0 for black, 100 for reference white.
GV_STEP Real cam16_lightness(Cam16 c) { return c.J; }
// CIECAM16's Q = (4 / c) sqrt(J / 100) (A_w + 4) F_L^0.25: from 0 up.
GV_STEP Real cam16_brightness(Cam16 c) { return c.Q; }
// CIECAM16's C = t^0.9 sqrt(J / 100) (1.64 - 0.29^n)^0.73: from 0 up.
GV_STEP Real cam16_chroma(Cam16 c, const Constants& k) { return c.M * k.view.chroma_per_m; }
// CIECAM16's M = C F_L^0.25: from 0 up.
GV_STEP Real cam16_colorfulness(Cam16 c) { return c.M; }
// CIECAM16's s = 100 sqrt(M / Q): from 0 up.
GV_STEP Real cam16_saturation(Cam16 c) { return 100.0f * sqrtf(ratio(c.M, c.Q)); }

// Hellwig and Fairchild's (2022) Q = (2 / c) (J / 100) A_w: from 0 up.
GV_STEP Real hellwig_brightness(Hellwig c) { return c.Q; }
// Their M = 43 N_c e_t sqrt(a^2 + b^2): from 0 up.
GV_STEP Real hellwig_colorfulness(Hellwig c) { return c.M; }
// Their Q with J + f(h) C^0.587 in place of J, for the Helmholtz-Kohlrausch effect: from 0 up.
GV_STEP Real hellwig_brightness_hk(Hellwig c) { return c.Q_hk; }

// Hasler and Suesstrunk's opponent channels rg = R - G and yb = (R + G) / 2 - B, from -255 to 255.
// An image's colourfulness is sqrt(var rg + var yb) + 0.3 sqrt(mean(rg)^2 + mean(yb)^2).
GV_STEP Real red_green(Rgb c) { return 255.0f * (c.r - c.g); }
GV_STEP Real yellow_blue(Rgb c) { return 255.0f * (0.5f * (c.r + c.g) - c.b); }
