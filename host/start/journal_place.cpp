#include "host/start/journal_place.h"

#include <fcntl.h>
#include <linux/fs.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/statvfs.h>

#include <filesystem>

#include "common/system/files.h"
#include "common/system/mapping.h"
#include "host/recovery/advice.h"
#include "journal/identity/mark.h"
#include "storage/file/file_storage.h"
#include "storage/file/signature.h"
#include "text/units.h"

namespace lull {
namespace {

using journal_format::kBlock;
using journal_format::kLogStart;

// A disk writes less than this too quickly for anyone to wonder.
constexpr uint64_t kWorthProgress = 64 * kMiB;
constexpr Duration kBetweenProgress = 2s;

// Btrfs overwrites a file in place only with this attribute, which only an empty file takes.
bool lacks_no_copy_flag(int fd, int& flags) {
  return ioctl(fd, FS_IOC_GETFLAGS, &flags) == 0 && (flags & FS_NOCOW_FL) == 0;
}

// Returns 0 or an errno value.
int size_empty_file(int fd, uint64_t bytes) {
  if (int flags = 0; lacks_no_copy_flag(fd, flags)) {
    flags |= FS_NOCOW_FL;
    ioctl(fd, FS_IOC_SETFLAGS, &flags);  // Other filesystems refuse it.
  }
  return ftruncate(fd, static_cast<off_t>(bytes)) == 0 && fsync(fd) == 0 ? 0 : errno;
}

[[noreturn]] void cannot_allocate(const std::string& path, uint64_t bytes, int error) {
  throw Error(
      fmt::format("cannot allocate {} for {}: {}; make room, or choose a smaller journal-size",
                  format_size(bytes), path, errno_text(error)));
}

[[noreturn]] void refuse_as_journal(const std::string& path, const std::string& contents) {
  throw Error(path + " is not a lull journal, and holds " + contents +
              "; check the path, which for a new journal is one without a file");
}

// An allocation that fails halfway would leave the filesystem full.
void check_room(int fd, const std::string& path, uint64_t bytes) {
  struct stat file {};
  struct statvfs filesystem {};
  if (fstat(fd, &file) != 0 || fstatvfs(fd, &filesystem) != 0 || filesystem.f_blocks == 0) return;
  const uint64_t free =
      (geteuid() == 0 ? filesystem.f_bfree : filesystem.f_bavail) * filesystem.f_frsize;
  if (bytes > free + file.st_blocks * kSectorBytes) cannot_allocate(path, bytes, ENOSPC);
}

void create_journal_file(const std::string& path, uint64_t bytes) {
  const UniqueFd fd(open(path.c_str(), O_WRONLY | O_CREAT | O_CLOEXEC, 0600));
  if (!fd) throw_errno("cannot create " + path);
  check_room(fd.get(), path, bytes);
  if (const int error = size_empty_file(fd.get(), bytes)) cannot_allocate(path, bytes, error);
  sync_folder_of(path);
}

// Space that is allocated but was never written counts as a hole too.
std::vector<ByteRange> holes_of(BlockingIo& log) {
  const uint64_t size = round_down(log.info().size, kBlock);
  std::vector<ByteRange> holes;
  for (uint64_t at = 0; at < size;) {
    const std::vector<Extent> map = log.map({at, size - at});
    if (map.empty()) break;
    for (const Extent& extent : map) {
      const uint64_t from = round_up(extent.offset, kBlock);
      const uint64_t to = round_down(extent.offset + extent.length, kBlock);
      if (extent.hole && to > from) holes.push_back({from, to - from});
    }
    at = round_up(map.back().offset + map.back().length, kBlock);
  }
  return holes;
}

void fill_with_zeroes(BlockingIo& log, const std::vector<ByteRange>& ranges) {
  uint64_t total = 0;
  for (const ByteRange range : ranges) total += range.length;
  const Mapping zeroes(4 * kMiB);
  uint64_t done = 0;
  TimePoint next_word;
  const auto say = [&] {
    if (total < kWorthProgress) return;
    log::progress(fmt::format("preparing the journal {}: {} of {} written", log.info().name,
                              format_size(done), format_size(total)));
  };
  for (const ByteRange range : ranges) {
    for (uint64_t at = range.offset; at < range.end(); at += zeroes.size()) {
      if (const TimePoint now = std::chrono::steady_clock::now(); now >= next_word) {
        next_word = now + kBetweenProgress;
        say();
      }
      const ByteRange piece = intersection(range, {at, zeroes.size()});
      log.write(piece, zeroes.data());
      done += piece.length;
    }
  }
  log.flush();
  say();
}

}  // namespace

bool journal_is_to_be_made(const std::string& path) {
  std::error_code ignored;
  return !std::filesystem::exists(path, ignored) || std::filesystem::file_size(path, ignored) == 0;
}

std::unique_ptr<Storage> open_journal_storage(RealLoop& loop, const Settings& settings) {
  if (journal_is_to_be_made(settings.journal) && !settings.read_only)
    create_journal_file(settings.journal, round_down(settings.new_journal_bytes(), kBlock));
  auto log = open_file_storage(loop, settings.journal, {settings.read_only, settings.direct});
  if (log->info().read_only && !settings.read_only) throw Error(settings.journal + " is read-only");
  return log;
}

void check_is_nothing_else(const JournalReader& journal, const StorageInfo& log) {
  if (journal.header() && !journal.copies().lone) return;
  // An image can be all zeroes for as long as its own journal has all of its data.
  if (const JournalMark mark(log.identity, journal_format::identity_hash(log.identity));
      mark.pairing() != 0) {
    throw Error(fmt::format(
        "{} is no journal, but storage that waits for its journal {}. Give each its place, or "
        "run:\n  {}",
        log.name, mark.journal(), replay_command({.file = log.name, .journal = mark.journal()})));
  }
  std::string found;
  try {
    found = signature(log.name);
  } catch (const Error&) {
    // A bad sector is no sign of another use, but a new journal has to be sure.
    if (journal.copies().blank && std::filesystem::is_block_file(log.name)) throw;
  }
  if (!found.empty()) refuse_as_journal(log.name, found);
}

void check_holds_nothing(const std::string& path, BlockingIo& log, bool starts_blank) {
  if (!starts_blank) refuse_as_journal(path, "other data");
  // A device is too large to read, and its user has zeroed its start on purpose.
  if (std::filesystem::is_block_file(path)) return;
  const Mapping buffer(kMiB);
  const StorageInfo& info = log.info();
  for (uint64_t at = kLogStart; at < info.size;) {
    const std::vector<Extent> map = log.map({at, std::min(info.size - at, kGiB)});
    const uint64_t hole = !map.empty() && map[0].zero ? round_down(map[0].length, kMiB) : 0;
    const uint64_t length = hole > 0 ? hole : std::min(kMiB, info.size - at);
    if (hole == 0) {
      log.read({at, length}, buffer.data());
      if (!journal_format::is_zero({buffer.data(), length})) refuse_as_journal(path, "other data");
    }
    at += length;
  }
}

void reserve_journal(const std::string& path, BlockingIo& log) {
  if (std::filesystem::is_block_file(path)) return;
  const uint64_t bytes = log.info().size;
  const UniqueFd fd(open(path.c_str(), O_WRONLY | O_CLOEXEC));
  if (!fd) throw_errno("cannot open " + path);
  check_room(fd.get(), path, bytes);
  if (int flags = 0; log.info().filesystem == "btrfs" && lacks_no_copy_flag(fd.get(), flags)) {
    const int error = ftruncate(fd.get(), 0) == 0 ? size_empty_file(fd.get(), bytes) : errno;
    if (error != 0) cannot_allocate(path, bytes, error);
  }
  if (log.info().copies_on_write) return;

  // Cached pages would hide that space was never written.
  posix_fadvise(fd.get(), 0, 0, POSIX_FADV_DONTNEED);
  const std::vector<ByteRange> holes = holes_of(log);
  // In one piece, if it can be. XFS also parts it from a copy that shares its blocks.
  const auto length = static_cast<off_t>(bytes);
  if (fallocate(fd.get(), FALLOC_FL_UNSHARE_RANGE, 0, length) != 0 && !holes.empty() &&
      fallocate(fd.get(), 0, 0, length) != 0 && (errno == ENOSPC || errno == EDQUOT)) {
    cannot_allocate(path, bytes, errno);
  }
  struct stat file {};
  // Some filesystems have holes, but do not show where.
  const bool hides_holes = holes.empty() && fstat(fd.get(), &file) == 0 &&
                           static_cast<uint64_t>(file.st_blocks) * kSectorBytes < bytes / 2;
  if (hides_holes)
    return fill_with_zeroes(log, {{kLogStart, journal_format::log_bytes_for(bytes)}});
  if (!holes.empty()) fill_with_zeroes(log, holes);
}

std::string warning_about_journal(const StorageInfo& log, bool shares_disk) {
  if (!log.lasts) {
    return fmt::format(
        "the journal {} is in memory, so a reboot or a power cut loses what was flushed to it; put "
        "it on a disk",
        log.name);
  }
  std::string text;
  if (shares_disk && (log.copies_on_write || log.filesystem == "btrfs"))
    text = "each commit also commits that filesystem, so on the storage's own disk it will not pay";
  if (log.copies_on_write) {
    text +=
        fmt::format("{}its space cannot be reserved, so flushes fail when that filesystem is full",
                    text.empty() ? "" : ", and ");
  }
  return text.empty() ? text
                      : fmt::format("the journal {} is on {}: {}; use a partition, ext4 or XFS",
                                    log.name, log.filesystem, text);
}

}  // namespace lull
