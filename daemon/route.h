#pragma once

#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "common/error.h"
#include "daemon/disk_registry.h"

namespace lull {

// What the kernel has to be told about a running disk.
struct DeviceTraits {
  uint64_t size_bytes = 0;  // In whole sectors.
  uint32_t sector_bytes = 0;
  bool read_only = false;
  bool rotational = false;
  bool plays_a_device = false;  // See the function of that name.
};

// The kernel's driver has refused a disk that is in order, so another route may work.
class RouteError : public Error {
 public:
  using Error::Error;
};

// A route is one way to show a disk as a block device: a kernel driver, and a server process that
// answers it. An attach calls start_server(), make_device() and set_up_device(), in that order. A
// detach calls disconnect(), ends the server, and calls clear_up() unless that went well.
//
// A route has no state. The process that detaches a disk is not the one that attached it, and may
// be of a later release, so all that must be remembered is in the disk's record or folder. Any
// method may throw Error.
class Route {
 public:
  virtual ~Route() = default;

  // The word in `--via`, in `lull list` and in records. It never changes.
  virtual std::string_view name() const = 0;
  // Loads the driver if need be. Returns why the route cannot be used here, or nothing.
  virtual std::string obstacle() const = 0;

  // Returns once the server answers on its control socket, with `disk.server` set. The server
  // outlives the caller. Throws UsageError if it refuses the settings.
  virtual void start_server(DiskRecord& disk, const std::vector<std::string>& settings) const = 0;
  // Returns the path of the server's device, which may take a moment to appear.
  virtual std::string make_device(const DiskRecord& disk, const DeviceTraits& traits) const = 0;
  // For what can be done only once the device has appeared.
  virtual void set_up_device(const DiskRecord&, const DeviceTraits&) const {}

  // The server's disk has grown to `bytes`, which are whole sectors.
  virtual void grow_device(const DiskRecord& disk, uint64_t bytes) const = 0;

  // Whether `disk.device` is still this disk's: after a crash its number may have gone to another.
  // False if the disk has no device.
  virtual bool owns_device(const DiskRecord& disk) const = 0;
  // If the server is dead, fails the requests that it had not answered. Left in flight, they would
  // hold up every open, close, sync and unmount. Most drivers do this by themselves.
  virtual void fail_abandoned_requests(const DiskRecord&) const {}

  // Undoes what has to go before the server ends, and saves the record if that changes it. It is
  // also called after an attach that has failed at any step, and for a dead server.
  virtual void disconnect(DiskRecord& disk) const = 0;
  // Removes what a server that did not stop cleanly has left in the kernel.
  virtual void clear_up(const DiskRecord&) const {}
};

// The table in routes.cpp, best first.
std::span<const Route* const> all_routes();

// The route that the disk was attached by. Throws Error if it has none.
const Route& route_of(const DiskRecord& disk);

}  // namespace lull
