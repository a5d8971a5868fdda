#pragma once

#include <atomic>

#include "cache/engine.h"

namespace lull {

// A request for callers that wait. Not for the loop's own thread.
class BlockingRequest final : public Request {
 public:
  explicit BlockingRequest(Op operation, ByteRange range = {}, std::byte* buffer = nullptr) {
    op = operation;
    offset = range.offset;
    length = range.length;
    data = buffer;
  }

  // Submits it, waits, and returns 0 or an errno value.
  int run(Engine& engine) {
    state_.store(kPending, std::memory_order_relaxed);
    if (!engine.submit(*this)) wait();
    return error;
  }

 private:
  enum : uint32_t { kPending, kSleeping, kDone };

  void complete() override;
  void wait();

  std::atomic<uint32_t> state_{kPending};
};

}  // namespace lull
