// Vibrancy: a chroma gain that is largest for dull colours. u and v are on the 8-bit scale.
#pragma once
#include "../color/coding.h"
#include "../color/cylinders.h"

// `headroom` runs from 1 for grey to 0 for a fully vivid colour. A negative gain would flip hue.
GV_INLINE float vibrancy_gain(float headroom, const Constants& k) {
  return greater(1.0f + k.edit.amount * headroom, 0.0f);
}

GV_INLINE float square_headroom(float u, float v) {
  return (128.0f - greater(fabsf(u), fabsf(v))) / 128.0f;
}

GV_INLINE float round_headroom(float u, float v) {
  return greater(128.0f - sqrtf(u * u + v * v), 0.0f) / 128.0f;
}

template <float (*headroom)(float, float)>
GV_INLINE Vec3 boost_chroma_codes(Vec3 codes, const Constants& k) {
  const Coding& c = k.coding;
  const float u = codes.y - c.neutral;
  const float v = codes.z - c.neutral;
  const float unit = 128.0f / c.neutral;
  const float gain = vibrancy_gain(headroom(u * unit, v * unit), k) * (1.0f / c.quantum);
  return {codes.x, clamp(rintf(u * gain) * c.quantum + c.neutral, 0.0f, c.top),
          clamp(rintf(v * gain) * c.quantum + c.neutral, 0.0f, c.top)};
}

// The methods `yuv` and `yuv_magnitude` on Y'CbCr code values. Luma does not change.
GV_STEP Vec3 vibrancy_yuv_codes(Vec3 codes, const Constants& k) {
  return boost_chroma_codes<square_headroom>(codes, k);
}

GV_STEP Vec3 vibrancy_yuv_magnitude_codes(Vec3 codes, const Constants& k) {
  return boost_chroma_codes<round_headroom>(codes, k);
}

// RGB input goes through full-range chroma, unrounded.
template <float (*headroom)(float, float)>
GV_INLINE Rgb boost_chroma(Rgb c, const Constants& k) {
  const Vec3 w = k.coding.luma;
  const float y = weighted_mean(w, c);
  const float per_blue = 127.5f / (1.0f - w.z);
  const float per_red = 127.5f / (1.0f - w.x);
  const float u = (c.b - y) * per_blue;
  const float v = (c.r - y) * per_red;
  const float gain = vibrancy_gain(headroom(u, v), k);
  const float blue = clamp(u * gain, -127.5f, 127.5f) * (1.0f / per_blue);
  const float red = clamp(v * gain, -127.5f, 127.5f) * (1.0f / per_red);
  return clip_channels({y + red, y - mad(w.x, red, w.z * blue) * (1.0f / w.y), y + blue});
}

// The methods `yuv` and `yuv_magnitude` on the RGB signal.
GV_STEP Rgb vibrancy_yuv(Rgb c, const Constants& k) { return boost_chroma<square_headroom>(c, k); }

GV_STEP Rgb vibrancy_yuv_magnitude(Rgb c, const Constants& k) {
  return boost_chroma<round_headroom>(c, k);
}

// Scales the offset from a grey, stopping at the cube's surface so that hue is kept.
GV_INLINE Rgb push_from_grey(Rgb c, float grey, float gain) {
  const float room = lesser((1.0f - grey) / greater(max_of(c) - grey, 1e-9f),
                            grey / greater(grey - min_of(c), 1e-9f));
  const float g = lesser(gain, greater(room, 1.0f));
  return clip_channels(
      {mad(c.r - grey, g, grey), mad(c.g - grey, g, grey), mad(c.b - grey, g, grey)});
}

// The method `hsl`: a gain of 1 + amount (1 - s) on HSL's saturation s.
GV_STEP Rgb vibrancy_hsl(Rgb c, const Constants& k) {
  return push_from_grey(c, midrange(c), vibrancy_gain(1.0f - hsl_saturation(c), k));
}

// The method `rgb`: a gain of 1 + amount (1 - (max - min)) on the offset from BT.709's luma.
GV_STEP Rgb vibrancy_rgb(Rgb c, const Constants& k) {
  const float luma = weighted_mean({0.2126f, 0.7152f, 0.0722f}, c);
  return push_from_grey(c, luma, vibrancy_gain(1.0f - rgb_range(c), k));
}

// Linear light has no top. These two bring it into the cube for an edit and back; the guide is
// the pixel's `highlight_level`.
GV_STEP float highlight_level(Rgb light) { return greater(max_of(light), 1.0f); }
GV_STEP Rgb dim_highlight(Rgb light) {
  return clip_channels(scaled(light, 1.0f / highlight_level(light)));
}
GV_STEP Rgb restore_highlight(Rgb c, const Constants&, float level) { return scaled(c, level); }
