#pragma once

#include "tests/support/torture/scenario.h"

namespace lull::test {

// One life of a small disk on the virtual clock: the real engine over FaultyStorage, with random
// concurrent requests, each read compared with a plain byte array. With `crash` it ends in a power
// cut and a recovery, and otherwise in a drain. Throws Error if a promise is broken.
void torture(const Scenario& scenario, bool crash);

}  // namespace lull::test
