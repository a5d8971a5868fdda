#include "cache/blocking_request.h"

#include <linux/futex.h>
#include <sys/syscall.h>
#include <unistd.h>

namespace lull {

// A bare futex, since the waiter may destroy the request as soon as it sees kDone: waking an
// address that is gone is harmless, which no standard primitive promises.
void BlockingRequest::complete() {
  void* const address = &state_;
  if (state_.exchange(kDone) == kSleeping) syscall(SYS_futex, address, FUTEX_WAKE_PRIVATE, 1);
}

void BlockingRequest::wait() {
  if (uint32_t expected = kPending; !state_.compare_exchange_strong(expected, kSleeping)) return;
  while (state_.load() != kDone)
    syscall(SYS_futex, &state_, FUTEX_WAIT_PRIVATE, kSleeping, nullptr);
}

}  // namespace lull
