#pragma once

#include <string>
#include <vector>

#include "daemon/process.h"

namespace lull {

// What is known of a disk that `lull serve` or `lull attach` has started. Each has a folder under
// $LULL_RUNTIME_DIR, else /run/lull for root and the user's runtime folder for others.
struct DiskRecord {
  // In place of a route's name, for a disk of `lull serve`.
  static constexpr const char* kServed = "serve";

  // Later releases read these fields back by name.
  std::string name;
  std::string via;     // The name of its route, or kServed. Empty while it starts.
  std::string device;  // Or the URI.
  std::string storage;
  std::string control;
  ProcessId server;
  ProcessId fuse;  // An nbdfuse, if an earlier lull attached the disk through one.

  // Whether it has a route, and so may have left something in the kernel.
  bool attached() const { return !via.empty() && via != kServed; }
  std::string path(const std::string& file = "") const;
  void save() const;
  void forget() const;
};

// Makes the folder of a new disk, under a free name if `name` is empty. Checks `words`, and adds a
// control socket to them if they have none. Throws Error or UsageError.
DiskRecord register_disk(const std::string& name, std::vector<std::string>& words);

std::vector<DiskRecord> list_disks();
// What to do about a disk whose server has died.
std::string advice_for_dead(const DiskRecord& disk);
// By device, name or control socket, or else by the storage that it alone has. Throws Error.
DiskRecord find_disk(const std::string& disk);
// The same, but a control socket need not be in the registry, and a dead disk is an Error.
std::string find_control(const std::string& disk);

}  // namespace lull
