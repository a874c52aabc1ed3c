// A block's threads are fibers, or real threads under ThreadSanitizer so that it sees their races.
#include "scheduler.h"

#include <pthread.h>
#include <ucontext.h>

#include <algorithm>
#include <atomic>
#include <thread>
#include <vector>

#ifdef __x86_64__
#include <xmmintrin.h>
#endif

namespace emulator {

Launch* current;
thread_local unsigned thread, block[3];
thread_local char* dynamic_shared;
bool misaligned;

namespace {

// CuPy compiles with subnormals flushed to zero.
struct FlushSubnormals {
#ifdef __x86_64__
  const unsigned before = _mm_getcsr();
  FlushSubnormals() { _mm_setcsr(before | 0x8040); }
  ~FlushSubnormals() { _mm_setcsr(before); }
#endif
};

#ifdef __SANITIZE_THREAD__

constexpr unsigned kSideBySide = 2;

// A barrier that orders no more than it must, since any further order hides races. All
// std::barriers share a few counters, and so would order one block after another.
class Meeting {
 public:
  explicit Meeting(unsigned threads) {
    for (auto& gate : gates_) pthread_barrier_init(&gate, nullptr, threads);
  }
  ~Meeting() {
    for (auto& gate : gates_) pthread_barrier_destroy(&gate);
  }

  void wait() {
    wanted_.store(round_ + 1, std::memory_order_relaxed);
    pass();
  }

  // A thread that has finished attends for as long as any other waits.
  void leave() {
    do pass();
    while (wanted_.load(std::memory_order_relaxed) >= round_);
  }

 private:
  // With one gate, a thread that woke late would be ordered after the others' next round.
  void pass() { pthread_barrier_wait(&gates_[++round_ % 2]); }

  pthread_barrier_t gates_[2];
  std::atomic<unsigned> wanted_{0};
  static inline thread_local unsigned round_ = 0;
};
thread_local Meeting* meeting;

void run_block(const Kernel& k, unsigned threads) {
  const unsigned real = k.uses_barriers ? threads : 3, x = block[0], y = block[1], z = block[2];
  char* const shared = dynamic_shared;
  Meeting block_meeting(real);
  std::vector<std::jthread> running;
  for (unsigned first = 0; first < real; ++first) {
    running.emplace_back([&, first] {
      const FlushSubnormals flush;
      block[0] = x, block[1] = y, block[2] = z, dynamic_shared = shared, meeting = &block_meeting;
      for (thread = first; thread < threads; thread += real) k.body();
      if (k.uses_barriers) meeting->leave();
    });
  }
}

void wait_for_block() { meeting->wait(); }

#else

constexpr unsigned kSideBySide = 1;
constexpr size_t kStack = 1 << 16;
ucontext_t home, fibers[1024];
bool finished[1024];

// Odd blocks run their threads backward, so that a missing barrier shows either way.
void run_block(const Kernel& k, unsigned threads) {
  static void (*kernel)();
  kernel = k.body;
  if (!k.uses_barriers) {
    for (thread = 0; thread < threads; ++thread) kernel();
    return;
  }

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

bool run_blocks(const Launch& launch, const Kernel& k, unsigned turn) {
  constexpr size_t kGuard = 256;
  const FlushSubnormals flush;
  std::vector<char> dynamic(launch.dynamic_bytes + kGuard);
  dynamic_shared = dynamic.data();
  for (block[2] = 0; block[2] < launch.grid[2]; ++block[2]) {
    for (block[1] = 0; block[1] < launch.grid[1]; ++block[1]) {
      for (block[0] = turn; block[0] < launch.grid[0]; block[0] += kSideBySide) {
        std::fill(k.shared, k.shared_end, char(0xa5));
        std::fill(dynamic.begin(), dynamic.end(), char(0xa5));
        run_block(k, launch.threads);
        if (std::count(dynamic.end() - kGuard, dynamic.end(), char(0xa5)) != kGuard) return false;
      }
    }
  }
  return true;
}

}  // namespace

void barrier() { wait_for_block(); }

// Returns what went wrong, or null.
extern "C" const char* run_kernel(Launch* launch, const Kernel* copies) {
  current = launch, misaligned = false;
  bool fits[2] = {true, true};
  {
    std::jthread beside;
    if (kSideBySide > 1)
      beside = std::jthread([&] { fits[1] = run_blocks(*launch, copies[1], 1); });
    fits[0] = run_blocks(*launch, copies[0], 0);
  }
  if (!fits[0] || !fits[1]) return "wrote past its shared memory";
  return misaligned ? "made a misaligned load" : nullptr;
}

}  // namespace emulator
