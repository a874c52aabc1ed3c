// Li and Luo: vividness and depth on CIECAM16 (equations 3 to 6, Table 2).
#pragma once
#include "../color/cam16.h"

// Returns k0 sqrt(x^2 + kr y^2), the form of every model here. Vividness is 0 for black, and depth
// is least near white. Neither has an upper limit.
GV_INLINE Real li_model(Real x, Real y, float k0, float kr) {
  return k0 * sqrtf(mad(x, x, kr * y * y));
}

// 0.91 sqrt(J'^2 + 5.9 M'^2), the best fit: 127 for sRGB's red.
GV_STEP Real li_vividness(Cam16 c) {
  return li_model(ucs_lightness(c.J), ucs_colorfulness(c.M), 0.91f, 5.9f);
}

// 1.13 sqrt(J^2 + 1.33 C^2).
GV_STEP Real li_vividness_jc(Cam16 c, const Constants& k) {
  return li_model(c.J, c.M * k.view.chroma_per_m, 1.13f, 1.33f);
}

// 0.29 sqrt(Q^2 + 26.84 M^2).
GV_STEP Real li_vividness_qm(Cam16 c) { return li_model(c.Q, c.M, 0.29f, 26.84f); }

// 0.28 sqrt(Q^2 + 68.93 M'^2).
GV_STEP Real li_vividness_qm_ucs(Cam16 c) {
  return li_model(c.Q, ucs_colorfulness(c.M), 0.28f, 68.93f);
}

// 1.24 sqrt((100 - J')^2 + 0.61 M'^2), the best fit: 124 for black, 71 for sRGB's red.
GV_STEP Real li_depth(Cam16 c) {
  return li_model(100.0f - ucs_lightness(c.J), ucs_colorfulness(c.M), 1.24f, 0.61f);
}

// 0.99 sqrt((100 - J)^2 + 0.34 C^2).
GV_STEP Real li_depth_jc(Cam16 c, const Constants& k) {
  return li_model(100.0f - c.J, c.M * k.view.chroma_per_m, 0.99f, 0.34f);
}

// 177.87 / Q0 sqrt((Q - Q0)^2 + 0.6 M^2), with Q0 from equation 7.
GV_STEP Real li_depth_qm(Cam16 c, const Constants& k) {
  return li_model(c.Q - k.view.q0, c.M, 177.87f / k.view.q0, 0.6f);
}

// 178.34 / Q0 sqrt((Q - Q0)^2 + 1.05 M'^2).
GV_STEP Real li_depth_qm_ucs(Cam16 c, const Constants& k) {
  return li_model(c.Q - k.view.q0, ucs_colorfulness(c.M), 178.34f / k.view.q0, 1.05f);
}
