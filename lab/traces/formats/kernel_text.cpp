// What blkparse, ftrace and perf script print of the kernel's block events.

#include <algorithm>

#include "lab/traces/formats/formats.h"
#include "lab/traces/formats/rwbs.h"
#include "text/text.h"

namespace lull {
namespace {

struct KernelEvent {
  std::string_view letter;  // In blkparse.
  std::string_view tracepoint;
  Stage stage;
  bool requeued = false;
};

constexpr auto kKernelEvents =
    std::to_array<KernelEvent>({{"Q", "block_bio_queue", Stage::kQueued},
                                {"D", "block_rq_issue", Stage::kIssued},
                                {"R", "block_rq_requeue", Stage::kIssued, true},
                                {"C", "block_rq_complete", Stage::kCompleted},
                                {"C", "block_bio_complete", Stage::kCompleted},
                                {"I", "block_rq_insert", Stage::kInserted}});

bool is_major_and_minor(std::string_view word) {
  const size_t comma = word.find(',');
  return comma != word.npos && to_unsigned(word.substr(0, comma)) &&
         to_unsigned(word.substr(comma + 1));
}

// From the column `rwbs` on: RWBS [BYTES] [(COMMAND)] [SECTOR + SECTORS] ... [PROCESS]
void add_kernel_event(const TraceText& input, const KernelEvent* event, TraceRow row, size_t rwbs) {
  if (event == kKernelEvents.end()) return input.sink.skip("events of other stages", 1);
  const TableReader& table = input.table;
  const auto kind = Rwbs::parse(table.text(rwbs));
  if (!kind) table.fail(rwbs, "is not the kind of a request, such as R, WS or FWFS");
  size_t end = rwbs + 1;
  bool is_command = false;
  for (; end < table.width() && table.text(end) != "+" && !table.text(end).starts_with('[');
       ++end) {
    // With -t, blkparse puts a time in brackets, but never so few digits.
    const std::string_view word = table.text(end);
    is_command |= word.starts_with('(') && (word.size() == 3 || word == "(00)");
  }
  if (table.text(end) == "+" && table.whole(end + 1) > 0)
    row.bytes =
        input.sink.bytes(table.whole(end - 1), kSectorBytes, table.whole(end + 1), kSectorBytes);

  kind->apply_to(row);
  // The tracepoints of most kernels have no letter for a write of zeroes.
  const bool zeroes = table.text(rwbs).starts_with('N') && row.bytes.length > 0;
  if (zeroes) row.op = Op::kZero;
  if ((!kind->op && !zeroes) || (is_command && row.bytes.length == 0 && !kind->preflush))
    return input.sink.skip("events of commands that neither read nor write");
  row.stage = event->stage;
  row.requeued = event->requeued;
  input.sink.add_from_kernel(row);
}

const KernelEvent* event_with_letter(std::string_view letter) {
  return std::ranges::find(kKernelEvents, letter, &KernelEvent::letter);
}

bool is_cut_short(const TableReader& table, const KernelEvent* event) {
  for (size_t column = table.width(); column-- > 0 && table.text(column) != "+";) {
    if (table.text(column).ends_with(']')) return false;
  }
  return event != kKernelEvents.end();
}

// DEVICE CPU SEQUENCE SECONDS PROCESS ACTION RWBS ...
bool is_blkparse_event(const TableReader& table) {
  return table.width() >= 7 && is_major_and_minor(table.text(0)) && to_unsigned(table.text(1)) &&
         table.text(5).size() <= 2;
}

// blkparse subtracts the time of its first event without a sign, so an earlier one lies just below
// 2^64 ns. It prints the seconds of that whole, or cut to 32 bits.
long double blkparse_time_ns(const TraceText& input) {
  constexpr long double kEarliestNs = Duration(1h).count();
  const long double time_ns = input.table.number(3) * 1e9L;
  for (const long double zero_ns : {0x1p64L, 0x1p64L - 0x1p34L * 1e9L}) {
    if (time_ns >= zero_ns || time_ns < zero_ns - kEarliestNs) continue;
    input.sink.note(
        "some times are blkparse's way to print one just before its first event, and were read so");
    return time_ns - zero_ns;
  }
  return time_ns;
}

// TASK ... [CPU] [FLAGS] TIME: EVENT: ..., of which this is the time.
struct Stamp {
  size_t column = 0;
  long double time_ns = 0;
  bool has_unit = true;
};

std::optional<Stamp> find_stamp(const TableReader& table) {
  for (size_t column = 1; column + 1 < table.width(); ++column) {
    std::string_view word = table.text(column);
    // The latency format has "1813654us :", where the blank may be a mark for a long gap.
    const size_t micro = word.find("us");
    if (micro != word.npos && to_unsigned(word.substr(0, micro))) {
      return Stamp{column + (word.ends_with(':') ? 0 : 1),
                   static_cast<long double>(*to_number(word.substr(0, micro))) * 1000};
    }
    if (!word.ends_with(':') || std::isdigit(static_cast<uint8_t>(word[0])) == 0) continue;
    word.remove_suffix(1);
    if (const auto time = to_number(word)) {
      const bool seconds = word.find('.') != word.npos;
      return Stamp{column, *time * (seconds ? 1e9L : 1), seconds};
    }
  }
  return std::nullopt;
}

void add_tracepoint(const TraceText& input, const Stamp& stamp) {
  const TableReader& table = input.table;
  size_t column = stamp.column + 1;
  if (to_unsigned(table.text(column))) ++column;  // perf may print the period.
  std::string_view name = table.text(column);
  // The tracer called blk prints what blkparse does.
  if (is_major_and_minor(name)) {
    return add_kernel_event(input, event_with_letter(table.text(column + 1)), {stamp.time_ns, name},
                            column + 2);
  }
  if (name.starts_with("PERF_RECORD_LOST")) input.sink.note(kLostEventsNote);
  if (name.starts_with("block:")) name.remove_prefix(6);
  if (name.ends_with(':')) name.remove_suffix(1);
  if (!name.starts_with("block_")) return input.sink.skip("events from outside the block layer");
  const KernelEvent* event = std::ranges::find(kKernelEvents, name, &KernelEvent::tracepoint);
  if (event != kKernelEvents.end() && !is_major_and_minor(table.text(column + 1)))
    table.fail(column + 1, "is not a device, such as 8,0");
  if (is_cut_short(table, event)) return input.sink.skip("lines that are cut short or damaged");
  if (!stamp.has_unit) input.sink.note("times without a point were taken for nanoseconds");
  add_kernel_event(input, event, {stamp.time_ns, table.text(column + 1)}, column + 2);
}

}  // namespace

bool tells_of_lost_events(std::string_view line) {
  const auto has = [&](std::string_view words) { return line.find(words) != line.npos; };
  // ftrace's two headers have the events kept and the events written, as in 120/450.
  for (const std::string_view lead : {"entries-written: ", " us, #"}) {
    if (!has(lead)) continue;
    const std::string_view rest = line.substr(line.find(lead) + lead.size());
    const auto counts = split(rest.substr(0, rest.find_first_of(" \t,")), '/');
    return counts.size() == 2 && to_unsigned(counts[0]) < to_unsigned(counts[1]);
  }
  // Two of the kernel, one of trace-cmd, and two of perf.
  return has("[LOST ") || has(" buffer started ##") || has("EVENTS DROPPED]") ||
         has("PERF_RECORD_LOST") || has(" events and lost ");
}

bool read_blkparse(const TraceText& input) {
  TableReader& table = input.table;
  const auto fits = [&] {
    return is_blkparse_event(table) && table.is_whole(2) && table.is_number(3) && table.is_whole(4);
  };
  if (!input.may_be_log("blkparse") || !input.split_until(fits)) return false;
  input.begin("blkparse");
  table.name_column(3, "the time");
  // Every event of a request ends in brackets, unless blkparse was given a format of its own.
  const bool bracketed = input.ahead[0].find('[') != std::string::npos;
  while (table.next_row()) {
    if (is_blkparse_event(table) &&
        !(bracketed && is_cut_short(table, event_with_letter(table.text(5))))) {
      add_kernel_event(input, event_with_letter(table.text(5)),
                       {blkparse_time_ns(input), table.text(0)}, 6);
    } else if (is_major_and_minor(table.text(0))) {
      input.sink.skip("lines that are cut short or damaged");
    } else {
      // It counts the gaps in the events' numbers.
      if (table.text(0) == "Skips:" && to_unsigned(table.text(1)) > 0U)
        input.sink.note(kLostEventsNote);
      input.sink.skip("lines of summaries and messages");
    }
  }
  return true;
}

bool read_tracepoints(const TraceText& input) {
  TableReader& table = input.table;
  table.split(input.ahead[0], ' ');
  const auto stamp = find_stamp(table);
  if (!stamp || TableReader::is_comment(input.ahead[0])) return false;
  const size_t next = stamp->column + (to_unsigned(table.text(stamp->column + 1)) ? 2 : 1);
  const std::string_view event = table.text(next);
  if (!event.ends_with(':') && !is_major_and_minor(event)) return false;
  // They differ in little but that perf names each event with its group.
  const std::string& chosen = input.source.format;
  const bool perf = chosen.empty() ? std::ranges::count(event, ':') > 1 : chosen == "perf";
  if (!input.may_be_log(perf ? "perf" : "ftrace")) return false;
  input.begin(perf ? "perf" : "ftrace");
  // Line by line, since a comment may tell of a loss.
  while (const auto line = input.text.next_line()) {
    if (table.split(*line, ' ') == 0) continue;
    const bool comment = TableReader::is_comment(*line);
    if (const auto each = comment ? std::nullopt : find_stamp(table)) {
      add_tracepoint(input, *each);
      continue;
    }
    if (tells_of_lost_events(*line)) input.sink.note(kLostEventsNote);
    comment ? input.sink.skip("comments", 1) : input.sink.skip("lines that are no events");
  }
  return true;
}

}  // namespace lull
