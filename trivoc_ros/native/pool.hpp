// Helper threads that outlive a call. Starting a thread costs as much as a whole small stage.
#pragma once

#include <unistd.h>

#include <atomic>
#include <chrono>
#include <condition_variable>
#include <functional>
#include <memory>
#include <mutex>
#include <thread>
#include <vector>

namespace trivoc {

class Pool {
 public:
  // Each calling thread has its own pool, so concurrent callers never wait for each other.
  static Pool& mine() {
    // After a fork the helpers are gone and their lock may be held: abandon the pool.
    const auto release = [](Pool* pool) {
      if (pool->owner_ == getpid()) delete pool;
    };
    thread_local std::unique_ptr<Pool, void (*)(Pool*)> pool(nullptr, release);
    if (!pool || pool->owner_ != getpid()) pool.reset(new Pool);
    return *pool;
  }

  // Runs `work` here, and on as many of `helpers` threads as wake before it ends.
  void run(size_t helpers, const std::function<void()>& work) {
    announce(&work, helpers);
    try {
      while (threads_.size() < helpers) threads_.emplace_back([this] { serve(); });
    } catch (const std::exception&) {
      // No more threads to be had: those that run share the work.
    }
    work();
    {
      const std::lock_guard<std::mutex> hold(lock_);
      seats_ = 0;
    }
    while (busy_) std::this_thread::yield();
  }

  ~Pool() {
    announce(nullptr, 0);
    for (auto& thread : threads_) thread.join();
  }

 private:
  void announce(const std::function<void()>* work, size_t seats) {
    {
      const std::lock_guard<std::mutex> hold(lock_);
      work_ = work, seats_ = seats, ++round_;
    }
    wake_.notify_all();
  }

  void serve() {
    using Clock = std::chrono::steady_clock;
    for (unsigned seen = 0;;) {
      // The next stage usually follows sooner than a sleeping thread can wake.
      const auto patience = Clock::now() + std::chrono::microseconds(200);
      while (round_ == seen && Clock::now() < patience) std::this_thread::yield();
      std::unique_lock<std::mutex> hold(lock_);
      wake_.wait(hold, [&] { return round_ != seen; });
      seen = round_;
      const auto* work = work_;
      if (!work) return;
      if (!seats_) continue;
      --seats_, ++busy_;
      hold.unlock();
      (*work)();
      --busy_;
    }
  }

  const pid_t owner_ = getpid();
  std::mutex lock_;
  std::condition_variable wake_;
  const std::function<void()>* work_ = nullptr;
  size_t seats_ = 0;
  std::atomic<unsigned> round_{0}, busy_{0};
  std::vector<std::thread> threads_;
};

}  // namespace trivoc
