#pragma once

#include <functional>
#include <optional>

#include "common/system/mapping.h"
#include "journal/format.h"
#include "storage/blocking_io.h"

namespace lull {

// A journal that is damaged in a part that is known to have been committed.
class DamagedJournal : public Error {
 public:
  using Error::Error;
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
  using Visit = std::function<void(const journal_format::Entry&, std::span<const std::byte>)>;

  // Whether it starts as a journal does, however damaged it is.
  static bool is_journal(BlockingIo& log);

  explicit JournalReader(BlockingIo& log);

  // The newer valid copy. Nothing if the journal starts with zeroes, as a new one does.
  const std::optional<journal_format::Header>& header() const { return header_; }
  // Nothing in version 1, or if a power cut has torn them.
  const std::optional<journal_format::Witnesses>& witnesses() const { return witnesses_; }
  // Checks the whole log.
  Contents check();
  // Gives the entries of the records up to the first bad one.
  Contents read(const Visit& visit);

 private:
  void read_header();
  void read_log(uint64_t position, uint64_t bytes);
  bool starts_record(const std::byte* block, uint64_t position) const;
  std::span<const std::byte> read_record(uint64_t position);
  [[noreturn]] void fail(const std::string& cause) const;
  [[noreturn]] void damaged(const std::string& cause) const;

  BlockingIo& log_;
  Mapping buffer_;
  std::optional<journal_format::Header> header_;
  std::optional<journal_format::Witnesses> witnesses_;
};

}  // namespace lull
