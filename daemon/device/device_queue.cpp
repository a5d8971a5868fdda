#include "daemon/device/device_queue.h"

#include <filesystem>

#include "common/bytes.h"
#include "common/error.h"
#include "common/log.h"
#include "common/system/files.h"
#include "daemon/device/block_device.h"

namespace lull {
namespace {

std::string queue_file(const DiskRecord& disk, const std::string& name) {
  return sysfs_folder(disk.device) + "/queue/" + name;
}

bool write_or_warn(const std::string& path, const std::string& value) {
  try {
    write_file(path, value);
    return true;
  } catch (const Error& error) {
    log::warn("{}", error.what());
    return false;
  }
}

void set_queue_value(const DiskRecord& disk, const std::string& name, const std::string& value) {
  const std::string before = read_small_file(queue_file(disk, name));
  if (!before.empty() && write_or_warn(disk.path("queue." + name), before))
    write_or_warn(queue_file(disk, name), value);
}

}  // namespace

void tune_queue(const DiskRecord& disk, uint64_t largest_request, bool rotational) {
  set_queue_value(disk, "max_sectors_kb", std::to_string(largest_request / kKiB));
  if (!rotational) return;
  set_queue_value(disk, "rotational", "1");
  // Linux throttles write-back while reads take longer than a target, which it chose for flash when
  // it made the device. No hard disk meets that. With -1 it chooses again.
  if (read_small_file(queue_file(disk, "wbt_lat_usec")) != "0\n")
    set_queue_value(disk, "wbt_lat_usec", "-1");
}

void restore_queue(const DiskRecord& disk) {
  for (const std::string name : {"max_sectors_kb", "rotational", "wbt_lat_usec"}) {
    if (const std::string saved = read_small_file(disk.path("queue." + name)); !saved.empty())
      write_or_warn(queue_file(disk, name), saved);
    std::filesystem::remove(disk.path("queue." + name));
  }
}

}  // namespace lull
