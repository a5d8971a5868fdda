#pragma once

#include <memory>
#include <span>
#include <string>

#include "common/loop/real_loop.h"
#include "settings/settings.h"
#include "storage/storage.h"

namespace lull {

// A kind of storage, and the setting that chooses it.
struct StorageEntry {
  const char* key;
  const char* usage;  // For the message that asks for a storage.
  // The field of that setting, which says where the data rests. Null for memory.
  std::string Settings::*place;
  // Throws Error.
  std::unique_ptr<Storage> (*open)(RealLoop& loop, const Settings& settings);
  // Refuses settings that do not suit this kind, without opening anything. Throws UsageError.
  void (*check)(const Settings& settings) = nullptr;

  // Whether its data outlives the process.
  bool persistent() const { return place != nullptr; }
  std::string place_in(const Settings& settings) const {
    return persistent() ? settings.*place : "memory";
  }
};

std::span<const StorageEntry> all_storages();

// The kind whose setting is given, or memory if none is.
const StorageEntry& find_storage(const Settings& settings);

// Throws UsageError, naming the keys, unless the settings name exactly one storage and suit it.
void check_storage_settings(const Settings& settings);

}  // namespace lull
