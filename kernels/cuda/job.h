// What a launch works on. gpuvivid/engine/cuda/job.py packs it, field for field.
#pragma once
#include "../picture.h"

struct Job {
  Picture picture;
  Constants k;
  Plane output[3];
  u64* totals;  // zeroed: a scoring kernel's results, or a transform's count of invalid pixels
  float fill;
  int fills;         // whether pixels that are left out get `fill`
  u32 block_groups;  // that one block scores
  int shared_slots;  // the first slots, which fit in shared memory
};

enum Reader { kStrided, kPacked, kPlanar, kHalvedChroma, kPairedChroma };

// Pixels are read once, so they go through the read-only cache, as one word where they fit one.
template <int bytes>
struct Word;
template <>
struct Word<1> {
  using Type = u8;
};
template <>
struct Word<2> {
  using Type = u16;
};
template <>
struct Word<4> {
  using Type = u32;
};
template <>
struct Word<8> {
  using Type = uint2;
};
template <>
struct Word<16> {
  using Type = uint4;
};

template <class T, int n>
struct Pack {
  T v[n];
  __device__ float operator[](int i) const { return to_float(v[i]); }
};

// A byte laid in the mantissa of 2^23 becomes a float with no conversion, which is a slow unit.
template <>
struct Pack<u8, 4> {
  u32 word;
  __device__ float operator[](int i) const {
    return float_from_bits(__byte_perm(word, 0x4b000000, 0x7440 + i)) - 8388608.0f;
  }
};

// Reads n neighbouring samples with one load.
template <class T, int n>
GV_INLINE Pack<T, n> load_pack(const T* from) {
  using Type = typename Word<sizeof(T) * n>::Type;
  const Type word = __ldg(reinterpret_cast<const Type*>(from));
  Pack<T, n> pack;
  memcpy(&pack, &word, sizeof(pack));
  return pack;
}

struct Position {
  i64 image;
  u32 y;
  i64 x;
};

// Returns where the pixel of this index lies in a batch.
template <bool is_one_row>
GV_INLINE Position locate_pixel(const Picture& p, i64 index) {
  if constexpr (is_one_row) {
    return {0, 0, index};
  } else {
    const u32 area = u32(p.height) * u32(p.width);
    const i64 image = p.images == 1 ? 0 : index / area;
    const u32 place = u32(index - image * area);
    const u32 y = place / p.width;
    return {image, y, place - y * p.width};
  }
}

// Reads one sample as a float.
template <class T>
GV_INLINE float load_sample(const Plane& plane, i64 image, int y, int x) {
  return load_pack<T, 1>(address<const T>(plane, image, y, x))[0];
}

// Reads a pixel's three samples, allowing for subsampled chroma.
template <class T>
GV_INLINE Float3 load_pixel(const Picture& p, i64 image, int y, int x) {
  const int chroma_y = y >> p.shift_y;
  const int chroma_x = x >> p.shift_x;
  return {load_sample<T>(p.channel[0], image, y, x),
          load_sample<T>(p.channel[1], image, chroma_y, chroma_x),
          load_sample<T>(p.channel[2], image, chroma_y, chroma_x)};
}

// Returns whether alpha and the mask keep a pixel.
template <class T>
GV_INLINE bool is_kept(const Picture& p, i64 image, int y, int x) {
  return (!p.alpha.data || load_sample<T>(p.alpha, image, y, x) > 0.0f) &&
         (!p.mask.data || load_sample<u8>(p.mask, image, y, x) > 0.0f);
}

// Returns whether any of a pixel's samples is outside the accepted range.
GV_INLINE bool is_invalid(Float3 c, const Coding& k) {
  return !(is_valid(c.x, k) & is_valid(c.y, k) & is_valid(c.z, k));
}
