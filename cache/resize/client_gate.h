#pragma once

#include <sched.h>

#include <array>
#include <atomic>

#include "common/system/thread_slot.h"

namespace lull {

// Lets the loop's thread have the cache to itself for a moment, so that it can change what clients'
// threads read without a lock. They take turns with it as readers do with a writer, but share no
// memory with each other, and never wait: one that is turned away hands its request to the loop.
class ClientGate {
 public:
  // A client's thread may use the cache for as long as this exists and is true.
  class Visit {
   public:
    explicit Visit(ClientGate& gate) : inside_(gate.slots_[slot_].inside) {
      inside_.fetch_add(1);
      admitted_ = !gate.closed_.load();
    }
    ~Visit() {
      // An atomic subtraction would wait until the payload just copied has reached memory.
      if (slot_ != ThreadSlot::kShared) {
        inside_.store(0, std::memory_order_release);
      } else {
        inside_.fetch_sub(1);
      }
    }
    Visit(const Visit&) = delete;
    Visit& operator=(const Visit&) = delete;

    explicit operator bool() const { return admitted_; }

   private:
    const uint32_t slot_ = ThreadSlot::mine();
    std::atomic<uint32_t>& inside_;
    bool admitted_ = false;
  };

  // While this exists, there is no visit.
  class Closure {
   public:
    explicit Closure(ClientGate& gate) : gate_(gate) {
      gate.closed_ = true;
      for (const Slot& slot : gate.slots_) {
        while (slot.inside.load() != 0) sched_yield();
      }
    }
    ~Closure() { gate_.closed_ = false; }
    Closure(const Closure&) = delete;
    Closure& operator=(const Closure&) = delete;

   private:
    ClientGate& gate_;
  };

 private:
  struct alignas(64) Slot {
    std::atomic<uint32_t> inside{0};
  };

  std::array<Slot, ThreadSlot::kShared + 1> slots_;
  alignas(64) std::atomic<bool> closed_{false};
};

}  // namespace lull
