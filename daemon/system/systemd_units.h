#pragma once

#include "daemon/disk_registry.h"

// An attached disk's place under systemd. Where that does not run, these do nothing, and they only
// warn of what fails, since the disk works without.
namespace lull {

// Moves the server out of the caller's control group, into a unit of the system. A user's group is
// frozen before a suspend, when the kernel still has to sync the disk, and may be killed at logout.
// If the caller `stays` with the disk and is a system service, the server stays in that.
void give_server_its_own_unit(const DiskRecord& disk, bool stays);

// Has `lull drain --all` run before each sleep, until the next boot, if that would find this disk.
void drain_before_sleep(const DiskRecord& disk);

}  // namespace lull
