#include "storage/image_file.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <linux/fs.h>
#include <linux/magic.h>
#include <sys/file.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/statfs.h>
#include <sys/sysmacros.h>

#include <array>
#include <filesystem>

#include "common/error.h"
#include "common/files.h"
#include "common/log.h"
#include "common/mapping.h"
#include "common/text.h"

namespace lull {
namespace {

// What a device calls itself stays the same when its path changes. Empty if it has no such name.
std::string device_serial(dev_t device) {
  const std::string folder = fmt::format("/sys/dev/block/{}:{}/", major(device), minor(device));
  const std::string start(trim(read_small_file(folder + "start")));
  const std::string disk = folder + (start.empty() ? "" : "../");
  for (const char* name : {"dm/uuid", "wwid", "device/wwid", "serial", "loop/backing_file"}) {
    const std::string serial(trim(read_small_file(disk + name)));
    if (!serial.empty()) return fmt::format("{}+{}", serial, start);
  }
  return {};
}

}  // namespace

ImageFile::ImageFile(const std::string& path, const Options& options) {
  open_file(path, options);
  describe(path);
  info_.read_only = options.read_only;
  go_direct(path, options);
  if (options.lock) claim(path);
}

// Takes over from any earlier server. The lock is on the descriptor that does the I/O, so it lasts
// until the last write of one that was killed has landed.
void ImageFile::claim(const std::string& path) const {
  const int lock = (info_.read_only ? LOCK_SH : LOCK_EX) | LOCK_NB;
  for (int tries = 0; flock(fd_.get(), lock) != 0 && errno == EWOULDBLOCK; ++tries) {
    if (tries == 50)
      throw Error(path + " is in use: another lull or another program has locked it");
    usleep(20'000);
  }
  // What that server wrote is read as if it were durable, so it has to be.
  if (!info_.read_only && fdatasync(fd_.get()) != 0)
    log::warn("cannot flush {}: {}", path, errno_text(errno));
}

void ImageFile::open_file(const std::string& path, const Options& options) {
  struct stat status {};
  const bool create = stat(path.c_str(), &status) != 0;
  if (create && (errno != ENOENT || !options.create_size || options.read_only)) {
    throw_errno("cannot open " + path);
  }
  if (S_ISDIR(status.st_mode)) throw Error(path + " is a directory");
  device_ = S_ISBLK(status.st_mode);
  if (!create && !device_ && !S_ISREG(status.st_mode)) {
    throw Error(path + " is neither a file nor a block device");
  }
  // On a device, O_EXCL fails while it is mounted, and keeps it from being mounted.
  const int flags = create ? O_CREAT | O_EXCL : device_ && options.lock ? O_EXCL : 0;
  buffered_.reset(
      open(path.c_str(), (options.read_only ? O_RDONLY : O_RDWR) | O_CLOEXEC | flags, 0666));
  if (!buffered_ && errno == EBUSY) throw Error(path + " is mounted or in use");
  if (!buffered_) throw_errno("cannot open " + path);
  if (!create) return;
  if (ftruncate(buffered_.get(), static_cast<off_t>(*options.create_size)) != 0 ||
      fsync(buffered_.get()) != 0) {
    const int error = errno;
    unlink(path.c_str());
    throw Error(fmt::format("cannot create {} with {} bytes: {}", path, *options.create_size,
                            errno_text(error)));
  }
  sync_folder_of(path);
}

void ImageFile::describe(const std::string& path) {
  struct stat status {};
  if (fstat(buffered_.get(), &status) != 0) throw_errno(path);
  info_.name = path;
  info_.size = status.st_size;
  if (device_) {
    int block = 0;
    unsigned short rotational = 0;
    if (ioctl(buffered_.get(), BLKGETSIZE64, &info_.size) != 0 ||
        ioctl(buffered_.get(), BLKSSZGET, &block) != 0) {
      throw_errno("cannot find the size of " + path);
    }
    ioctl(buffered_.get(), BLKROTATIONAL, &rotational);
    info_.block_size = block;
    info_.rotational = rotational != 0;
    info_.fast_zero = false;
    const std::string serial = device_serial(status.st_rdev);
    info_.identity =
        "device " + (serial.empty() ? std::filesystem::canonical(path).string() : serial);
  } else {
    // Asking by making a hole would touch the image.
    struct statfs filesystem {};
    constexpr std::array<uint32_t, 7> kWithHoles = {
        EXT4_SUPER_MAGIC, XFS_SUPER_MAGIC,       BTRFS_SUPER_MAGIC, TMPFS_MAGIC,
        F2FS_SUPER_MAGIC, OVERLAYFS_SUPER_MAGIC, 0x2fc12fc1 /* ZFS */};
    info_.fast_zero = fstatfs(buffered_.get(), &filesystem) == 0 &&
                      std::ranges::count(kWithHoles, static_cast<uint32_t>(filesystem.f_type)) > 0;
    info_.identity = "file " + std::filesystem::canonical(path).string();
  }
  if (info_.size == 0) throw Error(path + " is empty, and an existing image is never resized");
  if (info_.size > kPiB) throw Error(path + " is larger than 1 PiB");
}

void ImageFile::go_direct(const std::string& path, const Options& options) {
  if (options.direct != DirectMode::kOff) {
    const std::string same = fmt::format("/proc/self/fd/{}", buffered_.get());
    const int flags = (options.read_only ? O_RDONLY : O_RDWR) | O_CLOEXEC | O_DIRECT;
    fd_.reset(open(access(same.c_str(), F_OK) == 0 ? same.c_str() : path.c_str(), flags));
    // A read of a hole may pass with any alignment, so the kernel's own word comes first.
    struct statx extra {};
    const bool told = fd_ && statx(fd_.get(), "", AT_EMPTY_PATH, STATX_DIOALIGN, &extra) == 0 &&
                      (extra.stx_mask & STATX_DIOALIGN) != 0 && extra.stx_dio_offset_align != 0;
    const uint32_t block = device_ ? info_.block_size : told ? extra.stx_dio_offset_align : 4096;
    const Mapping probe(64 * kKiB);
    direct_ = fd_ && block <= probe.size() && pread(fd_.get(), probe.data(), block, 0) >= 0;
    if (direct_) {
      info_.block_size = std::max(block, kSectorBytes);
      return;
    }
    if (options.direct == DirectMode::kOn)
      throw_errno("direct=on, but " + path + " refuses O_DIRECT");
    log::info("{} refuses O_DIRECT, so it is used through the page cache", path);
  }
  fd_.reset(fcntl(buffered_.get(), F_DUPFD_CLOEXEC, 0));
  if (!fd_) throw_errno(path);
}

bool ImageFile::is_plain(const IoRequest& request) const {
  if (request.op == IoOp::kRead || request.op == IoOp::kWrite) {
    return !direct_ || request.length % info_.block_size == 0;
  }
  return request.op == IoOp::kFlush;
}

int ImageFile::perform(const IoRequest& request, uint64_t done) const {
  switch (request.op) {
    case IoOp::kFlush:
      return fdatasync(fd_.get()) == 0 ? 0 : flush_error(errno);
    case IoOp::kZero:
      return zero(request);
    case IoOp::kExtents:
      return map(request);
    default:
      return transfer(request.op, request.offset + done, request.length - done,
                      request.data + done);
  }
}

int ImageFile::transfer(IoOp op, uint64_t offset, uint64_t length, std::byte* data) const {
  while (length > 0) {
    const uint64_t whole =
        offset % info_.block_size == 0 ? round_down(length, info_.block_size) : 0;
    const int fd = whole > 0 ? fd_.get() : buffered_.get();
    const uint64_t bytes = whole > 0 ? whole : length;
    const auto at = static_cast<off_t>(offset);
    const ssize_t moved =
        op == IoOp::kRead ? pread(fd, data, bytes, at) : pwrite(fd, data, bytes, at);
    if (moved < 0 && errno == EINTR) continue;
    if (moved <= 0) return moved < 0 ? errno : EIO;
    offset += moved;
    data += moved;
    length -= moved;
  }
  return 0;
}

int ImageFile::zero(const IoRequest& request) const {
  const auto offset = static_cast<off_t>(request.offset);
  const auto length = static_cast<off_t>(request.length);
  const auto punch = [&] {
    return fallocate(fd_.get(), FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, offset, length) == 0;
  };
  if (request.may_trim && punch()) return 0;
  if (fallocate(fd_.get(), FALLOC_FL_ZERO_RANGE | FALLOC_FL_KEEP_SIZE, offset, length) == 0)
    return 0;
  if (errno != EOPNOTSUPP && errno != EINVAL && errno != ENODEV && errno != ENOSYS) return errno;
  if (!device_ && punch() && fallocate(fd_.get(), FALLOC_FL_KEEP_SIZE, offset, length) == 0)
    return 0;

  static const Mapping zeroes(kMiB);
  for (uint64_t done = 0; done < request.length; done += zeroes.size()) {
    const uint64_t bytes = std::min<uint64_t>(zeroes.size(), request.length - done);
    if (const int error = transfer(IoOp::kWrite, request.offset + done, bytes, zeroes.data()))
      return error;
  }
  return 0;
}

int ImageFile::map(const IoRequest& request) const {
  const uint64_t end = request.offset + request.length;
  for (uint64_t at = request.offset; at < end && request.extents->size() < 1024;) {
    const auto here = static_cast<off_t>(at);
    const off_t data = device_ ? here : lseek(buffered_.get(), here, SEEK_DATA);
    const bool hole = data > here || (data < 0 && errno == ENXIO);
    const off_t next = hole ? data : device_ ? -1 : lseek(buffered_.get(), here, SEEK_HOLE);
    const uint64_t stop = next > here ? std::min<uint64_t>(next, end) : end;
    request.extents->push_back({at, stop - at, hole, hole});
    at = stop;
  }
  return 0;
}

}  // namespace lull
