#include "storage/file/claim/image_locks.h"

#include <fcntl.h>
#include <linux/magic.h>
#include <sys/file.h>
#include <sys/statfs.h>

#include <cerrno>
#include <cstdint>
#include <vector>

#include "storage/file/claim/kernel_devices.h"

namespace lull {
namespace {

// As in QEMU's block/file-posix.c: a program holds a shared lock on byte 100 + P for each
// permission P that it uses, and on byte 200 + P for each that it denies to others. Then it looks
// for the opposite bytes of other programs.
enum QemuPermission : uint8_t { kQemuRead = 0, kQemuWrite = 1, kQemuResize = 3 };
constexpr off_t kFirstUsesByte = 100;
constexpr off_t kFirstDeniesByte = 200;
constexpr off_t kHeldForReadersByte = 300;  // The first that is clear of QEMU's.

struct QemuTerms {
  std::vector<QemuPermission> uses;
  std::vector<QemuPermission> denies;
};

QemuTerms qemu_terms(ImageUse use) {
  // A writer denies reading too: the image lacks what is still in its cache.
  if (use == ImageUse::kWrite)
    return {{kQemuRead, kQemuWrite}, {kQemuRead, kQemuWrite, kQemuResize}};
  if (use == ImageUse::kRead) return {{kQemuRead}, {kQemuWrite, kQemuResize}};
  return {{}, {kQemuWrite, kQemuResize}};
}

void set_byte_lock(int fd, off_t byte, short type) {
  struct flock lock = {.l_type = type, .l_whence = SEEK_SET, .l_start = byte, .l_len = 1};
  fcntl(fd, F_OFD_SETLK, &lock);
}

bool is_byte_locked_by_another(int fd, off_t byte) {
  struct flock lock = {.l_type = F_WRLCK, .l_whence = SEEK_SET, .l_start = byte, .l_len = 1};
  if (fcntl(fd, F_OFD_GETLK, &lock) != 0) return false;
  // Over NFS and SMB, another reader's flock() shows as a shared lock on the whole file.
  return lock.l_type == F_WRLCK || (lock.l_type == F_RDLCK && lock.l_len != 0);
}

// SMB enforces byte locks, even against their holder's writes. There flock() is a lock on all
// bytes, which QEMU sees.
bool enforces_byte_locks(int fd) {
  struct statfs filesystem {};
  if (fstatfs(fd, &filesystem) != 0) return false;
  const auto type = static_cast<uint32_t>(filesystem.f_type);
  return type == CIFS_SUPER_MAGIC || type == SMB2_SUPER_MAGIC;
}

void set_qemu_locks(int fd, const QemuTerms& terms, short type) {
  if (enforces_byte_locks(fd)) return;
  for (const QemuPermission each : terms.uses) set_byte_lock(fd, kFirstUsesByte + each, type);
  for (const QemuPermission each : terms.denies) set_byte_lock(fd, kFirstDeniesByte + each, type);
}

bool meets_qemu_locks(int fd, const QemuTerms& terms) {
  bool met = false;
  for (const QemuPermission each : terms.uses)
    met |= is_byte_locked_by_another(fd, kFirstDeniesByte + each);
  for (const QemuPermission each : terms.denies)
    met |= is_byte_locked_by_another(fd, kFirstUsesByte + each);
  return met;
}

bool is_whole_disk(int fd) {
  struct stat status {};
  return fstat(fd, &status) == 0 && S_ISBLK(status.st_mode) && !as_partition(status.st_rdev);
}

}  // namespace

std::string try_lock_image(int fd, ImageUse use) {
  if (flock(fd, (use == ImageUse::kWrite ? LOCK_EX : LOCK_SH) | LOCK_NB) != 0 &&
      errno == EWOULDBLOCK) {
    return "another lull or another program has locked it";
  }
  // A lasting lock on a whole disk tells udev and the tools that edit partitions to wait. O_EXCL
  // keeps writers off it without that.
  if (use == ImageUse::kPart || is_whole_disk(fd)) flock(fd, LOCK_UN);
  const QemuTerms terms = qemu_terms(use);
  set_qemu_locks(fd, terms, F_RDLCK);
  if (!meets_qemu_locks(fd, terms)) return {};
  set_qemu_locks(fd, terms, F_UNLCK);
  flock(fd, LOCK_UN);
  return "QEMU, one of its tools or another lull has locked it";
}

void mark_held_for_readers(int fd) {
  set_byte_lock(fd, kHeldForReadersByte, F_RDLCK);
}

bool is_held_for_readers(int fd) {
  return is_byte_locked_by_another(fd, kHeldForReadersByte);
}

}  // namespace lull
