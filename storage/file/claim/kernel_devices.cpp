#include "storage/file/claim/kernel_devices.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <linux/loop.h>
#include <sys/ioctl.h>
#include <sys/sysmacros.h>

#include <filesystem>

#include "common/system/files.h"
#include "storage/file/claim/mounts.h"
#include "text/text.h"

namespace lull {
namespace {

std::string device_folder(dev_t device) {
  return fmt::format("/sys/dev/block/{}:{}/", major(device), minor(device));
}

uint64_t number_attribute(dev_t device, const std::string& name) {
  return to_unsigned(device_attribute(device, name)).value_or(0);
}

dev_t device_of_folder(const std::filesystem::path& folder) {
  const auto numbers = split(trim(read_small_file(folder / "dev")), ':');
  if (numbers.size() != 2) return 0;
  return makedev(to_unsigned(numbers[0]).value_or(0), to_unsigned(numbers[1]).value_or(0));
}

std::string node_of_device(dev_t device) {
  constexpr std::string_view kKey = "DEVNAME=";
  for (const std::string& line : split(device_attribute(device, "uevent"), '\n')) {
    if (line.starts_with(kKey)) return "/dev/" + line.substr(kKey.size());
  }
  return {};
}

// Folders of sysfs come and go while they are listed, which must not throw.
std::vector<std::filesystem::path> entries_of_folder(const std::string& folder) {
  std::vector<std::filesystem::path> entries;
  std::error_code gone;
  for (std::filesystem::directory_iterator each(folder, gone), end; each != end;
       each.increment(gone)) {
    entries.push_back(each->path());
  }
  return entries;
}

// A device can have several nodes.
bool is_same_image(const struct stat& a, const struct stat& b) {
  if (S_ISBLK(a.st_mode) && S_ISBLK(b.st_mode)) return a.st_rdev == b.st_rdev;
  return a.st_dev == b.st_dev && a.st_ino == b.st_ino;
}

std::vector<dev_t> with_its_partitions(const std::string& device) {
  std::vector<dev_t> devices{device_at(device)};
  for (const Partition& partition : partitions_of(devices[0])) devices.push_back(partition.device);
  return devices;
}

}  // namespace

std::string device_attribute(dev_t device, const std::string& name) {
  return std::string(trim(read_small_file(device_folder(device) + name)));
}

uint64_t queue_attribute(dev_t device, const std::string& name) {
  const bool partition = !device_attribute(device, "partition").empty();
  return number_attribute(device, (partition ? "../queue/" : "queue/") + name);
}

dev_t device_at(const std::string& path) {
  struct stat status {};
  return stat(path.c_str(), &status) == 0 && S_ISBLK(status.st_mode) ? status.st_rdev : 0;
}

dev_t device_under(const std::string& path) {
  const auto mount = mount_under(path);
  // In a chroot, the table may lack the mount.
  if (struct stat file{}; !mount) return stat(path.c_str(), &file) == 0 ? file.st_dev : 0;
  // btrfs makes up its device numbers, but its mount names a disk.
  const bool names_device = major(mount->device) == 0 && mount->source.starts_with("/dev/");
  const dev_t named = names_device ? device_at(mount->source) : 0;
  return named != 0 ? named : mount->device;
}

bool is_memory(dev_t disk) {
  const std::string node = node_of_device(disk);
  return node.starts_with("/dev/zram") || node.starts_with("/dev/ram") ||
         std::ranges::any_of(mounts_of(), [&](const Mount& mount) {
           return mount.device == disk && (mount.type.ends_with("tmpfs") || mount.type == "ramfs" ||
                                           mount.type == "rootfs");
         });
}

std::vector<uint64_t> disks_below(dev_t device) {
  if (device == 0) return {};
  if (as_partition(device)) return disks_below(device_of_folder(device_folder(device) + ".."));
  if (const auto loop = as_loop_device(device)) {
    const dev_t backing = device_at(loop->backing_path);
    const auto below = disks_below(backing != 0 ? backing : device_under(loop->backing_path));
    return below.empty() ? std::vector<uint64_t>{device} : below;
  }
  std::vector<uint64_t> disks;
  for (const auto& part : entries_of_folder(device_folder(device) + "slaves")) {
    const auto below = disks_below(device_of_folder(part));
    disks.insert(disks.end(), below.begin(), below.end());
  }
  return disks.empty() ? std::vector<uint64_t>{device} : disks;
}

std::optional<Partition> as_partition(dev_t device) {
  const auto number = static_cast<int>(number_attribute(device, "partition"));
  if (number == 0) return std::nullopt;
  // sysfs counts in units of 512 bytes, whatever the device's sector.
  return Partition{.device = device,
                   .number = number,
                   .path = node_of_device(device),
                   .bytes = {number_attribute(device, "start") * kSectorBytes,
                             number_attribute(device, "size") * kSectorBytes},
                   .disk_path = node_of_device(device_of_folder(device_folder(device) + ".."))};
}

std::vector<Partition> partitions_of(dev_t disk) {
  std::vector<Partition> partitions;
  for (const auto& entry : entries_of_folder(device_folder(disk))) {
    if (const auto partition = as_partition(device_of_folder(entry)))
      partitions.push_back(*partition);
  }
  return partitions;
}

bool LoopDevice::is_backed_by(const struct stat& file) const {
  // What is cached will do, and does not wait for a FUSE or NFS server that has stalled.
  struct statx known {};
  if (statx(AT_FDCWD, backing_path.c_str(), AT_STATX_DONT_SYNC, STATX_TYPE | STATX_INO, &known) ==
      0) {
    struct stat backing {};
    backing.st_mode = known.stx_mode;
    backing.st_ino = known.stx_ino;
    backing.st_dev = makedev(known.stx_dev_major, known.stx_dev_minor);
    backing.st_rdev = makedev(known.stx_rdev_major, known.stx_rdev_minor);
    return is_same_image(backing, file);
  }
  // The name is that of a deleted link, or of another mount namespace. Only root can ask further.
  const UniqueFd fd(open(path.c_str(), O_RDONLY | O_CLOEXEC));
  loop_info64 status{};
  return fd && ioctl(fd.get(), LOOP_GET_STATUS64, &status) == 0 &&
         status.lo_device == file.st_dev && status.lo_inode == file.st_ino;
}

std::optional<LoopDevice> as_loop_device(dev_t device) {
  const std::string backing = device_attribute(device, "loop/backing_file");
  if (backing.empty()) return std::nullopt;
  const uint64_t limit = number_attribute(device, "loop/sizelimit");
  return LoopDevice{.device = device,
                    .path = node_of_device(device),
                    .backing_path = backing,
                    .bytes = {number_attribute(device, "loop/offset"), limit != 0 ? limit : kPiB},
                    .read_only = number_attribute(device, "ro") != 0};
}

std::vector<LoopDevice> loop_devices() {
  std::vector<LoopDevice> loops;
  for (const auto& entry : entries_of_folder("/sys/block")) {
    if (!entry.filename().string().starts_with("loop")) continue;
    if (const auto loop = as_loop_device(device_of_folder(entry))) loops.push_back(*loop);
  }
  return loops;
}

bool is_swap_file(const struct stat& file) {
  return std::ranges::any_of(swap_paths(), [&](const std::string& path) {
    struct stat swap {};
    return stat(path.c_str(), &swap) == 0 && is_same_image(swap, file);
  });
}

std::vector<std::string> mount_points_of(const std::string& device, const std::string& process) {
  const std::vector<dev_t> devices = with_its_partitions(device);
  const auto is_ours = [&](dev_t found) {
    return found != 0 && std::ranges::count(devices, found) > 0;
  };
  std::vector<std::string> points;
  for (const Mount& mount : mounts_of(process)) {
    // The name still tells once the node has gone, as that of a dead ublk server does.
    if (is_ours(mount.device) || mount.source == device || mount.source.starts_with(device + "p") ||
        (mount.source.starts_with("/dev/") && is_ours(device_at(mount.source)))) {
      points.insert(points.begin(), mount.point);
    }
  }
  return points;
}

std::vector<std::string> devices_built_on(const std::string& device) {
  std::vector<std::string> nodes;
  for (const dev_t part : with_its_partitions(device)) {
    for (const auto& entry : entries_of_folder(device_folder(part) + "holders")) {
      const dev_t holder = device_of_folder(entry);
      const std::string name = device_attribute(holder, "dm/name");
      nodes.push_back(name.empty() ? node_of_device(holder) : "/dev/mapper/" + name);
    }
  }
  return nodes;
}

}  // namespace lull
