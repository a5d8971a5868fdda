#pragma once

#include <array>
#include <atomic>
#include <cstdint>

namespace lull {

// A small number that no other living thread has, for data that a thread may then change without
// atomic operations. Once all are taken, threads get kShared.
class ThreadSlot {
 public:
  static constexpr uint32_t kShared = 255;

  static uint32_t mine() {
    thread_local const ThreadSlot slot;
    return slot.number_;
  }

 private:
  ThreadSlot() {
    while (number_ < kShared && taken_[number_].exchange(true)) ++number_;
  }
  ~ThreadSlot() {
    if (number_ < kShared) taken_[number_].store(false);
  }

  static inline std::array<std::atomic<bool>, kShared> taken_{};
  uint32_t number_ = 0;
};

}  // namespace lull
