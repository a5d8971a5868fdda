#pragma once

#include <gtest/gtest.h>

#include "common/log.h"
#include "tests/support/rig.h"

// The engine with a journal, in both placements.
namespace lull::test {

inline constexpr uint64_t kPage = 4096;

inline Rig own_disk(std::vector<std::string> words = {}) {
  log::set_level(log::Level::kOff);
  words.insert(words.begin(), {"journal=log", "journal-size=64M", "cache-size=1M", "max-age=10m"});
  return Rig(words);
}

inline Rig shared_disk(std::vector<std::string> words = {}) {
  words.insert(words.begin(), {"journal-shares-disk=on", "cache-size=16M"});
  return own_disk(words);
}

// Pages that lie apart, in no order, each with its own contents.
inline ByteRange scattered(uint64_t number) {
  return {number * 7919 % 65536 * 2 * kPage, kPage};
}

inline void write_pages(Rig& rig, uint64_t pages) {
  for (uint64_t i = 0; i < pages; ++i) ASSERT_EQ(rig.write(scattered(i), 1 + i % 250), 0);
}

}  // namespace lull::test
