#pragma once

#include <string>

#include "storage/storage.h"

// The one place that asks a file or block device what it is.
namespace lull {

// Whether this is a block device that refuses writes. Opening it for writing may still succeed.
bool is_write_protected(int fd);

// The unit to which O_DIRECT requests on `fd` must be aligned.
uint32_t direct_io_unit(int fd);

// All of StorageInfo, with the block size that holds without O_DIRECT. Changes no byte of the
// image. Throws Error if it is empty, too large, or cannot be written at any place.
StorageInfo describe_image(int fd, const std::string& path, bool read_only);

// Why the file that was opened at `path` will not be found again, or nothing.
std::string image_loss(int fd, const std::string& path);

}  // namespace lull
