#include "host/start/open_storage.h"

#include "storage/registry.h"

namespace lull {

std::unique_ptr<Storage> open_storage(RealLoop& loop, const Settings& settings) {
  const StorageEntry& entry = find_storage(settings);
  return under_key(entry.key, [&] { return entry.open(loop, settings); });
}

}  // namespace lull
