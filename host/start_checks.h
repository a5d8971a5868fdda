#pragma once

#include "common/settings.h"

namespace lull {

// Refuses what can be refused without opening the storage. Throws UsageError, naming the key.
void check_settings(const Settings& settings);

// The same settings, with paths that mean the same after a change of directory.
Settings with_absolute_paths(Settings settings);

// A server in its own machine's write-back path must never wait for memory. This locks the
// process's pages and marks the calling thread, and those that it starts, as a flusher.
void guard_against_memory_deadlock();

}  // namespace lull
