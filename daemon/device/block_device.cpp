#include "daemon/device/block_device.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/mount.h>

#include <csignal>
#include <filesystem>
#include <nlohmann/json.hpp>
#include <thread>

#include "common/error.h"
#include "common/log.h"
#include "common/system/files.h"
#include "daemon/device/device_partitions.h"
#include "daemon/device/device_queue.h"
#include "daemon/device/device_server.h"
#include "daemon/nbd/nbd_device.h"
#include "daemon/ublk/ublk_control.h"
#include "host/control/control_protocol.h"
#include "text/text.h"

namespace lull {
namespace {

// Holds the id of the process that connected an nbd device, as sysfs shows it.
constexpr const char* kNbdClientFile = "nbd-client.pid";

bool has_driver(const char* module, const char* sign) {
  try {
    if (!std::filesystem::exists(sign)) run_program({"modprobe", module});
  } catch (const Error& error) {
    log::debug("{}", error.what());
  }
  return std::filesystem::exists(sign);
}

// Why this way to a device is closed, or nothing.
std::string obstacle(const std::string& via) {
  if (via == "ublk")
    return has_driver("ublk_drv", kUblkControlDevice) ? UblkControl::obstacle()
                                                      : "the kernel has no ublk driver";
  if (via == "nbd" && !has_driver("nbd", "/sys/module/nbd")) return "the kernel has no nbd driver";
  if (via == "loop" &&
      !(has_driver("fuse", "/dev/fuse") && has_driver("loop", "/dev/loop-control")))
    return "the kernel has no FUSE or no loop devices";
  const std::string program = via == "nbd" ? "nbdkit" : "losetup";
  if (find_program(program).empty()) return program + " is not installed";
  return via == "nbd" ? nbd_driver_obstacle() : "";
}

std::string await_device(const std::string& device) {
  const std::string size = sysfs_folder(device) + "/size";
  for (int tries = 0; !std::filesystem::exists(device) ||
                      to_unsigned(trim(read_small_file(size))).value_or(0) == 0;
       ++tries) {
    if (tries == 1000) throw Error(device + " did not appear, or is smaller than a sector");
    std::this_thread::sleep_for(10ms);
  }
  return device;
}

void connect_loop(DiskRecord& disk, uint32_t sector_bytes, bool read_only) {
  std::vector<std::string> words{"losetup",
                                 "--find",
                                 "--show",
                                 "--direct-io=on",
                                 "--partscan",
                                 fmt::format("--sector-size={}", sector_bytes),
                                 disk.path("fuse/disk")};
  if (read_only) words.emplace_back("--read-only");
  disk.device = split(run_program(words), '\n').back();
}

// Whether the device is still this disk's: after a crash its number may have gone to another.
bool owns_device(const DiskRecord& disk) {
  const std::string sys = sysfs_folder(disk.device);
  if (disk.device.empty()) return false;
  if (disk.via == "loop")
    return read_small_file(sys + "/loop/backing_file").find(disk.name + "/fuse/disk") !=
           std::string::npos;
  if (disk.via == "ublk")
    return UblkControl().server_of(ublk_id(disk.device)).value_or(0) == disk.server.pid ||
           !std::filesystem::exists(sys);
  const std::string client = read_small_file(disk.path(kNbdClientFile));
  return std::filesystem::exists(sys + "/pid") &&
         (client.empty() || client == read_small_file(sys + "/pid")) &&
         std::ranges::none_of(list_disks(), [&](const DiskRecord& other) {
           return other.device == disk.device && other.name != disk.name && other.server.alive();
         });
}

UniqueFd open_device(const std::string& device) {
  return UniqueFd(open(device.c_str(), O_RDONLY | O_CLOEXEC));
}

// An nbd device keeps its partitions when it is disconnected. While it is open, nobody can connect
// it anew, so the partitions of an idle one are nobody's.
void remove_nbd_partitions(const std::string& device) {
  if (partitions_of(device_at(device)).empty()) return;
  const auto connected = [&] { return std::filesystem::exists(sysfs_folder(device) + "/pid"); };
  // The disconnection is complete once the driver's own threads, and udev, have let go.
  for (int tries = 0; tries < 100 && connected(); ++tries) std::this_thread::sleep_for(10ms);
  if (connected()) return;
  const UniqueFd fd = open_device(device);
  if (!connected()) remove_partitions(fd, device);
}

// For nbd and loop. The kernel finishes it once nobody has the device open.
void release_device(const DiskRecord& disk) {
  if (!owns_device(disk)) return;
  if (disk.via == "nbd") {
    disconnect_nbd_device(disk.device);
  } else {
    remove_partitions(open_device(disk.device), disk.device);
    run_program({"losetup", "-d", disk.device});
  }
  // Not before, since it waits for the requests in flight.
  restore_queue(disk);
}

// The nodes of a dead ublk server have gone, though they may still be open.
bool is_node_of(const std::string& device, const std::string& path) {
  return path == device || path == device + " (deleted)" || path.starts_with(device + "p");
}

// A process that has the device or a partition open, as "NODE is open in NAME (PID)", or nothing.
std::string process_using(const std::string& device) {
  namespace fs = std::filesystem;
  std::error_code gone;
  for (const auto& process : fs::directory_iterator("/proc", gone)) {
    const std::string pid = process.path().filename();
    if (!to_unsigned(pid)) continue;
    for (fs::directory_iterator fd(process.path() / "fd", gone); fd != fs::directory_iterator();
         fd.increment(gone)) {
      const std::string node = fs::read_symlink(*fd, gone);
      if (!is_node_of(device, node)) continue;
      return fmt::format("{} is open in {} ({})", node,
                         trim(read_small_file(process.path() / "comm")), pid);
    }
  }
  return {};
}

// Who uses the device or one of its partitions in a way that O_EXCL does not show, or nothing.
std::string user_of(const std::string& device) {
  for (const LoopDevice& loop : loop_devices()) {
    if (is_node_of(device, loop.backing_path))
      return fmt::format("{} is in use by {}", loop.backing_path, loop.path);
  }
  return process_using(device);
}

}  // namespace

std::string choose_via(const std::string& wish) {
  if (geteuid() != 0) throw Error("attaching a device needs root; lull serve does not");
  std::vector<std::string> reasons;
  for (const char* via : {"ublk", "nbd", "loop"}) {
    if (wish != "auto" && wish != via) continue;
    const std::string reason = obstacle(via);
    if (reason.empty()) return via;
    reasons.push_back(fmt::format("{}: {}", via, reason));
  }
  throw Error("cannot make a block device; " + join(reasons, "; "));
}

void connect_device(DiskRecord& disk) {
  const Json info = ask_control(disk.control, "info");
  const uint32_t sector_bytes = info["sector_bytes"];
  if (info["size_bytes"] < sector_bytes)
    throw Error(fmt::format("the disk is smaller than a sector of {} bytes", sector_bytes));
  if (disk.via == "nbd") disk.device = connect_nbd_device(disk.path("nbd"), sector_bytes);
  if (disk.via == "loop") connect_loop(disk, sector_bytes, info["read_only"]);
  disk.save();
  std::filesystem::create_symlink(await_device(disk.device), disk.path("disk"));
  // Each request in flight, or thread of nbdkit, keeps a buffer of its size in locked memory.
  if (disk.via != "ublk")
    tune_queue(disk, disk.via == "nbd" ? 128 * kKiB : kLargestDeviceRequest, info["rotational"]);
  if (disk.via == "nbd")
    write_file(disk.path(kNbdClientFile), read_small_file(sysfs_folder(disk.device) + "/pid"));
  show_partitions(open_device(disk.device), disk.device, sector_bytes);
}

void disconnect_device(DiskRecord& disk) {
  if (disk.via == "ublk") return;  // Its server does that as it stops.
  release_device(disk);
  if (disk.via == "nbd") remove_nbd_partitions(disk.device);
  if (disk.via == "loop") {
    // The loop device lets go of its file a moment after it has gone.
    for (int tries = 0;
         umount2(disk.path("fuse").c_str(), tries < 300 ? 0 : MNT_DETACH) != 0 && errno == EBUSY;
         ++tries) {
      std::this_thread::sleep_for(10ms);
    }
    if (!disk.fuse.end(0, 2s)) disk.fuse.end(SIGKILL);
  }
  disk.device.clear();
  disk.save();
}

void clear_up_device(const DiskRecord& disk) {
  if (disk.via == "ublk" && owns_device(disk)) UblkControl().remove(ublk_id(disk.device));
}

void fail_abandoned_requests(const DiskRecord& disk) {
  if (disk.via == "nbd" && !disk.server.alive()) release_device(disk);
}

UniqueFd claim_unused_device(const DiskRecord& disk) {
  if (!owns_device(disk)) return {};
  // udev looks into a device for a moment whenever a writer closes it.
  std::string user;
  for (int tries = 0; tries < 20 && !(user = user_of(disk.device)).empty(); ++tries)
    std::this_thread::sleep_for(100ms);
  UniqueFd fd(open(disk.device.c_str(), O_RDONLY | O_EXCL | O_CLOEXEC));
  const bool busy = !fd && errno == EBUSY;
  // A dead ublk device cannot be opened, and its removal would wait for the unmount.
  if (const auto mounts = mount_points_of(disk.device); !fd && !mounts.empty())
    throw Error(disk.device + " is mounted on " + join(mounts, ", ") + "; unmount it first");
  if (busy) throw Error(disk.device + " is in use");
  if (!user.empty()) throw Error(user);
  return fd;
}

}  // namespace lull
