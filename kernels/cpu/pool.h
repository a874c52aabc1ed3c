// A small thread pool that survives fork, which OpenMP's does not.
#pragma once
#include <atomic>
#include <functional>

// Hands out the numbers 0 to count - 1, each once, to whichever thread asks.
class Tasks {
 public:
  explicit Tasks(long long count) : count_(count) {}
  long long count() const { return count_; }
  bool take(long long& task) {
    return (task = next_.fetch_add(1, std::memory_order_relaxed)) < count_;
  }

 private:
  const long long count_;
  std::atomic<long long> next_{0};
};

// Calls `work` here and on up to threads - 1 helpers. A helper that is late, or busy for another
// caller, never joins: so `work` must keep taking tasks until none is left.
void share_work(int threads, const Tasks& tasks, const std::function<void()>& work);
