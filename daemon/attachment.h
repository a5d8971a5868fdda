#pragma once

#include "daemon/disk_registry.h"
#include "daemon/drain.h"

namespace lull {

// Starts a server and gives it a block device. `via` is a route's name, or "auto" for the first
// that works. The processes outlive the caller. On failure it leaves nothing behind, and throws
// Error or UsageError.
DiskRecord attach_disk(const std::vector<std::string>& settings, const std::string& via,
                       const std::string& name);

// Drains, removes the device and ends the processes. Throws Error, and keeps the disk, while it is
// in use or data cannot be written; with `force` it drops such data and says so.
void detach_disk(DiskRecord disk, bool force, DrainWatcher& watcher);

// For a server that has ended.
bool stopped_cleanly(const DiskRecord& disk);

// Gives the device the size that its disk has by now. Returns why that cannot be done, or nothing.
std::string grow_device(const DiskRecord& disk);

}  // namespace lull
