#pragma once

#include "daemon/disk_registry.h"

// The kernel's request queue of an nbd or loop device, whose settings outlast the attachment.
namespace lull {

// Both only warn of what the kernel refuses, since the device works without.
//
// Each request in flight, or thread of nbdkit, keeps a buffer of its size in locked memory, which
// `largest_request` bounds.
void tune_queue(const DiskRecord& disk, uint64_t largest_request, bool rotational);
// Waits for the requests in flight, so call it after the device has been released.
void restore_queue(const DiskRecord& disk);

}  // namespace lull
