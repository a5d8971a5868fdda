#include "daemon/loop/loop_route.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/mount.h>
#include <sys/stat.h>

#include <csignal>
#include <filesystem>
#include <thread>

#include "common/system/files.h"
#include "daemon/device/block_device.h"
#include "daemon/device/device_partitions.h"
#include "daemon/device/device_queue.h"
#include "daemon/device/device_server.h"
#include "daemon/server_process.h"
#include "text/text.h"

namespace lull {
namespace {

void unmount_fuse_file(const DiskRecord& disk) {
  // The loop device lets go of its file a moment after it has gone.
  for (int tries = 0;
       umount2(disk.path("fuse").c_str(), tries < 300 ? 0 : MNT_DETACH) != 0 && errno == EBUSY;
       ++tries) {
    std::this_thread::sleep_for(10ms);
  }
  if (!disk.fuse.end(0, 2s)) disk.fuse.end(SIGKILL);
}

class LoopRoute final : public Route {
 public:
  std::string_view name() const override { return "loop"; }

  std::string obstacle() const override {
    if (!has_driver("fuse", "/dev/fuse") || !has_driver("loop", "/dev/loop-control"))
      return "the kernel has no FUSE or no loop devices";
    return find_program("losetup").empty() ? "losetup is not installed" : "";
  }

  void start_server(DiskRecord& disk, const std::vector<std::string>& settings) const override {
    std::filesystem::create_directory(disk.path("fuse"));
    Child server = start_own_server(
        disk, {"fuse-server", "--mount", disk.path("fuse"), "--pid-file", disk.path("pid")},
        settings);
    disk.server =
        ProcessId::of(std::stoi(await_text_in(disk.path("pid"), server, disk.path("log"))));
    server.release();
  }

  std::string make_device(const DiskRecord& disk, const DeviceTraits& traits) const override {
    std::vector<std::string> words{"losetup",
                                   "--find",
                                   "--show",
                                   "--direct-io=on",
                                   "--partscan",
                                   fmt::format("--sector-size={}", traits.sector_bytes),
                                   disk.path("fuse/disk")};
    if (traits.read_only) words.emplace_back("--read-only");
    return split(run_program(words), '\n').back();
  }

  void set_up_device(const DiskRecord& disk, const DeviceTraits& traits) const override {
    tune_queue(disk, largest_device_request(traits.plays_a_device), traits.rotational);
  }

  void grow_device(const DiskRecord& disk, uint64_t) const override {
    // The kernel keeps a FUSE file's size until it is told to ask again.
    struct statx status {};
    statx(AT_FDCWD, disk.path("fuse/disk").c_str(), AT_STATX_FORCE_SYNC, STATX_SIZE, &status);
    run_program({"losetup", "--set-capacity", disk.device});
  }

  bool owns_device(const DiskRecord& disk) const override {
    if (disk.device.empty()) return false;
    const std::string file = read_small_file(sysfs_folder(disk.device) + "/loop/backing_file");
    return file.find(disk.name + "/fuse/disk") != std::string::npos;
  }

  void disconnect(DiskRecord& disk) const override {
    if (owns_device(disk)) {
      remove_partitions(open_device(disk.device), disk.device);
      // The kernel finishes it once nobody has the device open.
      run_program({"losetup", "-d", disk.device});
      restore_queue(disk);
    }
    unmount_fuse_file(disk);
    disk.device.clear();
    disk.save();
  }
};

}  // namespace

const Route& loop_route() {
  static const LoopRoute route;
  return route;
}

}  // namespace lull
