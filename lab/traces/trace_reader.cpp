#include "lab/traces/trace_reader.h"

#include <array>
#include <filesystem>

#include "common/error.h"
#include "lab/workload.h"
#include "text/text.h"

namespace lull {
namespace {

constexpr Duration kLongestTrace = 31 * 24h;

std::optional<Op> op_named(std::string_view word) {
  static constexpr auto kNames =
      std::to_array<std::pair<std::string_view, Op>>({{"read", Op::kRead},
                                                      {"write", Op::kWrite},
                                                      {"flush", Op::kFlush},
                                                      {"trim", Op::kTrim},
                                                      {"zero", Op::kZero}});
  for (const auto& [name, op] : kNames) {
    if (word.size() == 1 ? (word[0] | 0x20) == name[0] : equals_ignoring_case(word, name))
      return op;
  }
  return std::nullopt;
}

}  // namespace

TraceReader::TraceReader(const std::string& path) : text_(path) {
  constexpr int kMostTitleLines = 100;
  for (int lines = 0; lines < kMostTitleLines; ++lines) {
    const auto line = text_.next_line();
    if (!line) break;
    if (recognise(*line)) return;
  }
  throw Error(path +
              " is not a trace: it has no header time_s,op,offset,length, and is no fio iolog, "
              "blkparse text, or MSR Cambridge, SPC or Alibaba trace");
}

bool TraceReader::recognise(std::string_view line) {
  if (table_.try_header(line, std::array<std::string_view, 4>{"time_s", "op", "offset", "length"}))
    return true;
  layout_ = Layout::kMsr;
  if (table_.try_header(line, std::array<std::string_view, 6>{"timestamp", "hostname", "disknumber",
                                                              "type", "offset", "size"}))
    return true;
  layout_ = Layout::kSpc;
  if (table_.try_header(
          line, std::array<std::string_view, 5>{"asu", "lba", "size", "opcode", "timestamp"}))
    return true;
  layout_ = Layout::kAlibaba;
  if (table_.try_header(line, std::array<std::string_view, 5>{"device_id", "opcode", "offset",
                                                              "length", "timestamp"}))
    return true;

  const size_t fields = table_.try_row(line);
  const auto is_op = [&](size_t column) { return op_named(table_.text(column)).has_value(); };
  const auto is_whole = [&](size_t column) { return to_unsigned(table_.text(column)).has_value(); };
  if (const std::string words = lower_case(trim(line));
      words == "fio version 2 iolog" || words == "fio version 3 iolog") {
    layout_ = words[12] == '2' ? Layout::kFio2 : Layout::kFio3;
    return true;
  }
  if (fields >= 7 && table_.text(0).find(',') != line.npos && is_whole(1) && is_whole(2) &&
      is_whole(4)) {
    layout_ = Layout::kBlkparse;
  } else if (fields >= 6 && is_whole(0) && is_op(3) && is_whole(4) && is_whole(5) && !is_whole(1)) {
    layout_ = Layout::kMsr;
  } else if (fields >= 5 && is_whole(0) && is_whole(1) && is_op(3)) {
    layout_ = Layout::kSpc;
  } else if (fields == 5 && is_whole(0) && is_op(1) && is_whole(2)) {
    layout_ = Layout::kAlibaba;
  } else {
    layout_ = Layout::kLull;
    return false;
  }
  text_.unread();
  return true;
}

std::optional<TraceReader::Event> TraceReader::next() {
  while (table_.next_row()) {
    auto event = read_row();
    if (!event || (event->op != Op::kFlush && event->bytes.length == 0)) continue;
    if (event->bytes.length > kLargestLabRequest &&
        (event->op == Op::kRead || event->op == Op::kWrite)) {
      text_.fail("the request is larger than the limit of 64 MiB");
    }
    return event;
  }
  return std::nullopt;
}

std::optional<TraceReader::Event> TraceReader::read_row() {
  switch (layout_) {
    case Layout::kLull: {
      Event event{ticks_in(0, 1), op_in(1)};
      if (event.op != Op::kFlush) event.bytes = bytes_in(2, 1, 3, 1);
      return event;
    }
    case Layout::kMsr:
      return Event{ticks_in(0, 1e7), op_in(3), bytes_in(4, 1, 5, 1)};
    case Layout::kSpc:
      return Event{ticks_in(4, 1), op_in(3), bytes_in(1, kSectorBytes, 2, 1)};
    case Layout::kAlibaba:
      return Event{ticks_in(4, 1e6), op_in(1), bytes_in(2, 1, 3, 1)};
    case Layout::kBlkparse:
      return read_blkparse();
    case Layout::kFio3:
      ticks_in(0, 1e6);
      return read_fio(1);
    default:
      return read_fio(0);
  }
}

// FILE ACTION [OFFSET LENGTH]
std::optional<TraceReader::Event> TraceReader::read_fio(size_t first) {
  const std::string action = lower_case(table_.text(first + 1));
  if (action == "add" || action == "open" || action == "close") return std::nullopt;
  if (action == "sync" || action == "datasync") return Event{time_, Op::kFlush, {}};
  if (action != "wait") return Event{time_, op_in(first + 1), bytes_in(first + 2, 1, first + 3, 1)};
  const double wait_s = table_.number(first + 2) / 1e6;
  if (wait_s > to_seconds(kLongestTrace - time_))
    table_.fail(first + 2, "makes the trace longer than the limit of 31 days");
  time_ += from_seconds(wait_s);
  return std::nullopt;
}

// DEVICE CPU SEQUENCE TIME PID ACTION RWBS SECTOR + COUNT. A request counts when it is queued; the
// other actions, and the summary at the end, are passed over.
std::optional<TraceReader::Event> TraceReader::read_blkparse() {
  if (table_.text(5) != "Q" || table_.text(0).find(',') == std::string_view::npos)
    return std::nullopt;
  const std::string_view flags = table_.text(6);
  const auto has = [&](char flag) { return flags.find(flag) != flags.npos; };
  if (table_.text(8) != "+" || table_.whole(9) == 0) {
    return has('F') ? std::optional(Event{ticks_in(3, 1), Op::kFlush, {}}) : std::nullopt;
  }
  return Event{ticks_in(3, 1),
               has('D')   ? Op::kTrim
               : has('W') ? Op::kWrite
                          : Op::kRead,
               bytes_in(7, kSectorBytes, 9, kSectorBytes)};
}

Op TraceReader::op_in(size_t column) const {
  const auto op = op_named(table_.text(column));
  if (!op) table_.fail(column, "is not one of R, W, F, T and Z");
  return *op;
}

// Traces from several processors are a little out of order, and such a row goes at once.
Duration TraceReader::ticks_in(size_t column, double ticks_a_second) {
  const double ticks = table_.number(column);
  if (!first_time_) first_time_ = ticks;
  const double seconds = (ticks - *first_time_) / ticks_a_second;
  if (seconds > to_seconds(kLongestTrace))
    table_.fail(column, "makes the trace longer than the limit of 31 days");
  if (seconds < to_seconds(time_) - 10)
    table_.fail(column, "is over 10 s earlier than a row above; sort the trace by time");
  return time_ = std::max(time_, from_seconds(seconds));
}

ByteRange TraceReader::bytes_in(size_t offset, uint64_t offset_unit, size_t length,
                                uint64_t length_unit) const {
  const uint64_t start = table_.whole(offset);
  const uint64_t count = table_.whole(length);
  if (start > kPiB / offset_unit) table_.fail(offset, "lies beyond the limit of 1 PiB");
  if (count > (kPiB - start * offset_unit) / length_unit)
    table_.fail(length, "reaches beyond the limit of 1 PiB");
  return {start * offset_unit, count * length_unit};
}

uint64_t check_trace(const std::string& path) {
  TraceReader reader(path);
  if (!std::filesystem::is_regular_file(path))
    throw Error(path + " is not a regular file, and each run has to read it anew");
  uint64_t end = 0;
  while (const auto event = reader.next()) end = std::max(end, event->bytes.end());
  if (end == 0) throw Error(path + " has no requests");
  return round_up(end, kMiB);
}

}  // namespace lull
