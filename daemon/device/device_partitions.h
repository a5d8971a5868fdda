#pragma once

#include <cstdint>
#include <string>

#include "common/system/unique_fd.h"

// The partition nodes of an attached device, which is open as `fd`. Both functions only warn of
// what the kernel refuses, since the whole device works without.
namespace lull {

// Opening the device has made the kernel read its table. If it found nothing, as one built without
// GPT or MBR support does, this reads the table for it.
void show_partitions(const UniqueFd& fd, const std::string& device, uint32_t sector_bytes);

// Whoever added them. Otherwise they would show up on the next disk that gets this device.
void remove_partitions(const UniqueFd& fd, const std::string& device);

}  // namespace lull
