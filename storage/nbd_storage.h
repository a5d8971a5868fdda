#pragma once

#include <memory>

#include "common/real_loop.h"
#include "storage/storage.h"

namespace lull {

// An NBD server, through libnbd. When the connection breaks it reconnects, with back-off, and
// sends its requests again; those that wait for longer than `patience` fail. Throws Error.
std::unique_ptr<Storage> open_nbd_storage(RealLoop& loop, const std::string& uri, bool read_only,
                                          Duration patience = 5s);

}  // namespace lull
