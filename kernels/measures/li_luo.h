// Li and Luo: vividness and depth on CIECAM16 (equations 3 to 6, Table 2).
#pragma once
#include "../color/cam16.h"

GV_INLINE float li_model(float x, float y, float k0, float kr) {
  return k0 * sqrtf(mad(x, x, kr * y * y));
}

GV_STEP float li_vividness(Cam16 c) {
  return li_model(ucs_lightness(c.J), ucs_colorfulness(c.M), 0.91f, 5.9f);
}

GV_STEP float li_vividness_jc(Cam16 c, const Constants& k) {
  return li_model(c.J, c.M * k.view.chroma_per_m, 1.13f, 1.33f);
}

GV_STEP float li_vividness_qm(Cam16 c) { return li_model(c.Q, c.M, 0.29f, 26.84f); }

GV_STEP float li_vividness_qm_ucs(Cam16 c) {
  return li_model(c.Q, ucs_colorfulness(c.M), 0.28f, 68.93f);
}

GV_STEP float li_depth(Cam16 c) {
  return li_model(100.0f - ucs_lightness(c.J), ucs_colorfulness(c.M), 1.24f, 0.61f);
}

GV_STEP float li_depth_jc(Cam16 c, const Constants& k) {
  return li_model(100.0f - c.J, c.M * k.view.chroma_per_m, 0.99f, 0.34f);
}

GV_STEP float li_depth_qm(Cam16 c, const Constants& k) {
  return li_model(c.Q - k.view.q0, c.M, 177.87f / k.view.q0, 0.6f);
}

GV_STEP float li_depth_qm_ucs(Cam16 c, const Constants& k) {
  return li_model(c.Q - k.view.q0, ucs_colorfulness(c.M), 178.34f / k.view.q0, 1.05f);
}
