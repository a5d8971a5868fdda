#pragma once

#include "daemon/disk_registry.h"

// The links in /dev/disk for an attached disk. Where udev does not run, these do nothing, and they
// only warn of what fails, since the device works without.
namespace lull {

// udev may not know the device's driver, and finds the same labels on a device under the disk. The
// rules make it look into the disk, and prefer it.
void add_udev_rules(const DiskRecord& disk);
void remove_udev_rules(const DiskRecord& disk);

}  // namespace lull
