#pragma once

#include "settings/settings.h"
#include "storage/blocking_io.h"

namespace lull {

// The logical sector that a device on this storage shows: `sector-size` if that is given, else the
// one that the storage's contents were made for, else the storage's own. It reads a few places of
// the storage, unless that is memory or an NBD server with sectors of 512 bytes, and takes what it
// cannot read for blank. A journal must have been replayed.
uint32_t choose_sector_size(BlockingIo& storage, const Settings& settings);

}  // namespace lull
