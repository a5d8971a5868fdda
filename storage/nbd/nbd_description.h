#pragma once

#include "storage/nbd/connection/nbd_connection.h"
#include "storage/storage.h"

namespace lull {

// What a server's export is, as a storage, apart from its identity. Throws Error.
StorageInfo describe_export(NbdConnection& connection, const std::string& name, bool read_only,
                            bool probe_zeroing);

// What a server that has come back can no longer do, as the end of a sentence, or nothing.
std::string lost_abilities(const StorageInfo& promised, const NbdExport& offer);

}  // namespace lull
