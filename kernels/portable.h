// What differs between NVRTC and a CPU compiler. NVRTC has no standard headers.
#pragma once

#ifdef __CUDACC_RTC__
#define GV_INLINE static __device__ __forceinline__
#define GV_MEMBER __device__ __forceinline__
#define GV_CONSTANT static constexpr
#else
#include <math.h>
#define GV_INLINE static inline __attribute__((always_inline))
#define GV_MEMBER inline __attribute__((always_inline))
#define GV_CONSTANT [[maybe_unused]] static constexpr
#endif

// Marks a per-pixel function that Python can name. The build lists them for the CPU.
#define GV_STEP GV_INLINE

using u8 = unsigned char;
using u16 = unsigned short;
using u32 = unsigned int;
using i64 = long long;
using u64 = unsigned long long;

#ifdef __CUDACC_RTC__
// Reinterpret a float as its 32 bits, and back.
GV_INLINE int bits_of(float x) { return __float_as_int(x); }
GV_INLINE float float_from_bits(int x) { return __int_as_float(x); }
#else
GV_INLINE int bits_of(float x) { return __builtin_bit_cast(int, x); }
GV_INLINE float float_from_bits(int x) { return __builtin_bit_cast(float, x); }
#endif

// Both compilers run with contraction off, so that counts match bit for bit. Code whose last bit
// does not matter asks for the fused operation by name.
#if defined(__CUDACC_RTC__) || defined(__FMA__) || defined(__aarch64__)
// Returns a b + c, fused where the hardware can. Both compilers run with contraction off so that
// counts match bit for bit; code whose last bit does not matter calls this.
GV_INLINE float mad(float a, float b, float c) { return fmaf(a, b, c); }
#else
GV_INLINE float mad(float a, float b, float c) { return a * b + c; }
#endif

// Return the minimum and the maximum. Both give `b` when `a` is NaN.
template <class T>
GV_INLINE T lesser(T a, T b) {
  return a < b ? a : b;
}
template <class T>
GV_INLINE T greater(T a, T b) {
  return a > b ? a : b;
}
#ifdef __CUDACC_RTC__  // one instruction each, or none
GV_INLINE float lesser(float a, float b) { return fminf(a, b); }
GV_INLINE float greater(float a, float b) { return fmaxf(a, b); }
GV_INLINE float clamp_unit(float x) { return __saturatef(x); }
#else
#if defined(GV_ENGINE) && defined(__x86_64__) && !defined(__clang__)
// Against a constant, GCC compares and blends in place of one min or max. This zero is defined in
// another file, and so hides the constant.
extern const int kHiddenZero __attribute__((visibility("hidden")));
GV_INLINE float hidden(float x) {
  return __builtin_constant_p(x) ? float_from_bits(bits_of(x) | kHiddenZero) : x;
}
GV_INLINE float lesser(float a, float b) { return lesser<float>(a, hidden(b)); }
GV_INLINE float greater(float a, float b) { return greater<float>(a, hidden(b)); }
#endif
GV_INLINE float clamp_unit(float x) { return lesser(greater(x, 0.0f), 1.0f); }
#endif
// Returns x limited to [low, high].
template <class T>
GV_INLINE T clamp(T x, T low, T high) {
  return lesser(greater(x, low), high);
}
