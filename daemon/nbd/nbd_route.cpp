#include "daemon/nbd/nbd_route.h"

#include <algorithm>
#include <filesystem>
#include <thread>

#include "common/bytes.h"
#include "common/system/files.h"
#include "daemon/device/block_device.h"
#include "daemon/device/device_partitions.h"
#include "daemon/device/device_queue.h"
#include "daemon/device/device_server.h"
#include "daemon/nbd/nbd_device.h"
#include "daemon/nbd/nbd_server.h"
#include "daemon/server_process.h"
#include "host/start/plugin_contract.h"
#include "storage/file/claim/kernel_devices.h"

namespace lull {
namespace {

// Holds the id of the process that connected an nbd device, as sysfs shows it.
constexpr const char* kNbdClientFile = "nbd-client.pid";
// The driver keeps up to this many requests in flight on a connection.
constexpr uint64_t kNbdQueueDepth = 128;
constexpr uint32_t kUsualNbdRequest = 128 * kKiB;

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

class NbdRoute final : public Route {
 public:
  std::string_view name() const override { return "nbd"; }

  std::string obstacle() const override {
    if (!has_driver("nbd", "/sys/module/nbd")) return "the kernel has no nbd driver";
    if (find_program("nbdkit").empty()) return "nbdkit is not installed";
    return nbd_driver_obstacle();
  }

  void start_server(DiskRecord& disk, const std::vector<std::string>& settings) const override {
    ServerOptions nbdkit{.settings = settings,
                         .folder = disk.path(),
                         .socket = disk.path("nbd"),
                         .threads = kNbdQueueDepth,
                         .child = server_child_options(disk)};
    nbdkit.child.environment.push_back(std::string(kAttachedVariable) + "=1");
    const auto server = start_nbd_server(nbdkit);
    disk.server = ProcessId::of(std::stoi(read_small_file(nbdkit.pid_file())));
    server->release();
  }

  std::string make_device(const DiskRecord& disk, const DeviceTraits& traits) const override {
    return connect_nbd_device(disk.path("nbd"), traits.size_bytes, traits.sector_bytes);
  }

  void grow_device(const DiskRecord& disk, uint64_t bytes) const override {
    resize_nbd_device(disk.device, bytes);
  }

  void set_up_device(const DiskRecord& disk, const DeviceTraits& traits) const override {
    tune_queue(disk, largest_device_request(traits.plays_a_device, kUsualNbdRequest),
               traits.rotational);
    write_file(disk.path(kNbdClientFile), read_small_file(sysfs_folder(disk.device) + "/pid"));
  }

  bool owns_device(const DiskRecord& disk) const override {
    if (disk.device.empty()) return false;
    const std::string connector = sysfs_folder(disk.device) + "/pid";
    const std::string client = read_small_file(disk.path(kNbdClientFile));
    return std::filesystem::exists(connector) &&
           (client.empty() || client == read_small_file(connector)) &&
           std::ranges::none_of(list_disks(), [&](const DiskRecord& other) {
             return other.device == disk.device && other.name != disk.name && other.server.alive();
           });
  }

  void fail_abandoned_requests(const DiskRecord& disk) const override {
    if (!disk.server.alive()) release_device(disk);
  }

  void disconnect(DiskRecord& disk) const override {
    release_device(disk);
    remove_nbd_partitions(disk.device);
    disk.device.clear();
    disk.save();
  }

 private:
  // The kernel finishes it once nobody has the device open.
  void release_device(const DiskRecord& disk) const {
    if (!owns_device(disk)) return;
    disconnect_nbd_device(disk.device);
    restore_queue(disk);
  }
};

}  // namespace

const Route& nbd_route() {
  static const NbdRoute route;
  return route;
}

}  // namespace lull
