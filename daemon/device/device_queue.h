#pragma once

#include "daemon/disk_registry.h"

// The kernel's request queue of an nbd or loop device, whose settings outlast the attachment.
namespace lull {

std::string sysfs_folder(const std::string& device);

// Both only warn of what the kernel refuses, since the device works without.
void tune_queue(const DiskRecord& disk, uint64_t largest_request, bool rotational);
void restore_queue(const DiskRecord& disk);

}  // namespace lull
