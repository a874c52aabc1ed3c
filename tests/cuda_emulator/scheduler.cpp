// A block's threads are fibers, or real threads under ThreadSanitizer so that it sees their races.
#include "scheduler.h"

#include <ucontext.h>

#include <algorithm>
#include <barrier>
#include <thread>
#include <vector>

#ifdef __x86_64__
#include <xmmintrin.h>
#endif

namespace emulator {

Launch* current;
thread_local unsigned thread;
unsigned block[3];
bool misaligned;

namespace {

void (*kernel)();

#ifdef __SANITIZE_THREAD__
std::barrier<>* meeting;

void run_with_barriers(unsigned threads) {
  std::barrier<> block_meeting(threads);
  meeting = &block_meeting;
  std::vector<std::jthread> running;
  for (unsigned t = 0; t < threads; ++t) {
    running.emplace_back([t] {
      thread = t;
      kernel();
      meeting->arrive_and_drop();
    });
  }
}

void wait_for_block() { meeting->arrive_and_wait(); }
#else
constexpr size_t kStack = 1 << 16;
ucontext_t home, fibers[1024];
bool finished[1024];

// Odd blocks run their threads backward, so that a missing barrier shows either way.
void run_with_barriers(unsigned threads) {
  static char* stacks = new char[1024 * kStack];
  for (unsigned t = 0; t < threads; ++t) {
    getcontext(&fibers[t]);
    fibers[t].uc_stack = {stacks + t * kStack, 0, kStack};
    fibers[t].uc_link = &home;
    makecontext(&fibers[t], [] { kernel(), finished[thread] = true; }, 0);
    finished[t] = false;
  }
  while (!std::all_of(finished, finished + threads, [](bool done) { return done; })) {
    for (unsigned turn = 0; turn < threads; ++turn) {
      thread = block[0] % 2 ? turn : threads - 1 - turn;
      if (!finished[thread]) swapcontext(&home, &fibers[thread]);
    }
  }
}

void wait_for_block() { swapcontext(&fibers[thread], &home); }
#endif

// CuPy compiles with subnormals flushed to zero.
struct FlushSubnormals {
#ifdef __x86_64__
  const unsigned before = _mm_getcsr();
  FlushSubnormals() { _mm_setcsr(before | 0x8040); }
  ~FlushSubnormals() { _mm_setcsr(before); }
#endif
};

}  // namespace

void barrier() { wait_for_block(); }

void run(Launch& launch, void (*body)(), bool uses_barriers, char* shared, char* shared_end) {
  const FlushSubnormals flush;
  current = &launch, kernel = body, misaligned = false;
  for (block[2] = 0; block[2] < launch.grid[2]; ++block[2]) {
    for (block[1] = 0; block[1] < launch.grid[1]; ++block[1]) {
      for (block[0] = 0; block[0] < launch.grid[0]; ++block[0]) {
        std::fill(shared, shared_end, char(0xa5));
        if (uses_barriers) {
          run_with_barriers(launch.threads);
        } else {
          for (thread = 0; thread < launch.threads; ++thread) body();
        }
      }
    }
  }
}

}  // namespace emulator
