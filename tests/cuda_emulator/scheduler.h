// Runs a kernel's threads on the CPU. Under ThreadSanitizer, blocks run side by side.
#pragma once

#include <stddef.h>

namespace emulator {

struct Launch {
  unsigned grid[3], threads;
  const char* arguments;  // each at a multiple of 8 bytes
  size_t dynamic_bytes;
  unsigned long long loads, loaded_bytes, atomics, global_atomics;  // __ldg and atomicAdd calls
  size_t first_loads[32];  // of the first block's second warp, to show coalescing
};

struct Kernel {
  void (*body)();
  size_t uses_barriers;
  char *shared, *shared_end;  // filled with junk before each block
};

extern Launch* current;
extern thread_local unsigned thread, block[3];
extern thread_local char* dynamic_shared;
extern bool misaligned;

void barrier();

}  // namespace emulator
