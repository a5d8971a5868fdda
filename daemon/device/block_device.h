#pragma once

#include <cstdint>
#include <string>

#include "common/system/unique_fd.h"

// The kernel's block devices, whatever their driver. `device` is a path such as /dev/nbd0.
namespace lull {

// Whether the path `sign` exists, after loading the module if it did not.
bool has_driver(const char* module, const char* sign);

std::string sysfs_folder(const std::string& device);

// 0 if there is no such device.
uint64_t device_bytes(const std::string& device);

// Waits until the device is there and has a size. Throws Error after ten seconds.
void await_device(const std::string& device);

// For reading. Gives nothing if that fails.
UniqueFd open_device(const std::string& device);

}  // namespace lull
