// The colours that steps pass along, and the numbers that they read.
// gpuvivid/color/constants.py fills `Constants`, field for field.
#pragma once
#include "fast_math.h"

struct Vec3 {
  float x;
  float y;
  float z;
};
struct Rgb {
  float r;
  float g;
  float b;
};

// Row i gives row[i].x (r - g) + row[i].y g + row[i].z (b - g). In this form a grey stays exactly
// neutral in float32, where a plain product leaves noise for square roots to amplify.
struct Matrix {
  Vec3 row[3];
};

struct Coding {   // code values to the signal R'G'B'
  float black;    // the code of signal 0
  float scale;    // signal per code
  float span;     // codes from black to white
  float neutral;  // the chroma code of grey
  float top;      // the largest code
  float quantum;  // codes are multiples of this (64 in P010)
  float lowest;   // samples outside [lowest, highest] are invalid
  float highest;
  Vec3 per_cb;  // signal per Cb code
  Vec3 per_cr;
  Vec3 luma;         // weights of R', G', B'
  Matrix to_chroma;  // signal to (unused, Cb, Cr) codes, less `neutral`
};

struct Light {           // the signal to linear light; 1 is reference white
  float last_entry;      // index of the last entry of a curve
  float channel_stride;  // entries between the channels' curves; 0 when they share one
  float peak;            // the light of signal 1
  float is_hlg;
  Vec3 luminance;
  Matrix to_srgb;
  Matrix to_xyz;  // divided by the white's XYZ
  Matrix from_xyz;
  Matrix to_lms;  // Oklab's cones; white is 1
  Matrix from_lms;
};

struct Appearance {  // CIECAM16's terms for one set of viewing conditions
  Matrix to_cones;   // adapted; white is near 100
  Matrix from_cones;
  float cone_gain;     // F_L / 100
  float toe_response;  // the response at 0.26
  float top_response;  // the response at 150
  float top_slope;
  float per_white;           // 1 / (A_w / N_bb)
  float lightness_exponent;  // c z
  float brightness;          // Q of J = 100
  float t_gain;              // 50000 / 13 N_c N_cb
  float colorfulness_gain;   // (1.64 - 0.29^n)^0.73 F_L^0.25
  float chroma_per_m;        // F_L^-0.25
  float hellwig_brightness;  // 2 / c A_w
  float hellwig_gain;        // 43 N_c
  float q0;                  // Li and Luo's equation 7
  Vec3 background;           // CIELAB, for Berns's clarity
};

struct Edit {
  float amount;
  float grayness_power;
  float lightness_power;
  float hue_shift;  // radians
  float hue_contrast;
  float lightness_gain;  // a grade in Oklab
  float lightness_offset;
  float chroma_gain;
  float cast_a;
  float cast_b;
};

struct Constants {
  const float* curve;          // signal to light
  const float* inverse_curve;  // (light / peak)^(1/4) to signal; three curves
  const float* weight;         // vividness to Chen's f(d)
  Coding coding;
  Light light;
  Appearance view;
  Edit edit;
};

GV_CONSTANT int kInverseCurveLast = 4096;
GV_CONSTANT int kWeightLast = 65536;

GV_INLINE float dot(Vec3 row, float x, float y, float z) {
  return mad(row.x, x, mad(row.z, z, row.y * y));
}

// Returns the matrix times the colour (r, g, b).
GV_INLINE Vec3 multiply(const Matrix& m, float r, float g, float b) {
  const float rg = r - g;
  const float bg = b - g;
  return {dot(m.row[0], rg, g, bg), dot(m.row[1], rg, g, bg), dot(m.row[2], rg, g, bg)};
}

// A weighted mean that is exact on greys. The weights sum to 1.
GV_INLINE float weighted_mean(Vec3 weights, Rgb c) {
  return mad(weights.x, c.r - c.g, mad(weights.z, c.b - c.g, c.g));
}

// Return a colour's largest channel, its smallest, and the colour times k.
GV_INLINE float max_of(Rgb c) { return greater(greater(c.r, c.g), c.b); }
GV_INLINE float min_of(Rgb c) { return lesser(lesser(c.r, c.g), c.b); }
GV_INLINE Rgb scaled(Rgb c, float k) { return {c.r * k, c.g * k, c.b * k}; }

// Interpolates table[first .. first + last] at x in [0, 1]. The last entry is stored twice.
GV_INLINE float look_up(const float* table, int first, float last, float x) {
  const float position = x * last;
  const int i = int(position);
  const float low = table[first + i];
  const float high = table[first + i + 1];
  return low + (position - float(i)) * (high - low);
}
