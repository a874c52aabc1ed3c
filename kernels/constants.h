// The numbers that steps read.
// gpuvivid/color/constants.py fills `Constants`, field for field.
#pragma once
#include "fast_math.h"

template <class T>
struct Triple {
  T x;
  T y;
  T z;
};
using Float3 = Triple<float>;

// Row i gives row[i].x (r - g) + row[i].y g + row[i].z (b - g). In this form a grey stays exactly
// neutral in float32, where a plain product leaves noise for square roots to amplify.
struct Matrix {
  Float3 row[3];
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
  Float3 per_cb;  // signal per Cb code
  Float3 per_cr;
  Float3 luma;       // weights of R', G', B'
  Matrix to_chroma;  // signal to (unused, Cb, Cr) codes, less `neutral`
};

struct Light {           // the signal to linear light; 1 is reference white
  float last_entry;      // index of the last entry of a curve
  float channel_stride;  // entries between the channels' curves; 0 when they share one
  float peak;            // the light of signal 1
  float is_hlg;
  Float3 luminance;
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
  Float3 background;         // CIELAB, for Berns's clarity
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
  float is_straight_through;  // whether a clipped signal keeps its slope
};

GV_CONSTANT int kInverseCurveLast = 4096;
GV_CONSTANT int kWeightLast = 65536;

// Interpolates table[first .. first + last] at x in [0, 1]. The last entry is stored twice.
GV_INLINE float look_up(const float* table, int first, float last, float x) {
  const float position = x * last;
  const int i = int(position);
  const float low = table[first + i];
  const float high = table[first + i + 1];
  return low + (position - float(i)) * (high - low);
}
