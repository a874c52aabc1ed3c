// Stored samples to the signal R'G'B' in [0, 1], and back.
#pragma once
#include "../pixel.h"

// Limits each channel to [0, 1].
GV_INLINE Rgb clip_channels(Rgb c, bool keeps_slope = false) {
  return {clip_unit(c.r, keeps_slope), clip_unit(c.g, keeps_slope), clip_unit(c.b, keeps_slope)};
}

// Limits the signal to [0, 1]. A straight-through gradient passes the limits.
GV_STEP Rgb clip_signal(Rgb c, const Constants& k) {
  return clip_channels(c, k.is_straight_through != 0.0f);
}

// Converts RGB code values to the signal.
GV_STEP Rgb codes_to_signal(Vec3 codes, const Constants& k) {
  const Coding& c = k.coding;
  return clip_signal(
      {(codes.x - c.black) / c.span, (codes.y - c.black) / c.span, (codes.z - c.black) / c.span},
      k);
}

// Returns what Cb and Cr add to luma in each of R', G' and B'.
GV_INLINE Rgb chroma_terms(Real cb_code, Real cr_code, const Coding& c) {
  const Real cb = cb_code - c.neutral;
  const Real cr = cr_code - c.neutral;
  return {cb * c.per_cb.x + cr * c.per_cr.x, cb * c.per_cb.y + cr * c.per_cr.y,
          cb * c.per_cb.z + cr * c.per_cr.z};
}

// Converts Y'CbCr code values to the signal. At 8 bits the coefficients are multiples of 2^-23, so
// every operation is exact, and the channels' differences do not depend on luma unless one clips.
GV_STEP Rgb ycbcr_to_signal(Vec3 codes, const Constants& k) {
  const Real y = (codes.x - k.coding.black) * k.coding.scale;
  const Rgb c = chroma_terms(codes.y, codes.z, k.coding);
  return clip_signal({y + c.r, y + c.g, y + c.b}, k);
}

// Converts the signal to RGB code values, unrounded.
GV_STEP Vec3 signal_to_codes(Rgb signal, const Constants& k) {
  const Coding& c = k.coding;
  const Rgb s = clip_channels(signal);
  return {mad(s.r, c.span, c.black), mad(s.g, c.span, c.black), mad(s.b, c.span, c.black)};
}

// Converts the signal to Y'CbCr code values, unrounded.
GV_STEP Vec3 signal_to_ycbcr(Rgb signal, const Constants& k) {
  const Coding& c = k.coding;
  const Rgb s = clip_channels(signal);
  const Vec3 chroma = multiply(c.to_chroma, s.r, s.g, s.b);
  return {mad(weighted_mean(c.luma, s), c.span, c.black), clamp(chroma.y + c.neutral, 0.0f, c.top),
          clamp(chroma.z + c.neutral, 0.0f, c.top)};
}
