// Stored samples to the signal R'G'B' in [0, 1], and back.
#pragma once
#include "../constants.h"

// Limits each channel to [0, 1].
GV_STEP Rgb clip_signal(Rgb c) { return {clamp_unit(c.r), clamp_unit(c.g), clamp_unit(c.b)}; }

// Converts RGB code values to the signal.
GV_STEP Rgb codes_to_signal(Vec3 codes, const Constants& k) {
  const Coding& c = k.coding;
  return clip_signal(
      {(codes.x - c.black) / c.span, (codes.y - c.black) / c.span, (codes.z - c.black) / c.span});
}

// Returns what Cb and Cr add to luma in each of R', G' and B'.
GV_INLINE Rgb chroma_terms(float cb_code, float cr_code, const Coding& c) {
  const float cb = cb_code - c.neutral;
  const float cr = cr_code - c.neutral;
  return {cb * c.per_cb.x + cr * c.per_cr.x, cb * c.per_cb.y + cr * c.per_cr.y,
          cb * c.per_cb.z + cr * c.per_cr.z};
}

// Converts Y'CbCr code values to the signal. At 8 bits the coefficients are multiples of 2^-23, so
// every operation is exact, and the channels' differences do not depend on luma unless one clips.
GV_STEP Rgb ycbcr_to_signal(Vec3 codes, const Constants& k) {
  const float y = (codes.x - k.coding.black) * k.coding.scale;
  const Rgb c = chroma_terms(codes.y, codes.z, k.coding);
  return clip_signal({y + c.r, y + c.g, y + c.b});
}

// Converts the signal to RGB code values, unrounded.
GV_STEP Vec3 signal_to_codes(Rgb signal, const Constants& k) {
  const Coding& c = k.coding;
  const Rgb s = clip_signal(signal);
  return {mad(s.r, c.span, c.black), mad(s.g, c.span, c.black), mad(s.b, c.span, c.black)};
}

// Converts the signal to Y'CbCr code values, unrounded.
GV_STEP Vec3 signal_to_ycbcr(Rgb signal, const Constants& k) {
  const Coding& c = k.coding;
  const Rgb s = clip_signal(signal);
  const Vec3 chroma = multiply(c.to_chroma, s.r, s.g, s.b);
  return {mad(weighted_mean(c.luma, s), c.span, c.black), clamp(chroma.y + c.neutral, 0.0f, c.top),
          clamp(chroma.z + c.neutral, 0.0f, c.top)};
}
