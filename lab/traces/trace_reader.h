#pragma once

#include <optional>

#include "cache/request.h"
#include "text/table_reader.h"

namespace lull {

// Streams a block trace in any of the layouts of docs/comparing.md, which it recognises from the
// content. Throws Error, with the file, the line and the cause.
class TraceReader {
 public:
  struct Event {
    Duration time;  // Since the first. It never falls.
    Op op;
    ByteRange bytes;
  };

  explicit TraceReader(const std::string& path);

  std::optional<Event> next();

 private:
  enum class Layout : uint8_t { kLull, kFio2, kFio3, kBlkparse, kMsr, kSpc, kAlibaba };

  bool recognise(std::string_view line);
  std::optional<Event> read_row();
  std::optional<Event> read_fio(size_t first);
  std::optional<Event> read_blkparse();
  Op op_in(size_t column) const;
  Duration ticks_in(size_t column, double ticks_a_second);
  ByteRange bytes_in(size_t offset, uint64_t offset_unit, size_t length,
                     uint64_t length_unit) const;

  TextReader text_;
  TableReader table_{text_};
  Layout layout_ = Layout::kLull;
  std::optional<double> first_time_;
  Duration time_{};
};

// Reads the whole trace once, so that a bad row is found before any run. Returns the disk size that
// it needs.
uint64_t check_trace(const std::string& path);

}  // namespace lull
