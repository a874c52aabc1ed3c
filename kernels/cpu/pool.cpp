#include "pool.h"

#include <pthread.h>

#include <algorithm>
#include <condition_variable>
#include <exception>
#include <mutex>
#include <system_error>
#include <thread>
#include <utility>

namespace {

constexpr int kMostSpins = 2000;

// Threads that help one caller at a time. A second caller does its work alone.
class Pool {
 public:
  void run(int helpers, const std::function<void()>& work) {
    std::unique_lock<std::mutex> exclusive(caller_mutex_, std::try_to_lock);
    if (!exclusive) return work();
    std::unique_lock<std::mutex> lock(mutex_);
    grow(helpers);
    work_ = &work;
    helpers_wanted_ = helpers;
    lock.unlock();
    wake_.notify_all();
    run_catching(work);

    lock.lock();
    helpers_wanted_ = 0;
    lock.unlock();
    // The helpers are on their last tasks, which take less time than falling asleep.
    for (int spin = 0; spin < kMostSpins && active_.load(); ++spin) std::this_thread::yield();
    lock.lock();
    done_.wait(lock, [&] { return active_ == 0; });
    if (failure_) std::rethrow_exception(std::exchange(failure_, nullptr));
  }

 private:
  void grow(int helpers) {
    try {
      for (; threads_ < helpers; ++threads_) std::thread([this] { serve(); }).detach();
    } catch (const std::system_error&) {
      // At the system's limit on threads, those that exist do the work.
    }
  }

  void run_catching(const std::function<void()>& work) {
    try {
      work();
    } catch (...) {
      const std::lock_guard<std::mutex> lock(mutex_);
      failure_ = std::current_exception();
    }
  }

  void serve() {
    std::unique_lock<std::mutex> lock(mutex_);
    for (;;) {
      wake_.wait(lock, [&] { return helpers_wanted_ > 0; });
      --helpers_wanted_;
      ++active_;
      const auto& work = *work_;
      lock.unlock();
      run_catching(work);
      lock.lock();
      if (--active_ == 0) done_.notify_one();
    }
  }

  std::mutex caller_mutex_;
  std::mutex mutex_;
  std::condition_variable wake_;
  std::condition_variable done_;
  const std::function<void()>* work_ = nullptr;
  std::exception_ptr failure_;
  int threads_ = 0;
  int helpers_wanted_ = 0;
  std::atomic<int> active_{0};
};

// Pools are never destroyed. A forked child has none of the threads, so it starts a new one.
Pool* pool = [] {
  pthread_atfork(nullptr, nullptr, [] { pool = new Pool; });
  return new Pool;
}();

}  // namespace

void share_work(int threads, const Tasks& tasks, const std::function<void()>& work) {
  const int helpers = int(std::min<long long>(threads, tasks.count())) - 1;
  if (helpers > 0) {
    pool->run(helpers, work);
  } else {
    work();
  }
}
