#pragma once

#include <cstdint>

namespace lull {

// What a zeroed range asks of the storage.
enum class Zeroing : uint8_t {
  kKeepSpace,  // It must read as zero, and stay allocated.
  kFreeSpace,  // It must read as zero.
  kDiscard,    // A trim on storage that cannot zero cheaply: a hint, after which any contents do.
};

}  // namespace lull
