// The signal to linear light and back, and light to the sRGB cube.
#pragma once
#include "../pixel.h"

// Converts integer RGB to linear light, by a table with an entry for each code.
GV_STEP Rgb codes_to_light(Vec3 codes, const Constants& k) {
  const int stride = int(k.light.channel_stride);
  return {k.curve[int(value_of(codes.x))], k.curve[stride + int(value_of(codes.y))],
          k.curve[2 * stride + int(value_of(codes.z))]};
}

// Converts the signal to linear light, by interpolating the transfer curve.
GV_STEP Rgb signal_to_light(Rgb c, const Constants& k) {
  const int stride = int(k.light.channel_stride);
  const float last = k.light.last_entry;
  return {look_up(k.curve, 0, last, c.r), look_up(k.curve, stride, last, c.g),
          look_up(k.curve, 2 * stride, last, c.b)};
}

GV_INLINE Real encode_channel(Real light, int channel, const Constants& k) {
  return look_up(k.inverse_curve, channel * (kInverseCurveLast + 2), float(kInverseCurveLast),
                 sqrtf(sqrtf(clamp_unit(light / k.light.peak))));
}

// Converts linear light to the signal, clipping at black and at the peak.
GV_STEP Rgb light_to_signal(Rgb c, const Constants& k) {
  return {encode_channel(c.r, 0, k), encode_channel(c.g, 1, k), encode_channel(c.b, 2, k)};
}

// BT.2100's HLG OOTF: a system gamma of 1.2 on luminance. Scene light is scaled to the peak.
GV_STEP Rgb hlg_ootf(Rgb scene, const Constants& k) {
  return scaled(scene, fast_pow(weighted_mean(k.light.luminance, scene) / k.light.peak, 0.2f));
}

// Converts HLG's display light back to scene light.
GV_STEP Rgb hlg_inverse_ootf(Rgb c, const Constants& k) {
  const Real luminance = weighted_mean(k.light.luminance, c) / k.light.peak;
  return scaled(c, ratio(1.0f, fast_pow(luminance, 1.0f / 6.0f)));
}

// The sRGB curve on [0, 1], within 4e-5 and exact at both ends.
GV_INLINE Real quick_srgb_encode(Real x) {
  const Real curve =
      polynomial(sqrtf(x) - 1.0f, 1.0f, 0.87577481f, -0.172901196f, -0.962223248f, -4.69228612f,
                 -11.8236236f, -16.5152405f, -11.9909572f, -3.56553586f);
  return x > 0.0031308f ? curve : 12.92f * x;
}

// Applies quick_srgb_encode to each channel.
GV_INLINE Rgb quick_srgb_signal(Rgb c) {
  return {quick_srgb_encode(c.r), quick_srgb_encode(c.g), quick_srgb_encode(c.b)};
}

// Light to the codes of 8-bit sRGB, to a tenth of a code and with no table.
GV_STEP Vec3 light_to_srgb8(Rgb c) {
  const auto code = [](Real light) {
    const Real x = clamp_unit(light);
    const Real curve = polynomial(sqrtf(x) - 1.0f, 1.0f, 0.87077499f, -0.21534851f, -0.75486509f,
                                  -1.910335f, -2.0914483f, -0.8920086f);
    return 255.0f * (x > 0.0031308f ? curve : 12.92f * x);
  };
  return {code(c.r), code(c.g), code(c.b)};
}

// sRGB light in [0, 1]. Dividing by the largest channel keeps a highlight's colour.
GV_INLINE Rgb light_in_cube(Rgb light, const Constants& k) {
  const Vec3 v = multiply(k.light.to_srgb, light.r, light.g, light.b);
  const Rgb c{greater(v.x, 0.0f), greater(v.y, 0.0f), greater(v.z, 0.0f)};
  // The factor errs upward, so that the largest channel clips to exactly 1.
  const Rgb unit = scaled(c, 1.0000002f / greater(max_of(c), 1.0000002f));
  return {lesser(unit.r, 1.0f), lesser(unit.g, 1.0f), lesser(unit.b, 1.0f)};
}

// Converts linear light to the sRGB signal in [0, 1], on which measures of the RGB cube are
// defined.
GV_STEP Rgb light_to_cube(Rgb light, const Constants& k) {
  return quick_srgb_signal(light_in_cube(light, k));
}

// The sRGB curve, continued past [0, 1] and odd, so that colours outside the gamut convert back.
GV_INLINE Real srgb_decode(Real signal) {
  const Real x = fabsf(signal);
  const Real light = x > 0.04045f ? fast_pow((x + 0.055f) / 1.055f, 2.4f) : x / 12.92f;
  return signal < 0.0f ? -light : light;
}

GV_INLINE Real srgb_encode(Real light) {
  const Real x = fabsf(light);
  const Real signal = x > 0.0031308f ? 1.055f * fast_pow(x, 1.0f / 2.4f) - 0.055f : 12.92f * x;
  return light < 0.0f ? -signal : signal;
}

// Convert the sRGB signal to linear light and back, without clipping.
GV_STEP Rgb srgb_to_light(Rgb c) { return {srgb_decode(c.r), srgb_decode(c.g), srgb_decode(c.b)}; }
GV_STEP Rgb light_to_srgb(Rgb c) { return {srgb_encode(c.r), srgb_encode(c.g), srgb_encode(c.b)}; }
