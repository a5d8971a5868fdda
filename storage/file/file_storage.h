#pragma once

#include <memory>

#include "common/loop/real_loop.h"
#include "settings/settings.h"
#include "storage/file/image_file.h"

namespace lull {

// A file or block device. Reads, writes and flushes go through io_uring; the rest, and everything
// where io_uring is refused or `use_ring` is false, goes to a pool of threads. Throws Error.
std::unique_ptr<Storage> open_file_storage(RealLoop& loop, const std::string& path,
                                           const ImageFile::Options& options, bool use_ring = true);

// The storage that the setting `file` names. Throws Error.
std::unique_ptr<Storage> open_file_setting(RealLoop& loop, const Settings& settings);

}  // namespace lull
