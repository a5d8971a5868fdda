#pragma once

#include <csignal>
#include <functional>

#include "host/disk.h"

// What the servers behind ublk and loop devices share. `lull attach` starts them.
namespace lull {

// Each request in flight holds a buffer of this size, in locked memory.
inline constexpr uint32_t kLargestDeviceRequest = 256 * kKiB;

// Starts a disk with these settings, and drains it once `serve` has returned. That should be when
// one of `stop_signals` comes, which are blocked in all threads.
// Returns the exit status, which is kRouteFailedStatus if `serve` throws Error.
int run_device_server(const Settings& settings,
                      const std::function<void(Disk&, const sigset_t& stop_signals)>& serve);

}  // namespace lull
