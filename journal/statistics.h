#pragma once

#include <cstdint>

namespace lull {

// The journal's part of the statistics, which docs/commands.md defines.
struct JournalStatistics {
  uint64_t size_bytes = 0;  // 0 without a journal.
  uint64_t used_bytes = 0;
  uint64_t commits = 0;
  uint64_t errors = 0;
  bool shares_disk = false;
  uint64_t logged_bytes = 0;
  uint64_t bypassed_bytes = 0;
  uint64_t held_bytes = 0;
  uint64_t index_bytes = 0;
  // The writes that are in no commit yet. It is reported as the disk's `unsafe_bytes`.
  uint64_t uncommitted_bytes = 0;
};

}  // namespace lull
