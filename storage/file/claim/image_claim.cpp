#include "storage/file/claim/image_claim.h"

#include <fcntl.h>
#include <fmt/core.h>

#include <filesystem>
#include <thread>

#include "common/error.h"
#include "common/time.h"
#include "storage/file/claim/image_locks.h"
#include "storage/file/claim/kernel_devices.h"
#include "text/text.h"

namespace lull {
namespace {

// A killed server, udev and a loop device just unmounted all let go well within this time.
constexpr Duration kHandOverTime = 1s;
constexpr Duration kHandOverPoll = 20ms;

// Repeats `attempt`, which returns what is in its way, until nothing is or the time is up.
template <typename Attempt>
std::string await_hand_over(Attempt attempt) {
  for (Duration waited{};; waited += kHandOverPoll) {
    std::string obstacle = attempt();
    if (obstacle.empty() || waited >= kHandOverTime) return obstacle;
    std::this_thread::sleep_for(kHandOverPoll);
  }
}

std::string mounted_on(const std::string& device) {
  const auto points = mount_points_of(device);
  return points.empty() ? "" : "mounted on " + join(points, ", ");
}

}  // namespace

UniqueFd open_device_exclusively(const std::string& path, int flags, const std::string& name) {
  const bool reader = (flags & O_ACCMODE) == O_RDONLY;
  UniqueFd fd;
  int error = 0;
  const std::string obstacle = await_hand_over([&]() -> std::string {
    fd.reset(open(path.c_str(), flags | O_EXCL));
    error = fd ? 0 : errno;
    if (fd && reader) mark_held_for_readers(fd.get());
    if (error != EBUSY) return {};
    if (reader) fd.reset(open(path.c_str(), flags));
    return fd && is_held_for_readers(fd.get()) ? "" : "busy";
  });
  if (!obstacle.empty()) {
    const std::string mounted = mounted_on(name);
    throw Error(fmt::format(
        "{} is in use: {}", name,
        !mounted.empty() ? "it is " + mounted + "; unmount it first"
                         : "it is mounted, or held by swap, RAID, LVM, another lull or the like"));
  }
  errno = error;
  return fd;
}

ImageClaim::ImageClaim(int fd, const std::string& path, bool read_only)
    : path_(path), fd_(fd), read_only_(read_only), image_{.path = path} {
  if (fstat(fd, &image_.status) != 0) throw_errno(path);
  claim(fd, image_);
}

void ImageClaim::claim(int fd, Layer layer) {
  if (fstat(fd, &layer.status) != 0) throw_errno(layer.path);
  const ImageUse use = !layer.whole() ? ImageUse::kPart
                       : read_only_   ? ImageUse::kRead
                                      : ImageUse::kWrite;
  const std::string obstacle = await_hand_over([&] {
    const std::string user = kernel_user(layer);
    return user.empty() ? try_lock_image(fd, use) : user;
  });
  if (!obstacle.empty()) refuse(layer, obstacle);
  if (!S_ISBLK(layer.status.st_mode)) return;
  if (layer.whole()) check_partitions(layer);
  claim_beneath(layer);
}

void ImageClaim::claim_beneath(const Layer& layer) {
  const auto placed_in = [&](ByteRange window) {
    return intersection(window, {window.offset + layer.bytes.offset, layer.bytes.length});
  };
  Layer next;
  if (const auto partition = as_partition(layer.status.st_rdev)) {
    next = {.path = partition->disk_path, .bytes = placed_in(partition->bytes)};
  } else if (const auto loop = as_loop_device(layer.status.st_rdev)) {
    next = {.path = loop->backing_path, .bytes = placed_in(loop->bytes), .own_loop = loop->device};
  } else {
    return;
  }
  constexpr int kFlags = O_RDONLY | O_CLOEXEC | O_NONBLOCK;
  UniqueFd fd = next.whole() && device_at(next.path) != 0
                    ? open_device_exclusively(next.path, kFlags, next.path)
                    : UniqueFd(open(next.path.c_str(), kFlags));
  // It has been deleted, or is not this user's to open.
  if (!fd) return;
  beneath_.push_back(std::move(fd));
  claim(beneath_.back().get(), next);
}

// They are not kept open, which would stop the kernel from reading a new partition table.
void ImageClaim::check_partitions(const Layer& disk) const {
  for (const Partition& partition : partitions_of(disk.status.st_rdev)) {
    Layer layer{.path = partition.path};
    const UniqueFd fd(open(layer.path.c_str(), O_RDONLY | O_CLOEXEC));
    if (!fd || fstat(fd.get(), &layer.status) != 0) continue;
    std::string user = kernel_user(layer);
    if (user.empty())
      user = try_lock_image(fd.get(), read_only_ ? ImageUse::kRead : ImageUse::kWrite);
    if (!user.empty()) refuse(layer, user);
  }
}

std::string ImageClaim::kernel_user(const Layer& layer, const std::string& only_name) const {
  for (const LoopDevice& loop : loop_devices()) {
    if (loop.device == layer.own_loop || (loop.read_only && read_only_) ||
        !loop.bytes.overlaps(layer.bytes) ||
        (!only_name.empty() && std::filesystem::path(loop.backing_path).filename() != only_name) ||
        !loop.is_backed_by(layer.status)) {
      continue;
    }
    const std::string mounted = mounted_on(loop.path);
    if (!mounted.empty()) return fmt::format("it is {} through {}; unmount it", mounted, loop.path);
    return fmt::format("it backs the loop device {0}; release that with losetup -d {0}", loop.path);
  }
  return only_name.empty() && is_swap_file(layer.status) ? "it is swap; release it with swapoff"
                                                         : "";
}

void ImageClaim::refuse(const Layer& layer, const std::string& reason) const {
  if (layer.path == path_) throw Error(fmt::format("{} is in use: {}", path_, reason));
  throw Error(
      fmt::format("{} shares its data with {}, which is in use: {}", path_, layer.path, reason));
}

std::string ImageClaim::intruder() const {
  std::error_code gone;
  const auto now = std::filesystem::read_symlink(fmt::format("/proc/self/fd/{}", fd_), gone);
  const std::string user = gone ? "" : kernel_user(image_, now.filename());
  return user.empty() ? user : fmt::format("{} has a second user: {}", path_, user);
}

}  // namespace lull
