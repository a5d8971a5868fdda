#pragma once

#include <string>

#include "daemon/disk_registry.h"

namespace lull {

// Makes what is dirty now durable, and shows the progress. Throws Error.
void drain_with_progress(const std::string& control);

// Syncs `device` and drains for as long as that gets anywhere, through errors too. If it then is
// stuck, kills the server and says what is dropped.
void drain_or_kill(const DiskRecord& disk, int device);

}  // namespace lull
