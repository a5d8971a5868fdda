#pragma once

#include "cache/engine.h"

namespace lull::test {

// Counts the engine's ranges one by one, and requires the totals and orders that it keeps to agree.
void recount(const Engine& engine);

}  // namespace lull::test
