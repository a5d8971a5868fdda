#include "host/output/output_file.h"

#include <fcntl.h>
#include <linux/major.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>

#include <nlohmann/json.hpp>
#include <thread>

#include "common/bytes.h"
#include "common/error.h"
#include "common/system/files.h"
#include "common/time.h"
#include "storage/file/claim/kernel_devices.h"

namespace lull {
namespace {

// How much of each end of a file is looked at. The statistics, some 2 KiB, fit whole.
constexpr uint64_t kOutputSampleBytes = 64 * kKiB;
// A lull that has just been killed holds its locks a moment longer.
constexpr Duration kOutputLockPatience = 1s;
constexpr Duration kOutputLockRetryGap = 20ms;

constexpr std::string_view kPageOpening =
    "<!DOCTYPE html>\n<html lang=en>\n<meta charset=utf-8>\n"
    "<meta name=viewport content=\"width=device-width\">\n<title>";

std::string sample_at(int fd, uint64_t offset) {
  std::string sample(kOutputSampleBytes, '\0');
  const ssize_t got = pread(fd, sample.data(), sample.size(), static_cast<off_t>(offset));
  sample.resize(std::max<ssize_t>(got, 0));
  return sample;
}

bool is_earlier_output(int fd, uint64_t size, OutputKind kind) {
  const std::string head = sample_at(fd, 0);
  // An image may start with a copy of an output, but is unlikely to end in text as well.
  const std::string tail = sample_at(fd, size - std::min(size, kOutputSampleBytes));
  if (tail.find('\0') != tail.npos) return false;
  if (kind == OutputKind::kPage) return head.starts_with(kPageOpening);
  if (kind == OutputKind::kTrace) {
    // The time tells a recording from a trace that someone wrote with the same columns.
    const size_t end = head.find('\n');
    const std::string_view header = std::string_view(head).substr(0, end);
    return end != head.npos &&
           (header == kTraceColumns ||
            header == kTraceColumns.substr(0, kTraceColumns.rfind(','))) &&
           (end + 1 == head.size() || head.compare(end + 1, 9, "0.000000,") == 0);
  }
  const auto json = nlohmann::json::parse(head, nullptr, false);
  return size == head.size() && json.contains("version") && json.contains("policy") &&
         json.contains("cache") && json.contains("storage");
}

const char* earlier_output_name(OutputKind kind) {
  return kind == OutputKind::kPage    ? "a page that lull made"
         : kind == OutputKind::kTrace ? "a trace that lull recorded"
                                      : "lull's statistics";
}

// The loop driver takes no lock on its file.
std::string loop_device_on(int fd) {
  struct stat file {};
  if (fstat(fd, &file) != 0) return {};
  for (const LoopDevice& loop : loop_devices()) {
    if (loop.is_backed_by(file)) return loop.path;
  }
  return {};
}

// The two families of locks do not see each other. A filesystem that has neither passes.
bool lock_against_all(int fd) {
  if (flock(fd, LOCK_EX | LOCK_NB) != 0 && errno == EWOULDBLOCK) return false;
  struct flock other {};
  other.l_type = F_WRLCK;
  // Over NFS a flock() is such a lock too, but one's own is never reported.
  return fcntl(fd, F_OFD_GETLK, &other) != 0 || other.l_type == F_UNLCK;
}

// Leaves the file locked.
void claim_output_file(int fd, const std::string& path, OutputKind kind) {
  const auto is_replaceable = [&] {
    struct stat status {};
    return fstat(fd, &status) == 0 && S_ISREG(status.st_mode) &&
           (status.st_size == 0 || is_earlier_output(fd, status.st_size, kind));
  };
  for (Duration waited{}; !lock_against_all(fd); waited += kOutputLockRetryGap) {
    if (waited >= kOutputLockPatience || !is_replaceable())
      throw Error(path + " is in use by another program or disk");
    std::this_thread::sleep_for(kOutputLockRetryGap);
  }
  if (const std::string device = loop_device_on(fd); !device.empty())
    throw Error(path + " is in use by " + device);
  if (!is_replaceable()) {
    throw Error(path + " holds something other than " + earlier_output_name(kind) +
                "; remove it, or name another file");
  }
}

// The descriptor of standard output or error, if that is this file, or -1.
int standard_stream_at(const struct stat& file) {
  for (const int fd : {STDOUT_FILENO, STDERR_FILENO}) {
    struct stat stream {};
    if (fstat(fd, &stream) == 0 && stream.st_dev == file.st_dev && stream.st_ino == file.st_ino)
      return fd;
  }
  return -1;
}

// Tapes, raw flash and the like are character devices too, and even opening one may act on it.
bool stores_nothing(dev_t device) {
  const unsigned family = major(device);
  const bool is_terminal = family == TTY_MAJOR || family == TTYAUX_MAJOR ||
                           (family >= UNIX98_PTY_SLAVE_MAJOR &&
                            family < UNIX98_PTY_SLAVE_MAJOR + UNIX98_PTY_MAJOR_COUNT);
  const dev_t null = makedev(MEM_MAJOR, 3);
  const dev_t zero = makedev(MEM_MAJOR, 5);
  const dev_t full = makedev(MEM_MAJOR, 7);
  return is_terminal || device == null || device == zero || device == full;
}

enum class OutputPlace { kNothingYet, kFile, kStream, kStandardStream };

OutputPlace classify_output(const std::string& path, struct stat& status) {
  if (stat(path.c_str(), &status) != 0) {
    if (errno != ENOENT) throw_errno("cannot write " + path);
    return OutputPlace::kNothingYet;
  }
  if (S_ISDIR(status.st_mode)) throw Error(path + " is a directory");
  if (S_ISBLK(status.st_mode)) throw Error(path + " is a block device");
  if (S_ISFIFO(status.st_mode) || (S_ISCHR(status.st_mode) && stores_nothing(status.st_rdev)))
    return OutputPlace::kStream;
  if (standard_stream_at(status) >= 0) return OutputPlace::kStandardStream;
  if (S_ISREG(status.st_mode)) return OutputPlace::kFile;
  throw Error(path + (S_ISSOCK(status.st_mode) ? " is a socket" : " is a device"));
}

}  // namespace

void check_output(const std::string& key, const std::string& path, OutputKind kind) {
  try {
    if (path.empty()) throw Error("give a path");
    struct stat status {};
    const OutputPlace place = classify_output(path, status);
    if (place != OutputPlace::kStandardStream) check_writable(path);
    if (place == OutputPlace::kFile) claim_output_file(open_for_reading(path).get(), path, kind);
  } catch (const Error& error) {
    throw UsageError(key + ": " + error.what());
  }
}

UniqueFd open_output(const std::string& path, OutputKind kind) {
  struct stat status {};
  const OutputPlace place = classify_output(path, status);
  const bool is_file = place == OutputPlace::kNothingYet || place == OutputPlace::kFile;
  const int access = is_file ? O_RDWR | O_CREAT : O_WRONLY;
  UniqueFd fd(place == OutputPlace::kStandardStream
                  ? fcntl(standard_stream_at(status), F_DUPFD_CLOEXEC, 0)
                  : open(path.c_str(), access | O_NOCTTY | O_CLOEXEC, 0666));
  if (!fd) throw_errno("cannot write " + path);
  if (is_file) {
    // On the descriptor, so that the file which is emptied is the one that was checked.
    claim_output_file(fd.get(), path, kind);
    if (ftruncate(fd.get(), 0) != 0) throw_errno("cannot write " + path);
  }
  return fd;
}

void write_output(const std::string& path, OutputKind kind, std::string_view contents) {
  const UniqueFd fd = open_output(path, kind);
  if (!write_all(fd.get(), contents)) throw_errno("cannot write " + path);
}

}  // namespace lull
