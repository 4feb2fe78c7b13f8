// FFTW plans from a bounded cache, safe to make and run from any thread and after a fork.
#pragma once

#include <pthread.h>

#include <array>
#include <list>
#include <memory>
#include <mutex>

#include "linvex/runtime/symbols.hpp"
#include "linvex/runtime/types.hpp"

namespace linvex {

enum class FftKind { forward, backward, real_to_complex, complex_to_real };

// FFTW keeps its wisdom and its thread count in globals, so only a copy of the library that nobody
// else uses gives answers that depend on nothing else. Python loads such a copy. A shared one is
// still safe to use, but a plan that its other users have measured may change our last bits.
class FftPlanner {
 public:
  struct Key {
    FftKind kind;
    Indices shape;
    Index batch;
    bool operator==(const Key&) const = default;
  };

  // All that we need of FFTW. pyFFTW calls these too, so even a static build of it has them.
  static constexpr std::array kRoutines{"fftw_plan_guru_dft",     "fftw_plan_guru_dft_r2c",
                                        "fftw_plan_guru_dft_c2r", "fftw_execute_dft",
                                        "fftw_execute_dft_r2c",   "fftw_execute_dft_c2r",
                                        "fftw_destroy_plan",      "fftw_version"};
  static constexpr const char* kRoutineForSharing = "fftw_set_planner_hooks";

  // Only the first call's `shared` counts. Never destroyed: other threads may be solving at exit.
  static FftPlanner& instance(bool shared = true) {
    static FftPlanner* planner = new FftPlanner(shared);
    return *planner;
  }

  std::shared_ptr<void> plan(const Key& key) {
    const std::lock_guard lock(mutex());
    const auto found = std::ranges::find(recent_, key, &Entry::first);
    if (found != recent_.end()) {
      recent_.splice(recent_.begin(), recent_, found);
    } else {
      recent_.emplace_front(key, make_plan(key));
      if (recent_.size() > kCapacity) recent_.pop_back();
    }
    return recent_.front().second;
  }

 private:
  using Entry = std::pair<Key, std::shared_ptr<void>>;
  static constexpr std::size_t kCapacity = 128;  // plans hold tables, and the search is linear
  // FFTW_ESTIMATE: measuring costs more than it saves.
  static constexpr unsigned kEstimate = 1U << 6;

  struct Axis {  // fftw_iodim
    int length, in_stride, out_stride;
  };

  explicit FftPlanner(bool shared) {
    void (*lock)() = [] { mutex().lock(); };
    void (*unlock)() = [] { mutex().unlock(); };
    pthread_atfork(lock, unlock, [] { new (&mutex()) std::recursive_mutex; });
    if (!shared) return;
    // The hooks put the other users' planner calls under the same lock.
    call(kRoutineForSharing, lock, unlock);
    threaded_ = Symbols::instance().find("fftw_init_threads") != nullptr;
    if (threaded_) call<int>("fftw_init_threads");
  }

  static std::recursive_mutex& mutex() {
    static auto* mutex = new std::recursive_mutex;
    return *mutex;
  }

  template <class Result = void, class... Args>
  static Result call(const char* name, Args... args) {
    return reinterpret_cast<Result (*)(Args...)>(Symbols::instance().require(name))(args...);
  }

  static void destroy(void* plan) {
    const std::lock_guard lock(mutex());
    call("fftw_destroy_plan", plan);
  }

  // The batch, and then the axes of one packed row-major array.
  static std::vector<Axis> layout(const Key& key) {
    const Index rank = std::ssize(key.shape);
    std::vector<Axis> axes(rank + 1);
    Index in_stride = 1, out_stride = 1;
    for (Index k = rank; k >= 0; --k) {
      const Index length = k > 0 ? key.shape[k - 1] : key.batch;
      const Index bins = k == rank ? length / 2 + 1 : length;
      axes[k] = {int(length), int(in_stride), int(out_stride)};
      in_stride *= key.kind == FftKind::complex_to_real ? bins : length;
      out_stride *= key.kind == FftKind::real_to_complex ? bins : length;
    }
    return axes;
  }

  static void* ask_fftw(const Key& key, double* in, double* out) {
    const std::vector<Axis> axes = layout(key);
    const auto guru = [&](const char* name, auto... options) {
      return call<void*>(name, int(key.shape.size()), axes.data() + 1, 1, axes.data(), in, out,
                         options...);
    };
    if (key.kind == FftKind::real_to_complex) return guru("fftw_plan_guru_dft_r2c", kEstimate);
    if (key.kind == FftKind::complex_to_real) return guru("fftw_plan_guru_dft_c2r", kEstimate);
    return guru("fftw_plan_guru_dft", key.kind == FftKind::forward ? -1 : 1, kEstimate);
  }

  std::shared_ptr<void> make_plan(const Key& key) const {
    Index points = key.batch;
    for (Index side : key.shape) points *= side;
    if (points > std::numeric_limits<int>::max()) {
      throw std::length_error("a Fourier transform is limited to 2^31 - 1 points");
    }
    Vector in(2 * points), out(in.size());  // never touched by an estimated plan
    const bool restorable = threaded_ && Symbols::instance().find("fftw_planner_nthreads");
    const int others_threads = restorable ? call<int>("fftw_planner_nthreads") : 1;
    if (threaded_) call("fftw_plan_with_nthreads", 1);
    void* plan = ask_fftw(key, in.data(), out.data());
    if (restorable) call("fftw_plan_with_nthreads", others_threads);
    if (!plan) throw std::runtime_error("FFTW could not plan a transform");
    return {plan, destroy};
  }

  std::list<Entry> recent_;
  bool threaded_ = false;
};

}  // namespace linvex
