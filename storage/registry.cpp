#include "storage/registry.h"

#include <fmt/core.h>

#include <array>
#include <vector>

#include "common/error.h"
#include "storage/file/file_storage.h"
#include "storage/memory_storage.h"
#include "storage/nbd/nbd_storage.h"
#include "text/text.h"

namespace lull {
namespace {

// Memory stays last: it is what remains when no other is named.
constexpr auto kStorages = std::to_array<StorageEntry>({
    {"file", "file=PATH", &Settings::file, open_file_setting},
    {"uri", "uri=URI", &Settings::uri, open_uri_setting, check_uri_setting},
    {"size", "size=SIZE for memory", nullptr,
     [](RealLoop& loop, const Settings& settings) -> std::unique_ptr<Storage> {
       return std::make_unique<MemoryStorage>(loop, settings.size.value());
     }},
});

bool is_named(const StorageEntry& entry, const Settings& settings) {
  return entry.persistent() && !(settings.*entry.place).empty();
}

// `field` of each kind but memory.
std::vector<std::string> of_persistent_storages(const char* StorageEntry::*field) {
  std::vector<std::string> words;
  for (const StorageEntry& entry : kStorages) {
    if (entry.persistent()) words.emplace_back(entry.*field);
  }
  return words;
}

}  // namespace

std::span<const StorageEntry> all_storages() {
  return kStorages;
}

const StorageEntry& find_storage(const Settings& settings) {
  const StorageEntry* found = &kStorages.back();
  for (const StorageEntry& entry : kStorages) {
    if (is_named(entry, settings)) found = &entry;
  }
  return *found;
}

void check_storage_settings(const Settings& settings) {
  const StorageEntry& chosen = find_storage(settings);
  for (const StorageEntry& other : kStorages) {
    if (&other != &chosen && is_named(other, settings))
      throw UsageError(fmt::format("{} and {}: give one of them, not both", other.key, chosen.key));
  }
  if (chosen.check != nullptr) chosen.check(settings);
  if (chosen.persistent()) return;
  if (!settings.size) {
    throw UsageError(fmt::format("no storage: give {}, or {}",
                                 join(of_persistent_storages(&StorageEntry::usage), ", "),
                                 chosen.usage));
  }
  if (!settings.journal.empty()) {
    throw UsageError("journal: it cannot make a disk in memory durable; give " +
                     join(of_persistent_storages(&StorageEntry::key), " or "));
  }
}

}  // namespace lull
