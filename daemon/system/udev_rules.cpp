#include "daemon/system/udev_rules.h"

#include <filesystem>

#include "common/error.h"
#include "common/log.h"
#include "common/system/files.h"
#include "daemon/device/block_device.h"
#include "storage/file/claim/kernel_devices.h"

namespace lull {
namespace {

constexpr const char* kUdevRulesFolder = "/run/udev/rules.d";
// The highest that usual storage has is RAID's, with 100.
constexpr size_t kAboveAnyStorage = 200;

constexpr const char* kUdevRules = R"(# Made by lull attach, and removed by lull detach.
ACTION=="remove", GOTO="lull_end"
SUBSYSTEM!="block", GOTO="lull_end"
KERNEL!="{0}|{0}p*", GOTO="lull_end"
OPTIONS+="watch", OPTIONS+="link_priority={1}"
IMPORT{{builtin}}="blkid"
ENV{{ID_FS_USAGE}}=="filesystem|other|crypto", GOTO="lull_volume"
GOTO="lull_partition"
LABEL="lull_volume"
ENV{{ID_FS_UUID_ENC}}=="?*", SYMLINK+="disk/by-uuid/$env{{ID_FS_UUID_ENC}}"
ENV{{ID_FS_LABEL_ENC}}=="?*", SYMLINK+="disk/by-label/$env{{ID_FS_LABEL_ENC}}"
LABEL="lull_partition"
ENV{{ID_PART_ENTRY_UUID}}=="?*", SYMLINK+="disk/by-partuuid/$env{{ID_PART_ENTRY_UUID}}"
ENV{{ID_PART_ENTRY_NAME}}=="?*", SYMLINK+="disk/by-partlabel/$env{{ID_PART_ENTRY_NAME}}"
LABEL="lull_end"
)";

// It comes just after udev's own rules for those links. A name alone may be in use under another
// runtime folder.
std::string udev_rules_file(const DiskRecord& disk) {
  return fmt::format("{}/61-lull-{}-{}.rules", kUdevRulesFolder, disk.name, disk.server.pid);
}

}  // namespace

void add_udev_rules(const DiskRecord& disk) {
  if (access("/run/udev/control", F_OK) != 0 || find_program("udevadm").empty()) return;
  // An image may be the copy of a disk that is in use, whose links it must not take. Of two lull
  // disks on top of each other, the later is the upper.
  const size_t priority = device_at(disk.storage) != 0 ? kAboveAnyStorage + list_disks().size() : 0;
  try {
    std::error_code ignored;
    std::filesystem::create_directories(kUdevRulesFolder, ignored);
    write_file(
        udev_rules_file(disk),
        fmt::format(kUdevRules, std::filesystem::path(disk.device).filename().string(), priority));
    run_program({"udevadm", "control", "--reload"});
    run_program({"udevadm", "trigger", "--action=change", "--subsystem-match=block",
                 "--parent-match=" + sysfs_folder(disk.device)});
    run_program({"udevadm", "settle", "--timeout=10"});
  } catch (const Error& error) {
    log::warn("the links in /dev/disk may not lead to {} yet: {}", disk.device, error.what());
  }
}

void remove_udev_rules(const DiskRecord& disk) {
  try {
    if (unlink(udev_rules_file(disk).c_str()) == 0) run_program({"udevadm", "control", "--reload"});
  } catch (const Error& error) {
    log::warn("{}", error.what());
  }
}

}  // namespace lull
