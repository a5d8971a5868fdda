#pragma once

#include "daemon/disk_registry.h"

namespace lull {

// Starts a server and gives it a block device. `via` is auto, nbd, ublk or loop. The processes
// outlive the caller. On failure it leaves nothing behind, and throws Error or UsageError.
DiskRecord attach_disk(std::vector<std::string> settings, const std::string& via,
                       const std::string& name);

// Drains, removes the device and ends the processes. Throws Error, and keeps the disk, while it is
// in use or data cannot be written; with `force` it drops such data and says so.
void detach_disk(DiskRecord disk, bool force);

// Where the device or one of its partitions is mounted, the innermost first.
std::vector<std::string> mount_points_of(const std::string& device);

// Makes what is dirty now durable, and shows the progress. Throws Error.
void drain_with_progress(const std::string& control);

}  // namespace lull
