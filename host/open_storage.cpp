#include "host/open_storage.h"

#include <fcntl.h>

#include <filesystem>

#include "common/files.h"
#include "storage/file_storage.h"
#include "storage/memory_storage.h"
#include "storage/nbd_storage.h"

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

std::unique_ptr<Storage> open_storage(RealLoop& loop, const Settings& settings, bool use_ring) {
  if (!settings.uri.empty())
    return under_key("uri",
                     [&] { return open_nbd_storage(loop, settings.uri, settings.read_only); });
  if (settings.file.empty()) return std::make_unique<MemoryStorage>(loop, settings.size.value());
  return under_key("file", [&] {
    return open_file_storage(loop, settings.file,
                             {settings.read_only, settings.direct, settings.size}, use_ring);
  });
}

std::unique_ptr<Storage> open_journal_storage(RealLoop& loop, const Settings& settings,
                                              bool use_ring) {
  namespace fs = std::filesystem;
  return under_key("journal", [&] {
    std::error_code ignored;
    const bool fresh =
        !fs::exists(settings.journal, ignored) || fs::file_size(settings.journal, ignored) == 0;
    if (fresh && !settings.read_only)
      create_journal_file(settings.journal, round_down(settings.journal_size, 4096));
    return open_file_storage(loop, settings.journal, {settings.read_only, settings.direct},
                             use_ring);
  });
}

}  // namespace lull
