// Threads and the choice of instruction set. Neither changes a result: tasks write to disjoint
// outputs, and the build forbids fused or reordered floating-point arithmetic.
#pragma once

#include <algorithm>
#include <atomic>
#include <cstdlib>
#include <exception>
#include <mutex>
#include <string>

#include "pool.hpp"

namespace trivoc {

enum class Isa { portable, avx2, avx512 };

// The best set this processor has, unless TRIVOC_ISA asks for a lesser one.
inline Isa instruction_set() {
  static const Isa chosen = [] {
#if defined(__x86_64__)
    const char* setting = std::getenv("TRIVOC_ISA");
    const std::string wanted = setting ? setting : "";
    if (wanted == "portable" || !__builtin_cpu_supports("avx2")) return Isa::portable;
    const bool wide = __builtin_cpu_supports("avx512vpopcntdq") &&
                      __builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512vl");
    return wide && wanted != "avx2" ? Isa::avx512 : Isa::avx2;
#else
    return Isa::portable;
#endif
  }();
  return chosen;
}

#if defined(__x86_64__)
// `flatten` inlines the whole task, so its plain loops are vectorised once for each target.
template <class Task>
[[gnu::target("avx2,popcnt"), gnu::flatten]] void run_avx2(Task& task) {
  task();
}

template <class Task>
[[gnu::target("avx512f,avx512bw,avx512vl,avx512vpopcntdq,popcnt"), gnu::flatten]] void run_avx512(
    Task& task) {
  task();
}
#endif

template <class Task>
void run_vectorised(Task task) {
#if defined(__x86_64__)
  if (instruction_set() == Isa::avx512) return run_avx512(task);
  if (instruction_set() == Isa::avx2) return run_avx2(task);
#endif
  task();
}

// Calls body(begin, end) on consecutive chunks of [0, count), from up to `threads` threads.
template <class Body>
void parallel_chunks(size_t count, size_t chunk, int threads, const Body& body) {
  std::atomic<size_t> next{0};
  std::exception_ptr failure;
  std::mutex failure_lock;
  const auto work = [&] {
    try {
      for (size_t begin; (begin = next.fetch_add(chunk)) < count;) {
        run_vectorised([&] { body(begin, std::min(begin + chunk, count)); });
      }
    } catch (...) {
      const std::lock_guard<std::mutex> hold(failure_lock);
      failure = std::current_exception();
    }
  };
  const size_t wanted = std::min<size_t>(std::max(threads, 1), (count + chunk - 1) / chunk);
  wanted > 1 ? Pool::mine().run(wanted - 1, work) : work();
  if (failure) std::rethrow_exception(failure);
}

}  // namespace trivoc
