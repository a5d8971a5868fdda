#pragma once

#include <optional>
#include <utility>
#include <vector>

#include "common/system/mapping.h"
#include "journal/format.h"
#include "storage/blocking_io.h"

namespace lull {

// A journal that is damaged in a part that is known to have been committed.
class DamagedJournal : public Error {
 public:
  using Error::Error;
};

// An entry, and where its data is.
struct LogEntry : journal_format::Entry {
  uint64_t position = 0;
  uint32_t checksum = 0;
};

// Reads a journal and changes nothing. Throws DamagedJournal, or Error for a file that is no
// journal, is of a newer version or cannot be read.
class JournalReader {
 public:
  struct Contents {
    uint64_t records = 0;
    uint64_t writes = 0;
    uint64_t zeroes = 0;
    uint64_t written_bytes = 0;
    uint64_t end = 0;  // The position after the last record.
  };
  struct RecordEnd {
    uint64_t entries;  // Up to here.
    uint64_t position;
    uint64_t link;
  };

  // Whether it starts as a journal does, however damaged it is.
  static bool is_journal(BlockingIo& log);

  // Reads the header.
  explicit JournalReader(BlockingIo& log);

  // The newer valid copy. Nothing if the journal starts with zeroes, as a new one does.
  const std::optional<journal_format::Header>& header() const { return header_; }
  // Nothing in version 1, or if a power cut has torn them.
  const std::optional<journal_format::Witnesses>& witnesses() const { return witnesses_; }

  // Finds the records up to the first bad one. It reads their indexes, and the data only of those
  // that may have been torn. The result is kept.
  const Contents& scan();
  // The same, and makes sure that the bad one was not committed.
  const Contents& check();
  // These follow a scan.
  const std::vector<LogEntry>& entries() const { return entries_; }
  const std::vector<RecordEnd>& records() const { return records_; }

  // Nothing if it is damaged or cannot be read. It lasts until the next call. `in_order` says that
  // the data of the following entries will be wanted too.
  std::optional<std::span<const std::byte>> data(const LogEntry& entry, bool in_order = false);
  // The errno value of the last read that has failed since the last call, or 0.
  int take_read_error() { return std::exchange(read_error_, 0); }

 private:
  void read_header();
  const std::byte* try_window(uint64_t position, uint64_t bytes, uint64_t read_ahead);
  const std::byte* window(uint64_t position, uint64_t bytes, uint64_t read_ahead);
  std::optional<journal_format::Record> record_at(uint64_t position, uint64_t read_ahead);
  void scan_records();
  void drop_torn_records(uint64_t committed);
  std::optional<uint64_t> later_proof_of_commit();
  bool starts_first_version_record(uint64_t position, uint64_t read_ahead);
  void scan_first_version();
  std::optional<uint64_t> later_first_version_record();
  void add_entry(const LogEntry& entry, uint64_t record_end);
  [[noreturn]] void fail(const std::string& cause) const;
  [[noreturn]] void damaged(const std::string& cause) const;

  BlockingIo& log_;
  Mapping buffer_;
  ByteRange buffered_;  // Positions.
  std::optional<journal_format::Header> header_;
  std::optional<journal_format::Witnesses> witnesses_;
  std::optional<Contents> contents_;
  bool checked_ = false;
  int read_error_ = 0;
  int error_at_end_ = 0;  // A scan has stopped at what it could not read.
  std::vector<LogEntry> entries_;
  std::vector<RecordEnd> records_;
};

}  // namespace lull
