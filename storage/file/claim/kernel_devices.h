#pragma once

#include <sys/stat.h>

#include <optional>
#include <string>
#include <vector>

#include "common/bytes.h"

// What sysfs and /proc say about block devices. Nothing here throws: what cannot be found out is
// empty.
namespace lull {

// A file under the device's folder in sysfs, without its newline.
std::string device_attribute(dev_t device, const std::string& name);
// The same from the request queue, which a partition shares with its disk.
uint64_t queue_attribute(dev_t device, const std::string& name);

// The device of a node in /dev, or 0.
dev_t device_at(const std::string& path);
// The device under the filesystem that holds this file, or else the number of that filesystem.
dev_t device_under(const std::string& path);

// The whole disks below one of those, through partitions, device-mapper, RAID and loop devices. A
// filesystem that names no device counts as one disk.
std::vector<uint64_t> disks_below(dev_t device);
// Whether such a disk keeps its data in memory.
bool is_memory(dev_t disk);

struct Partition {
  dev_t device = 0;
  int number = 0;
  std::string path;
  ByteRange bytes;  // Of the disk.
  std::string disk_path;
};
std::optional<Partition> as_partition(dev_t device);
std::vector<Partition> partitions_of(dev_t disk);

struct LoopDevice {
  dev_t device = 0;
  std::string path;
  std::string backing_path;  // As the kernel knows it, which may not lead to the file from here.
  ByteRange bytes;           // Of the backing file.
  bool read_only = false;

  // Looks up the backing path, which can wait on a network filesystem that hangs.
  bool is_backed_by(const struct stat& file) const;
};
std::optional<LoopDevice> as_loop_device(dev_t device);
// Those that have a backing file.
std::vector<LoopDevice> loop_devices();

bool is_swap_file(const struct stat& file);

// Where the device or one of its partitions is mounted for that process, the innermost first.
std::vector<std::string> mount_points_of(const std::string& device,
                                         const std::string& process = "self");
// The nodes of the device-mapper and RAID devices directly above it or one of its partitions.
std::vector<std::string> devices_built_on(const std::string& device);

}  // namespace lull
