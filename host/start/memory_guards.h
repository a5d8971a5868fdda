#pragma once

#include "settings/settings.h"

namespace lull {

// The most that a cache could ever have here, whatever the limits of the moment.
uint64_t physical_memory();
// Throws UsageError for a cache that is larger than the memory that this process may have.
void check_cache_fits_memory(const Settings& settings);
// Apart from that check, which runs both in the lull command and in its server.
void warn_if_cache_crowds_memory(const Settings& settings);

// A server in its own machine's write-back path must never wait for memory. This locks the
// process's pages and marks the calling thread, and those that it starts, as a flusher. The server
// of an `attached` device is known to be in that path. It also asks to be spared by the OOM killer,
// and warns of what it is not allowed.
void guard_against_memory_shortage(bool attached);

}  // namespace lull
