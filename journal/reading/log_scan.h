#pragma once

#include <functional>
#include <optional>
#include <vector>

#include "journal/reading/log_window.h"

namespace lull {

// An entry, and where its data is.
struct LogEntry : journal_format::Entry {
  uint64_t position = 0;
  uint32_t checksum = 0;
};

struct RecordEnd {
  uint64_t entries;  // Up to here.
  uint64_t position;
  uint64_t link;
};

// All that is good in a log, in order, and all that is not.
struct LogScan {
  std::vector<LogEntry> entries;
  std::vector<RecordEnd> records;

  // Positions that were committed, or that may have been and cannot be read. Nothing tells what
  // their records wrote.
  std::vector<ByteRange> gaps;
  // Indexes that had lost a sector, which their parity has restored.
  uint64_t mended = 0;
  // Something follows the last good record that nothing shows to be committed. A power cut leaves
  // that, but so does damage to the last commit. `dropped` is what it wrote, as far as that is
  // known.
  bool ragged_end = false;
  std::vector<ByteRange> dropped;
  int read_error = 0;  // Of an index that is lost.
};

// Reads the indexes, and the data only of records that may have been torn. Without `linked`, the
// header's tail need not be where a record starts.
LogScan scan_log(LogWindow& window, const journal_format::Header& header, bool linked);

// Nothing if it is damaged or cannot be read.
std::optional<std::span<const std::byte>> read_data(LogWindow& window, const LogEntry& entry,
                                                    bool in_order);

struct FoundIndex {
  journal_format::Record head;
  std::optional<journal_format::IndexTrailer> trailer;

  // Each run counts its positions from 0.
  std::pair<uint64_t, uint64_t> order() const {
    return {trailer ? trailer->sequence : 0, head.position};
  }
};
// Reads a whole log, and gives the latest index that is `wanted`.
std::optional<FoundIndex> latest_index(LogWindow& window, uint64_t log_bytes,
                                       const std::function<bool(const FoundIndex&)>& wanted);

}  // namespace lull
