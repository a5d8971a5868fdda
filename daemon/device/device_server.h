#pragma once

#include <csignal>
#include <functional>

#include "host/disk.h"

// What the servers behind ublk and loop devices share. `lull attach` starts them.
namespace lull {

// Whether the disk is a model with no cache in front, so that the kernel's requests are the very
// ones that the model times.
bool plays_a_device(const Settings& settings);

// Each request in flight holds a buffer of this size, in locked memory. A cache joins the pieces of
// a long write again, so it loses nothing by a `usual` size that is small. A model would charge for
// each piece, and so it takes as much at once as a real disk does.
constexpr uint32_t largest_device_request(bool plays_a_device, uint32_t usual = 256 * kKiB) {
  return plays_a_device ? kMiB : usual;
}

// Starts a disk with these settings, and drains it once `serve` has returned. That should be when
// one of `stop_signals` comes, which are blocked in all threads.
// Returns the exit status, which is kRouteFailedStatus if `serve` throws Error.
int run_device_server(const Settings& settings,
                      const std::function<void(Disk&, const sigset_t& stop_signals)>& serve);

}  // namespace lull
