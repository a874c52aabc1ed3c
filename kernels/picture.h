// A batch of pictures as they lie in memory, and the conversion of their samples.
#pragma once
#include "constants.h"

struct Plane {  // one channel; strides in bytes
  char* data;   // null when absent
  i64 image_stride;
  i64 row_stride;
  i64 column_stride;
};

struct Picture {
  Plane channel[3];
  Plane alpha;  // of the channels' type
  Plane mask;   // bytes
  Plane guide;  // floats, for steps that need the neighbourhood
  int images;
  int height;
  int width;
  int shift_x;  // log2 of the subsampling of channels 1 and 2
  int shift_y;
  int checked;  // whether samples are tested against the valid range
};

struct Half {
  u16 bits;
};

// Returns a pointer to the sample at column x of row y.
template <class T>
GV_INLINE T* address(const Plane& p, i64 image, i64 y, i64 x) {
  return reinterpret_cast<T*>(p.data + image * p.image_stride + y * p.row_stride +
                              x * p.column_stride);
}

// Converts a stored sample to float, without scaling it.
template <class T>
GV_INLINE float to_float(T sample) {
  return float(sample);
}

// Integer arithmetic on subnormals, since GPUs flush them.
GV_INLINE float to_float(Half h) {
  const int magnitude = h.bits & 0x7fff;
  const float normal =
      float_from_bits((magnitude << 13) + (magnitude < 0x7c00 ? 112 << 23 : 224 << 23));
  const float value = magnitude < 0x400 ? float(magnitude) * 5.96046448e-8f : normal;
  return h.bits & 0x8000 ? -value : value;
}

// Returns whether a sample lies in the accepted range, which NaN does not.
GV_INLINE bool is_valid(float sample, const Coding& k) {
  return (sample >= k.lowest) & (sample <= k.highest);
}

// Rounds a value to the stored type. Steps leave integer results within the type's range.
template <class T>
GV_INLINE T from_float(float value) {
  if constexpr (sizeof(T) == sizeof(float)) {
    return value;
  } else {
    return T(int(rintf(value)));
  }
}
