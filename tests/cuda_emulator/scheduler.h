// Runs a kernel's threads on the CPU. Blocks run in turn.
#pragma once
#include <stddef.h>

namespace emulator {

struct Launch {
  unsigned grid[3], threads;
  void** arguments;
  unsigned long long loads, loaded_bytes, atomics;  // __ldg and atomicAdd calls
  size_t first_loads[32];  // of the first block's second warp, to show coalescing
};

extern Launch* current;
extern thread_local unsigned thread;
extern unsigned block[3];
extern bool misaligned;

// Shared memory, from `shared` to `shared_end`, is filled with junk before each block.
void run(Launch& launch, void (*body)(), bool uses_barriers, char* shared, char* shared_end);
void barrier();

}  // namespace emulator
