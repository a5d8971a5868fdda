#pragma once

#include "policies/adaptive/storage_costs.h"

namespace lull::test {

// StorageCosts that learn from requests which run back to back.
struct FedCosts : adaptive::StorageCosts {
  using Kind = Completion::Kind;

  void feed(Kind kind, ByteRange bytes, Duration each, int times = 1) {
    for (int i = 0; i < times; ++i, now += each) learn({kind, bytes, now, now + each}, 0);
  }

  // A read takes 8 ms, a write 5 ms and 10 ns a byte, a zero 1 ms and a flush 20 ms.
  void feed_a_plain_disk() {
    feed(Kind::kFlush, {}, 20ms, 3);
    feed(Kind::kRead, {0, 4096}, 8ms, 3);
    feed(Kind::kWrite, {0, 4096}, 5ms, 3);
    feed(Kind::kWrite, {0, 1'000'000}, 15ms, 3);
    feed(Kind::kZero, {0, kGiB}, 1ms, 3);
  }

  TimePoint now;
};

}  // namespace lull::test
