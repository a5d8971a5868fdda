#include "host/start/open_storage.h"

#include <fcntl.h>

#include <filesystem>

#include "common/system/files.h"
#include "common/system/mapping.h"
#include "storage/file/file_storage.h"
#include "storage/file/signature.h"
#include "storage/registry.h"

namespace lull {
namespace {

void create_journal_file(const std::string& path, uint64_t size) {
  const UniqueFd fd(open(path.c_str(), O_WRONLY | O_CREAT | O_CLOEXEC, 0600));
  if (!fd) throw_errno("cannot create " + path);
  if (const int error = posix_fallocate(fd.get(), 0, static_cast<off_t>(size));
      error != 0 || fsync(fd.get()) != 0) {
    const int cause = error != 0 ? error : errno;
    unlink(path.c_str());
    throw Error("cannot allocate journal-size for " + path + ": " + errno_text(cause));
  }
  sync_folder_of(path);
}

}  // namespace

std::unique_ptr<Storage> open_storage(RealLoop& loop, const Settings& settings) {
  const StorageEntry& entry = find_storage(settings);
  return under_key(entry.key, [&] { return entry.open(loop, settings); });
}

bool journal_is_to_be_made(const std::string& path) {
  std::error_code ignored;
  return !std::filesystem::exists(path, ignored) || std::filesystem::file_size(path, ignored) == 0;
}

std::unique_ptr<Storage> open_journal_storage(RealLoop& loop, const Settings& settings) {
  if (journal_is_to_be_made(settings.journal) && !settings.read_only)
    create_journal_file(settings.journal, round_down(settings.journal_size, 4096));
  auto log = open_file_storage(loop, settings.journal, {settings.read_only, settings.direct});
  if (log->info().read_only && !settings.read_only) throw Error(settings.journal + " is read-only");
  return log;
}

void check_holds_nothing(const std::string& path, BlockingIo& log) {
  // A device is too large to read, and its user has zeroed its start on purpose.
  if (std::filesystem::is_block_file(path)) {
    const std::string found = signature(path);
    if (!found.empty()) throw Error(path + " is not a lull journal, and holds " + found);
    return;
  }
  const Mapping buffer(kMiB);
  const StorageInfo& info = log.info();
  for (uint64_t at = 0; at < info.size;) {
    const std::vector<Extent> map = log.map({at, std::min(info.size - at, kGiB)});
    const uint64_t hole = !map.empty() && map[0].zero ? round_down(map[0].length, kMiB) : 0;
    const uint64_t length = hole > 0 ? hole : std::min(kMiB, info.size - at);
    if (hole == 0) {
      log.read({at, length}, buffer.data());
      if (std::any_of(buffer.data(), buffer.data() + length,
                      [](std::byte b) { return b != std::byte{}; })) {
        throw Error(path + " is not a lull journal, and holds other data");
      }
    }
    at += length;
  }
}

}  // namespace lull
