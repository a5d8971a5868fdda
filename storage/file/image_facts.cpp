#include "storage/file/image_facts.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <linux/fs.h>
#include <sys/ioctl.h>

#include <array>
#include <filesystem>

#include "common/error.h"
#include "common/system/unique_fd.h"
#include "storage/file/claim/kernel_devices.h"
#include "storage/file/claim/mounts.h"

namespace lull {
namespace {

// The largest logical sector that nbd, ublk and loop devices take on every machine. It also suits
// O_DIRECT wherever the kernel does not say what would.
constexpr uint32_t kLargestSectorBytes = 4096;

// Btrfs is not among them, since it can be told to overwrite a file in place.
constexpr auto kCopyingFilesystems = std::to_array<std::string_view>({"bcachefs", "nilfs2", "zfs"});

// What a device calls itself stays the same when its path changes. Empty if it has no such name.
std::string device_serial(dev_t device) {
  const std::string start = device_attribute(device, "start");
  const std::string disk = start.empty() ? "" : "../";
  for (const char* name : {"dm/uuid", "wwid", "device/wwid", "serial", "loop/backing_file"}) {
    const std::string serial = device_attribute(device, disk + name);
    if (!serial.empty()) return fmt::format("{}+{}", serial, start);
  }
  return {};
}

void describe_device(int fd, dev_t device, StorageInfo& info) {
  int sector = 0;
  unsigned short rotational = 0;
  if (ioctl(fd, BLKGETSIZE64, &info.size) != 0 || ioctl(fd, BLKSSZGET, &sector) != 0)
    throw_errno("cannot find the size of " + info.name);
  // Such a disk takes writes only in order, and would refuse those that lull had acknowledged.
  if (!info.read_only && device_attribute(device, "queue/zoned") == "host-managed") {
    throw Error(info.name +
                " is a host-managed zoned disk, which cannot be written at any place. Put dm-zoned "
                "on it, or an image on a filesystem for zoned disks, or give read-only=on");
  }
  ioctl(fd, BLKROTATIONAL, &rotational);
  info.block_size = sector;
  info.sector_size = std::min(info.block_size, kLargestSectorBytes);
  // A loop device counts a part of a sector at its end, which nothing can reach.
  info.size = round_down(info.size, info.block_size);
  info.rotational = rotational != 0;
  // A device that takes a command to zero may still write each sector, as WRITE SAME does.
  info.fast_zero = false;
  info.can_discard = !info.read_only && queue_attribute(device, "discard_max_bytes") > 0;
  info.disks = disks_below(device);
  const std::string serial = device_serial(device);
  info.identity =
      "device " + (serial.empty() ? std::filesystem::canonical(info.name).string() : serial);
}

// Only trying tells: ext2 passes for ext4, and NFS, FUSE and overlays depend on what is behind.
bool can_punch_holes(int fd, const std::filesystem::path& path, const struct stat& status) {
  const auto punch = [](int file, off_t offset) {
    return fallocate(file, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, offset, 1) == 0;
  };
  // A nameless file beside the image leaves the image's times alone.
  const UniqueFd trial(open(path.parent_path().c_str(), O_TMPFILE | O_RDWR | O_CLOEXEC, 0600));
  struct stat beside {};
  if (trial && fstat(trial.get(), &beside) == 0 && beside.st_dev == status.st_dev)
    return punch(trial.get(), 0);
  const bool punched = punch(fd, status.st_size);
  const std::array<timespec, 2> times{{{.tv_nsec = UTIME_OMIT}, status.st_mtim}};
  if (punched) futimens(fd, times.data());
  return punched;
}

void describe_file(int fd, const struct stat& status, StorageInfo& info) {
  const auto path = std::filesystem::canonical(info.name);
  const dev_t device = device_under(path);
  info.size = status.st_size;
  info.rotational = queue_attribute(device, "rotational") != 0;
  info.fast_zero = info.can_discard =
      !info.read_only && info.size > 0 && can_punch_holes(fd, path, status);
  info.disks = disks_below(device);
  info.filesystem = mount_under(path).value_or(Mount()).type;
  info.copies_on_write = std::ranges::count(kCopyingFilesystems, info.filesystem) > 0;
  info.identity = "file " + path.string();
}

// NFS and FUSE keep a deleted file that is still open under a hidden name.
bool is_kept_only_while_open(int fd) {
  std::error_code gone;
  const std::string name =
      std::filesystem::read_symlink(fmt::format("/proc/self/fd/{}", fd), gone).filename();
  return name.starts_with(".nfs") || name.starts_with(".fuse_hidden");
}

}  // namespace

bool is_write_protected(int fd) {
  int read_only = 0;
  return ioctl(fd, BLKROGET, &read_only) == 0 && read_only != 0;
}

uint32_t direct_io_unit(int fd) {
  struct statx status {};
  if (statx(fd, "", AT_EMPTY_PATH, STATX_TYPE | STATX_DIOALIGN, &status) != 0)
    return kLargestSectorBytes;
  if (int sector = 0; S_ISBLK(status.stx_mode) && ioctl(fd, BLKSSZGET, &sector) == 0) return sector;
  const bool told = (status.stx_mask & STATX_DIOALIGN) != 0 && status.stx_dio_offset_align != 0;
  return told ? std::max(status.stx_dio_offset_align, kSectorBytes) : kLargestSectorBytes;
}

StorageInfo describe_image(int fd, const std::string& path, bool read_only) {
  struct stat status {};
  if (fstat(fd, &status) != 0) throw_errno(path);
  StorageInfo info{.read_only = read_only, .name = path};
  if (S_ISBLK(status.st_mode)) {
    describe_device(fd, status.st_rdev, info);
  } else {
    describe_file(fd, status, info);
  }
  info.lasts = std::ranges::none_of(info.disks, is_memory);
  if (info.size == 0)
    throw Error(path + " is empty, and a start never changes the size of an image");
  if (info.size > kPiB) throw Error(path + " is larger than 1 PiB");
  return info;
}

std::string image_loss(int fd, const std::string& path) {
  // Asking for no times, and for no fresh answer, spares a network filesystem a round trip.
  constexpr unsigned kMask = STATX_INO | STATX_NLINK;
  struct statx ours {};
  struct statx named {};
  if (statx(fd, "", AT_EMPTY_PATH | AT_STATX_DONT_SYNC, kMask, &ours) != 0) return {};
  if (statx(AT_FDCWD, path.c_str(), AT_STATX_DONT_SYNC, kMask, &named) == 0) {
    const bool same = named.stx_ino == ours.stx_ino && named.stx_dev_major == ours.stx_dev_major &&
                      named.stx_dev_minor == ours.stx_dev_minor;
    return same ? "" : path + " has been replaced by another file, which gets none of the writes";
  }
  if (ours.stx_nlink > 0 && !is_kept_only_while_open(fd)) return {};
  return path + " has been deleted, and its data goes when lull stops";
}

}  // namespace lull
