#include "daemon/ublk/ublk_route.h"

#include <filesystem>

#include "daemon/device/block_device.h"
#include "daemon/server_process.h"
#include "daemon/ublk/ublk_control.h"

namespace lull {
namespace {

class UblkRoute final : public Route {
 public:
  std::string_view name() const override { return "ublk"; }

  std::string obstacle() const override {
    if (!has_driver("ublk_drv", kUblkControlDevice)) return "the kernel has no ublk driver";
    return UblkControl::obstacle();
  }

  void start_server(DiskRecord& disk, const std::vector<std::string>& settings) const override {
    Child server =
        start_own_server(disk, {"ublk-server", "--device-file", disk.path("device")}, settings);
    disk.device = await_text_in(disk.path("device"), server, disk.path("log"));
    disk.server = ProcessId::of(UblkControl().server_of(ublk_id(disk.device)).value_or(0));
    server.release();
  }

  // The server has made it, with the right limits.
  std::string make_device(const DiskRecord& disk, const DeviceTraits&) const override {
    return disk.device;
  }

  void grow_device(const DiskRecord& disk, uint64_t bytes) const override {
    UblkControl().resize(ublk_id(disk.device), bytes);
  }

  bool owns_device(const DiskRecord& disk) const override {
    if (disk.device.empty()) return false;
    return UblkControl().server_of(ublk_id(disk.device)).value_or(0) == disk.server.pid ||
           !std::filesystem::exists(sysfs_folder(disk.device));
  }

  // The server removes the device as it stops.
  void disconnect(DiskRecord&) const override {}

  void clear_up(const DiskRecord& disk) const override {
    if (owns_device(disk)) UblkControl().remove(ublk_id(disk.device));
  }
};

}  // namespace

const Route& ublk_route() {
  static const UblkRoute route;
  return route;
}

}  // namespace lull
