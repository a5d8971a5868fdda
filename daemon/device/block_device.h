#pragma once

#include "common/system/unique_fd.h"
#include "daemon/disk_registry.h"
#include "storage/file/claim/kernel_devices.h"

// The kernel's side of an attached disk. All of these throw Error.
namespace lull {

// The best of ublk, nbd and loop that works here, or `wish` unless that is "auto".
std::string choose_via(const std::string& wish);

// For a server that runs: makes the device, unless the server does that, and waits for it
// and its partitions.
void connect_device(DiskRecord& disk);
// Before the server has ended, and after.
void disconnect_device(DiskRecord& disk);
void clear_up_device(const DiskRecord& disk);

// On nbd, what a dead server had not answered stays in flight until this, and holds up every open,
// close, sync and unmount.
void fail_abandoned_requests(const DiskRecord& disk);

// Opens the device so that nothing can be mounted on it or built from it. Refuses one that is in
// any use, or has a partition that is. Gives nothing if the device has gone.
UniqueFd claim_unused_device(const DiskRecord& disk);

}  // namespace lull
