#pragma once

#include "common/random.h"
#include "tests/support/rig.h"

namespace lull::test {

inline void write_scattered(Rig& rig, uint64_t count) {
  for (uint64_t i = 0; i < count; ++i) rig.write({i * 7919 % 100'000 * 8192, 4096});
}

// Readers that each send their next read as soon as the last has ended.
inline void read_without_pause(Rig& rig, Random& random, TimePoint until) {
  if (rig.loop.now() >= until) return;
  TestRequest* read = nullptr;
  do {
    read = &rig.start(Op::kRead, {800 * kMiB + random.below(200 * kMiB / 8192) * 8192, 4096});
  } while (read->done);  // A hit.
  read->then = [&rig, &random, until](TestRequest&) { read_without_pause(rig, random, until); };
}

}  // namespace lull::test
