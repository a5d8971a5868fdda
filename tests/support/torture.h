#pragma once

#include <cstdint>

namespace lull::test {

// One seeded life of a small disk on the virtual clock: the real engine over FaultyStorage, with
// random concurrent requests, each read compared with a plain byte array. Consecutive seeds go
// through every policy, fetch mode and flush mode, with and without a journal; the rest is drawn.
// With `crash` it ends in a power cut and a recovery, and otherwise in a drain.
// Throws Error, with the seed and the settings, if a promise is broken.
void torture(uint64_t seed, bool crash);

}  // namespace lull::test
