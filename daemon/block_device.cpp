#include "daemon/block_device.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <mntent.h>
#include <sys/mount.h>

#include <csignal>
#include <filesystem>
#include <nlohmann/json.hpp>
#include <thread>

#include "common/error.h"
#include "common/files.h"
#include "common/log.h"
#include "common/text.h"
#include "daemon/device_queue.h"
#include "daemon/device_server.h"
#include "daemon/ublk_control.h"
#include "host/control_protocol.h"

namespace lull {
namespace {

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
  for (const char* program :
       via == "nbd" ? std::vector{"nbdkit", "nbd-client"} : std::vector{"losetup"}) {
    if (find_program(program).empty()) return std::string(program) + " is not installed";
  }
  return {};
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

// Given no device, nbd-client lets the kernel pick a free one. With several connections the kernel
// drops one that times out, so the time-out is a week.
void connect_nbd(DiskRecord& disk) {
  const std::string output = run_program({"nbd-client", "-unix", disk.path("nbd"), "-N", "disk",
                                          "-b", "512", "-C", "2", "-t", "604800"});
  const size_t start = output.rfind("/dev/nbd");
  if (start == output.npos) throw Error("nbd-client named no device: " + output);
  disk.device = output.substr(start, output.find_first_not_of("0123456789", start + 8) - start);
}

void connect_loop(DiskRecord& disk, bool read_only) {
  std::vector<std::string> words{"losetup", "--find", "--show", "--direct-io=on",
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
  const std::string client = read_small_file(disk.path("nbd-client.pid"));
  return std::filesystem::exists(sys + "/pid") &&
         (client.empty() || client == read_small_file(sys + "/pid")) &&
         std::ranges::none_of(list_disks(), [&](const DiskRecord& other) {
           return other.device == disk.device && other.name != disk.name && other.server.alive();
         });
}

// For nbd and loop. The kernel finishes it once nobody has the device open.
void release_device(const DiskRecord& disk) {
  if (!owns_device(disk)) return;
  run_program({disk.via == "nbd" ? "nbd-client" : "losetup", "-d", disk.device});
  // Not before, since it waits for the requests in flight.
  restore_queue(disk);
}

// A process that has the device open, as "NAME (PID)", or nothing.
std::string user_of(const std::string& device) {
  namespace fs = std::filesystem;
  std::error_code gone;
  for (const auto& process : fs::directory_iterator("/proc", gone)) {
    const std::string pid = process.path().filename();
    if (!to_unsigned(pid)) continue;
    for (fs::directory_iterator fd(process.path() / "fd", gone); fd != fs::directory_iterator();
         fd.increment(gone)) {
      if (fs::read_symlink(*fd, gone) == device)
        return fmt::format("{} ({})", trim(read_small_file(process.path() / "comm")), pid);
    }
  }
  return {};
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
  if (disk.via == "nbd") connect_nbd(disk);
  if (disk.via == "loop") connect_loop(disk, info["read_only"]);
  disk.save();
  std::filesystem::create_symlink(await_device(disk.device), disk.path("disk"));
  // Each request in flight, or thread of nbdkit, keeps a buffer of its size in locked memory.
  if (disk.via != "ublk")
    tune_queue(disk, disk.via == "nbd" ? 128 * kKiB : kLargestDeviceRequest, info["rotational"]);
  if (disk.via == "nbd")
    write_file(disk.path("nbd-client.pid"), read_small_file(sysfs_folder(disk.device) + "/pid"));
}

void disconnect_device(DiskRecord& disk) {
  if (disk.via == "ublk") return;  // Its server does that as it stops.
  release_device(disk);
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
  if (!fd && errno == EBUSY) {
    const auto mounts = mount_points_of(disk.device);
    throw Error(disk.device +
                (mounts.empty() ? " is in use"
                                : " is mounted on " + join(mounts, ", ") + "; unmount it first"));
  }
  if (!user.empty()) throw Error(disk.device + " is open in " + user);
  return fd;
}

std::vector<std::string> mount_points_of(const std::string& device) {
  std::vector<std::string> points;
  const std::unique_ptr<FILE, int (*)(FILE*)> table(setmntent("/proc/self/mounts", "r"), endmntent);
  while (const mntent* entry = table ? getmntent(table.get()) : nullptr) {
    const std::string source = entry->mnt_fsname;
    if (same_file(source, device) || source.starts_with(device + "p"))
      points.insert(points.begin(), entry->mnt_dir);
  }
  return points;
}

}  // namespace lull
