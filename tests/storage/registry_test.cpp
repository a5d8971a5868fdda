#include "storage/registry.h"

#include <gtest/gtest.h>

#include "common/error.h"

namespace lull::test {
namespace {

std::string storage_refusal(const Settings& settings) {
  try {
    check_storage_settings(settings);
    return "";
  } catch (const UsageError& error) {
    return error.what();
  }
}

TEST(StorageRegistry, EachKindIsChosenByItsOwnSetting) {
  for (const StorageEntry& entry : all_storages()) {
    Settings settings;
    apply_setting(settings, entry.key, "1M");
    EXPECT_EQ(&find_storage(settings), &entry) << entry.key;
    EXPECT_EQ(storage_refusal(settings), "");
  }
}

TEST(StorageRegistry, ExactlyOneStorageMustBeNamed) {
  EXPECT_EQ(storage_refusal({}), "no storage: give file=PATH, uri=URI, or size=SIZE for memory");
  EXPECT_EQ(storage_refusal({.file = "a", .uri = "b"}), "file and uri: give one of them, not both");
}

TEST(StorageRegistry, ASizeGoesWithAFileButNotWithAServer) {
  EXPECT_EQ(storage_refusal({.file = "a", .size = kMiB}), "");
  EXPECT_EQ(storage_refusal({.uri = "b", .size = kMiB}),
            "size: with uri, the server decides the size");
}

TEST(StorageRegistry, MemoryTakesNoJournal) {
  EXPECT_EQ(storage_refusal({.size = kMiB, .journal = "j"}),
            "journal: it cannot make a disk in memory durable; give file or uri");
}

}  // namespace
}  // namespace lull::test
