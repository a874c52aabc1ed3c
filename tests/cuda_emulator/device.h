// CUDA's built-in names, for g++.
#pragma once
#include <assert.h>
#include <math.h>
#include <stdint.h>
#include <string.h>
#include <vector_functions.h>

#include <type_traits>
#include <utility>

#include "scheduler.h"

#ifdef USES_CUPY_HEADERS
#include <cuda_fp16.h>
#endif

#define __CUDACC_VER_MAJOR__ 13
#undef __launch_bounds__
#define __launch_bounds__(...)
#undef __shared__
#ifdef __SANITIZE_ADDRESS__  // which guards only variables outside named sections
#define __shared__ alignas(16) static
#else
#define __shared__ __attribute__((section("shared_memory"), aligned(16))) static
#endif
#define HIDDEN __attribute__((weak, visibility("hidden")))
extern "C" char __start_shared_memory[] HIDDEN, __stop_shared_memory[] HIDDEN;

#define threadIdx (uint3{emulator::thread, 0, 0})
#define blockIdx (uint3{emulator::block[0], emulator::block[1], emulator::block[2]})
#define blockDim (uint3{emulator::current->threads, 1, 1})
#define gridDim \
  (uint3{emulator::current->grid[0], emulator::current->grid[1], emulator::current->grid[2]})
#define __syncthreads() emulator::barrier()
#define __saturatef(x) fminf(fmaxf(x, 0.0f), 1.0f)
#define __byte_perm emulator_byte_perm
inline unsigned emulator_byte_perm(unsigned low, unsigned high, unsigned selector) {
  unsigned result = 0;
  for (int i = 0; i < 4; ++i) {
    result |= unsigned((uint64_t(high) << 32 | low) >> 8 * (selector >> 4 * i & 7) & 255) << 8 * i;
  }
  return result;
}
#define rsqrtf(x) (1.0f / sqrtf(x))
#define __popc __builtin_popcount
#define __popcll __builtin_popcountll
#define __float_as_int(x) __builtin_bit_cast(int, float(x))
#define __int_as_float(x) __builtin_bit_cast(float, int(x))
#define __double_as_longlong(x) __builtin_bit_cast(long long, double(x))
#define __longlong_as_double(x) __builtin_bit_cast(double, (long long)(x))

#ifdef __SANITIZE_THREAD__
constexpr bool kCountsCalls = false;
#else
constexpr bool kCountsCalls = true;
#endif

template <class T>
T __ldg(const T* from) {
  if (kCountsCalls) {
    emulator::Launch& launch = *emulator::current;
    ++launch.loads, launch.loaded_bytes += sizeof(T);
    size_t& first = launch.first_loads[emulator::thread % 32];
    if (emulator::thread / 32 == 1 && !first) first = size_t(from);
    emulator::misaligned |= size_t(from) % sizeof(T) != 0;
  }
  T value;
  memcpy(&value, from, sizeof(T));
  return value;
}

namespace emulator {

template <class T>
T add_atomically(T* to, T amount) {
  if (kCountsCalls) {
    ++current->atomics, current->global_atomics += sizeof(T) == 8;  // shared counts are narrower
    return std::exchange(*to, *to + amount);
  }
  T before, after;
  __atomic_load(to, &before, __ATOMIC_RELAXED);
  do {
    after = before + amount;
  } while (
      !__atomic_compare_exchange(to, &before, &after, false, __ATOMIC_RELAXED, __ATOMIC_RELAXED));
  return before;
}

}  // namespace emulator

// Plain functions, since CuPy's headers add templates of these names.
#define ATOMIC_ADD(T) \
  inline T atomicAdd(T* to, T amount) { return emulator::add_atomically(to, amount); }
ATOMIC_ADD(unsigned)
ATOMIC_ADD(unsigned long long)
ATOMIC_ADD(float)
ATOMIC_ADD(double)
#define atomicCAS __sync_val_compare_and_swap

template <class A, class B>
  requires std::is_arithmetic_v<A>
std::common_type_t<A, B> min(A a, B b) {
  return b < a || a != a ? b : a;
}

template <class A, class B>
  requires std::is_arithmetic_v<A>
std::common_type_t<A, B> max(A a, B b) {
  return b > a || a != a ? b : a;
}

namespace emulator {

template <class... Parameters>
constexpr size_t offset_of(size_t index) {
  constexpr size_t sizes[] = {(sizeof(Parameters) + 7) / 8 * 8 ...};
  size_t offset = 0;
  for (size_t i = 0; i < index; ++i) offset += sizes[i];
  return offset;
}

template <class... Parameters>
void* capture(void (*)(Parameters...), void** arguments, size_t* size) {
  static char bytes[offset_of<Parameters...>(sizeof...(Parameters))];
  size_t i = 0;
  ((memcpy(bytes + offset_of<Parameters...>(i), arguments[i], sizeof(Parameters)), ++i), ...);
  *size = sizeof(bytes);
  return bytes;
}

template <class... Parameters>
void call(void (*kernel)(Parameters...)) {
  [&]<size_t... i>(std::index_sequence<i...>) {
    kernel(*(Parameters*)(current->arguments +
                          std::integral_constant<size_t, offset_of<Parameters...>(i)>())...);
  }(std::index_sequence_for<Parameters...>{});
}

template <auto kernel>
static Kernel kernel_of() {
  return {[] { call(kernel); }, USES_BARRIERS, __start_shared_memory, __stop_shared_memory};
}

}  // namespace emulator
