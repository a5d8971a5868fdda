#include "storage/file/image_file.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <linux/fs.h>
#include <sys/ioctl.h>
#include <sys/resource.h>
#include <sys/stat.h>

#include <array>
#include <filesystem>

#include "common/error.h"
#include "common/log.h"
#include "common/system/files.h"
#include "common/system/mapping.h"
#include "storage/file/container_format.h"
#include "storage/file/image_facts.h"
#include "text/units.h"

namespace lull {
namespace {

bool means_unsupported(int error) {
  return error == EOPNOTSUPP || error == EINVAL || error == ENODEV || error == ENOSYS;
}

}  // namespace

ImageFile::ImageFile(const std::string& path, const Options& options) {
  Options granted = options;
  granted.read_only = open_buffered(path, options);
  open_for_io(path, granted);
  if (options.lock) claim_.emplace(fd_.get(), path, granted.read_only);
  if (options.refuse_containers) refuse_container_format(buffered_.get(), path);
  info_ = describe_image(fd_.get(), path, granted.read_only);
  if (direct_) info_.block_size = direct_io_unit(fd_.get());
  real_path_ = std::filesystem::canonical(path);
  if (info_.read_only && !options.read_only)
    log::warn("{} is write-protected, so it is read-only", path);
  // What an earlier server wrote is read as if it were durable, so it has to be.
  if (options.lock && !info_.read_only && fdatasync(fd_.get()) != 0)
    log::warn("cannot flush {}: {}", path, errno_text(errno));
}

bool ImageFile::open_buffered(const std::string& path, const Options& options) {
  struct stat status {};
  if (stat(path.c_str(), &status) != 0) {
    if (errno == ENOENT && options.may_be_created && !options.create_size && !options.read_only &&
        !path.starts_with("/dev/")) {
      throw Error("cannot open " + path + ": " + errno_text(ENOENT) +
                  ". To create an image there, add its size, such as size=10G");
    }
    if (errno != ENOENT || !options.create_size || options.read_only)
      throw_errno("cannot open " + path);
    create(path, *options.create_size);
    return false;
  }
  if (S_ISDIR(status.st_mode)) throw Error(path + " is a directory");
  device_ = S_ISBLK(status.st_mode);
  if (!device_ && !S_ISREG(status.st_mode))
    throw Error(path + " is neither a file nor a block device");
  bool read_only = options.read_only;
  if (!read_only && !device_) {
    buffered_.reset(open(path.c_str(), O_RDWR | O_CLOEXEC));
    if (buffered_) return false;
    if (errno != EROFS) throw_errno("cannot open " + path);
    read_only = true;
  }
  buffered_.reset(open(path.c_str(), O_RDONLY | O_CLOEXEC));
  if (!buffered_) throw_errno("cannot open " + path);
  return read_only || is_write_protected(buffered_.get());
}

void ImageFile::create(const std::string& path, uint64_t size) {
  buffered_.reset(open(path.c_str(), O_RDWR | O_CLOEXEC | O_CREAT | O_EXCL, 0666));
  if (!buffered_) throw_errno("cannot open " + path);
  if (ftruncate(buffered_.get(), static_cast<off_t>(size)) != 0 || fsync(buffered_.get()) != 0) {
    const int error = errno;
    unlink(path.c_str());
    throw Error(fmt::format("cannot create {} with {} bytes: {}", path, size, errno_text(error)));
  }
  sync_folder_of(path);
}

void ImageFile::open_for_io(const std::string& path, const Options& options) {
  // The path may lead to another file by now.
  std::string same = fmt::format("/proc/self/fd/{}", buffered_.get());
  if (access(same.c_str(), F_OK) != 0) same = path;
  const auto reopen = [&](int flags) {
    flags |= (options.read_only ? O_RDONLY : O_RDWR) | O_CLOEXEC;
    fd_.reset();
    fd_ = device_ && options.lock ? open_device_exclusively(same, flags, path)
                                  : UniqueFd(open(same.c_str(), flags));
    if (!fd_ && errno != EINVAL) throw_errno("cannot open " + path);
    return static_cast<bool>(fd_);
  };
  if (options.direct != DirectMode::kOff) {
    if (reopen(O_DIRECT)) {
      // Some filesystems take the flag and refuse the reads. A bad first sector is no refusal.
      const uint32_t unit = direct_io_unit(fd_.get());
      const Mapping probe(64 * kKiB);
      direct_ = unit <= probe.size() &&
                (pread(fd_.get(), probe.data(), unit, 0) >= 0 || (device_ && errno != EINVAL));
      if (direct_) return;
    }
    if (options.direct == DirectMode::kOn)
      throw_errno("direct=on, but " + path + " refuses O_DIRECT");
    log::info("{} refuses O_DIRECT, so it is used through the page cache", path);
  }
  if (device_) {
    reopen(0);
  } else {
    fd_.reset(fcntl(buffered_.get(), F_DUPFD_CLOEXEC, 0));
  }
  if (!fd_) throw_errno("cannot open " + path);
}

std::string ImageFile::loss() const {
  return device_ || info_.read_only ? "" : image_loss(fd_.get(), real_path_);
}

uint64_t ImageFile::extend(std::optional<uint64_t> bytes) const {
  const std::string& name = info_.name;
  if (const std::string lost = loss(); !lost.empty()) throw Error(lost);
  const off_t end = lseek(buffered_.get(), 0, SEEK_END);
  if (end < 0) throw_errno("cannot find the size of " + name);
  const auto present = static_cast<uint64_t>(end);
  const uint64_t wanted = bytes.value_or(std::clamp(present, info_.size, kPiB));
  if (present < info_.size) throw Error(name + " has been made smaller while it was in use");
  if (wanted > present && (device_ || info_.read_only)) {
    throw UsageError(
        fmt::format("size: {} has only {}, and {}", name, format_size(present),
                    device_ ? "lull cannot grow a device; grow it first" : "is read-only"));
  }
  if (device_ || info_.read_only || wanted == info_.size) return wanted;
  // Beyond this limit, the kernel would end the process with a signal.
  rlimit limit{};
  errno = EFBIG;
  if (wanted > present && ((getrlimit(RLIMIT_FSIZE, &limit) == 0 && wanted > limit.rlim_cur) ||
                           ftruncate(buffered_.get(), static_cast<off_t>(wanted)) != 0)) {
    throw UsageError(fmt::format("size: {} cannot grow to {}: {}", name, format_size(wanted),
                                 errno_text(errno)));
  }
  // A descriptor of its own, since a sync on another would use up an error that a flush has to
  // hear.
  const UniqueFd own(
      open(fmt::format("/proc/self/fd/{}", buffered_.get()).c_str(), O_RDONLY | O_CLOEXEC));
  if (!own || fsync(own.get()) != 0)
    throw_errno("cannot make the new size of " + name + " durable");
  return wanted;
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
    case IoOp::kDiscard:
      return discard(request);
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

int ImageFile::allocate(int mode, const IoRequest& request) const {
  while (fallocate(fd_.get(), mode | FALLOC_FL_KEEP_SIZE, static_cast<off_t>(request.offset),
                   static_cast<off_t>(request.length)) != 0) {
    if (errno != EINTR) return errno;
  }
  return 0;
}

int ImageFile::zero(const IoRequest& request) const {
  if (request.may_trim && allocate(FALLOC_FL_PUNCH_HOLE, request) == 0) return 0;
  int error = allocate(FALLOC_FL_ZERO_RANGE, request);
  if (!means_unsupported(error)) return error;
  if (!info_.fast_zero) return write_zeroes(request);
  // The caller counts on this being quick, at any length: a failure is better than hours of
  // writing. tmpfs, for one, has holes but no call to zero a range.
  error = allocate(FALLOC_FL_PUNCH_HOLE, request);
  if (error != 0 || request.may_trim) return error;
  error = allocate(0, request);
  return means_unsupported(error) ? 0 : error;
}

int ImageFile::write_zeroes(const IoRequest& request) const {
  static const Mapping zeroes(kMiB);
  for (uint64_t done = 0; done < request.length; done += zeroes.size()) {
    const uint64_t bytes = std::min<uint64_t>(zeroes.size(), request.length - done);
    if (const int error = transfer(IoOp::kWrite, request.offset + done, bytes, zeroes.data()))
      return error;
  }
  return 0;
}

int ImageFile::discard(const IoRequest& request) const {
  std::array<uint64_t, 2> range{request.offset, request.length};
  const int error = !device_ ? allocate(FALLOC_FL_PUNCH_HOLE, request)
                    : ioctl(fd_.get(), BLKDISCARD, range.data()) == 0 ? 0
                                                                      : errno;
  // It is a hint. A device may decline a range below its granularity, and a USB bridge may offer
  // discards and then reject the command, which is EREMOTEIO.
  return means_unsupported(error) || error == EREMOTEIO ? 0 : error;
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
