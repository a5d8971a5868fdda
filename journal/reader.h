#pragma once

#include <optional>
#include <vector>

#include "journal/reading/header_copies.h"
#include "journal/reading/log_scan.h"

namespace lull {

// Reads all that can be had of a journal, however damaged it is, and changes nothing. Throws as
// read_header_copies() does.
class JournalReader {
 public:
  struct Contents {
    uint64_t records = 0;
    uint64_t writes = 0;
    uint64_t zeroes = 0;
    uint64_t written_bytes = 0;
    uint64_t end = 0;  // The position after the last record.
  };

  // Reads the header.
  explicit JournalReader(BlockingIo& log);

  const std::string& name() const { return log_.info().name; }
  const HeaderCopies& copies() const { return copies_; }
  const std::optional<journal_format::Header>& header() const { return copies_.header; }
  const std::optional<journal_format::Witnesses>& witnesses() const { return copies_.witnesses; }
  bool in_use() const { return header() && header()->in_use != 0; }

  // Whether no copy of the header can be relied on. Before version 3 a lone one may be the older,
  // whose tail lies before entries that newer data has bypassed.
  bool header_in_doubt() const;
  // For such a journal: reads the whole log, and makes a header from the records of this pairing.
  // False if there are none.
  bool rebuild_header(uint64_t pairing, const StorageInfo& storage);
  bool header_is_rebuilt() const { return rebuilt_; }
  bool is_cut_short() const {
    return header() && journal_format::kLogStart + header()->log_bytes > log_.info().size;
  }
  // Whether it is or was a journal. Without a header, that takes a read of all of it.
  bool is_journal();

  // Finds the records. The result is kept.
  const Contents& scan();
  // These follow a scan.
  const LogScan& found() const { return found_; }
  const std::vector<LogEntry>& entries() const { return found_.entries; }
  const std::vector<RecordEnd>& records() const { return found_.records; }
  // Whether a replay may leave out committed data without knowing its place, or put old over new.
  bool is_damaged() const {
    return in_use() && (header_in_doubt() || is_cut_short() || !found_.gaps.empty());
  }

  // Nothing if it is damaged or cannot be read. It lasts until the next call. `in_order` says that
  // the data of the following entries will be wanted too.
  std::optional<std::span<const std::byte>> data(const LogEntry& entry, bool in_order = false) {
    return read_data(*window_, entry, in_order);
  }
  // The errno value of the last read that has failed since the last call, or 0.
  int take_read_error() { return window_->take_error(); }

 private:
  void look_for_later_run();
  void pass_overwritten_part(const journal_format::Record& latest);

  BlockingIo& log_;
  HeaderCopies copies_;
  std::optional<LogWindow> window_;
  bool rebuilt_ = false;
  bool linked_ = true;
  std::optional<Contents> contents_;
  LogScan found_;
};

}  // namespace lull
