#pragma once

#include <cstdint>

namespace lull {

// The journal's part of the statistics, which docs/commands.md defines.
struct JournalStatistics {
  uint64_t size_bytes = 0;  // 0 without a journal.
  uint64_t used_bytes = 0;
  uint64_t commits = 0;
  uint64_t errors = 0;
};

}  // namespace lull
