#include "daemon/attachment.h"

#include <fmt/core.h>

#include <csignal>
#include <filesystem>
#include <nlohmann/json.hpp>
#include <thread>

#include "common/bytes.h"
#include "common/error.h"
#include "common/log.h"
#include "common/system/files.h"
#include "daemon/device/block_device.h"
#include "daemon/device/device_claim.h"
#include "daemon/device/device_partitions.h"
#include "daemon/device/device_server.h"
#include "daemon/route.h"
#include "daemon/system/udev_rules.h"
#include "host/control/control_protocol.h"
#include "host/recovery/advice.h"
#include "host/start/start_checks.h"
#include "text/text.h"

namespace lull {
namespace {

DeviceTraits traits_of(const DiskRecord& disk) {
  const Json info = ask_control(disk.control, "info");
  const uint32_t sector_bytes = info["sector_bytes"];
  return {round_down(info["size_bytes"], sector_bytes), sector_bytes, info["read_only"],
          info["rotational"]};
}

// Gives a running server its device, and waits for that and its partitions.
void connect_device(const Route& route, DiskRecord& disk, const Settings& settings) {
  DeviceTraits traits = traits_of(disk);
  traits.plays_a_device = plays_a_device(settings);
  if (traits.size_bytes == 0)
    throw Error(fmt::format("the disk is smaller than a sector of {} bytes", traits.sector_bytes));
  try {
    disk.device = route.make_device(disk, traits);
    disk.save();
    await_device(disk.device);
  } catch (const Error& error) {
    throw RouteError(error.what());
  }
  std::filesystem::create_symlink(disk.device, disk.path("disk"));
  route.set_up_device(disk, traits);
  show_partitions(open_device(disk.device), disk.device, traits.sector_bytes);
}

// Ends the server and removes what is left. Returns the server's last words if its stop failed.
std::string end_server(const Route& route, const DiskRecord& disk) {
  const bool alive = disk.server.alive();
  const size_t logged = read_small_file(disk.path("log")).size();
  disk.server.end(SIGTERM);
  std::string failure;
  if (alive && !stopped_cleanly(disk)) {
    failure =
        "the server did not stop cleanly: " + read_small_file(disk.path("log")).erase(0, logged);
  }
  if (const std::string replay = read_small_file(disk.path("replay"));
      !replay.empty() && disk.server.pid != 0 && (!alive || !failure.empty())) {
    const std::string advice = advice_after_crash(read_small_file(disk.path("journal")), replay);
    if (!advice.empty()) log::warn("{}", advice);
  }
  // A server that stops by itself removes its device, whose number may be another's by now.
  if (!alive || !failure.empty()) route.clear_up(disk);
  remove_udev_rules(disk);
  disk.forget();
  return std::string(trim(failure));
}

DiskRecord attach_by(const Route& route, std::vector<std::string> settings, const Settings& parsed,
                     const std::string& name) {
  DiskRecord disk = register_disk(name, settings);
  const ProcessId self = disk.server;
  try {
    disk.via = route.name();
    route.start_server(disk, settings);
    disk.save();
    connect_device(route, disk, parsed);
    return disk;
  } catch (...) {
    if (disk.server.pid == self.pid) disk.server = {};
    route.disconnect(disk);
    end_server(route, disk);
    throw;
  }
}

// A killed server stops answering a moment before it has closed all its files and gone.
void await_server_if_dying(const DiskRecord& disk) {
  constexpr Duration kLongestExit = 2s;
  try {
    ask_control(disk.control, "info");
  } catch (const Error&) {
    disk.server.end(0, kLongestExit);
  }
}

}  // namespace

bool stopped_cleanly(const DiskRecord& disk) {
  // The status is written just after the server has gone.
  for (int tries = 0; tries < 500 && std::filesystem::exists(disk.path()); ++tries) {
    if (const std::string status = read_small_file(disk.path("status")); !status.empty())
      return status == "0\n";
    std::this_thread::sleep_for(10ms);
  }
  // Either a detach has cleared up, or the shell that writes it was killed too.
  return !std::filesystem::exists(disk.path());
}

DiskRecord attach_disk(const std::vector<std::string>& settings, const std::string& via,
                       const std::string& name) {
  const Settings given = with_absolute_paths(parse_settings(settings));
  check_settings(given);
  // An image of that size would stay, and be in the way of the call that was meant.
  if (given.size && *given.size < kSectorBytes && access(given.file.c_str(), F_OK) != 0)
    throw Error(fmt::format("size: the disk is smaller than a sector of {} bytes", kSectorBytes));
  if (geteuid() != 0) throw Error("attaching a device needs root; lull serve does not");
  std::vector<std::string> reasons;
  for (const Route* route : all_routes()) {
    if (via != "auto" && via != route->name()) continue;
    std::string reason = route->obstacle();
    try {
      if (reason.empty()) return attach_by(*route, settings, given, name);
    } catch (const RouteError& error) {
      throw_if_interrupted();
      reason = error.what();
      if (via == "auto" && route != all_routes().back())
        log::warn("{}; trying the next route after {}", reason, route->name());
    }
    reasons.push_back(fmt::format("{}: {}", route->name(), reason));
  }
  throw Error("cannot make a block device; " + join(reasons, "; "));
}

std::string grow_device(const DiskRecord& disk) {
  const Route& route = route_of(disk);
  const uint64_t bytes = traits_of(disk).size_bytes;
  if (!route.owns_device(disk)) return "it is no longer this disk's device";
  try {
    if (device_bytes(disk.device) < bytes) route.grow_device(disk, bytes);
  } catch (const Error& error) {
    return error.what();
  }
  return device_bytes(disk.device) == bytes ? "" : "the kernel has not taken the new one";
}

void detach_disk(DiskRecord disk, bool force, DrainWatcher& watcher) {
  const Route& route = route_of(disk);
  route.fail_abandoned_requests(disk);
  UniqueFd device = route.owns_device(disk) ? claim_unused_device(disk.device) : UniqueFd();
  if (!force) await_server_if_dying(disk);
  if (!disk.server.alive()) {
    const std::string log(trim(read_small_file(disk.path("log"))));
    log::warn("the server of {} had died; what was not flushed may be lost{}", disk.name,
              log.empty() ? "" : ". Its log reads:\n" + log);
  } else if (force) {
    drain_or_kill(disk, device.get(), watcher);
  } else {
    try {
      // First, since a sync of the device would wait for ever behind a cache that cannot drain.
      drain_disk(disk.control, watcher);
      const int error = !device || fsync(device.get()) == 0 ? 0 : errno;
      drain_disk(disk.control, watcher);
      if (error != 0) throw Error("cannot sync " + disk.device + ": " + errno_text(error));
    } catch (const Error& error) {
      throw Error(std::string(error.what()) + "; the disk is kept, and --force drops that data");
    }
  }
  device.reset();
  route.disconnect(disk);
  if (const std::string failure = end_server(route, disk); !failure.empty()) throw Error(failure);
}

}  // namespace lull
