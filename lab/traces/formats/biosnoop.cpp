// biosnoop of BCC and of libbpf-tools, and iosnoop of perf-tools.

#include "common/error.h"
#include "lab/traces/formats/formats.h"
#include "lab/traces/formats/rwbs.h"
#include "text/text.h"

namespace lull {
namespace {

// TIME COMM PID DISK T SECTOR BYTES [P] [QUE(ms)] LAT(ms), or for iosnoop
// [STARTs] [ENDs] COMM PID TYPE DEV BLOCK BYTES [QUE] LATms.
class Snoop {
 public:
  explicit Snoop(const TraceText& input)
      : table_(input.table),
        sink_(input.sink),
        kind_first_(table_.find("TYPE").has_value()),
        has_start_(table_.find("STARTs").has_value()),
        has_queueing_(table_.find("QUE(ms)").has_value()),
        first_word_(table_.text(0)) {}

  void read_row() {
    if (table_.text(0) == first_word_) return sink_.skip("repeated headers");
    const auto sector = find_sector();
    if (!sector) return sink_.skip("lines that are no requests");
    const std::string_view letters = table_.text(*sector - (kind_first_ ? 2 : 1));
    const Rwbs kind = Rwbs::parse(letters).value_or(Rwbs());
    TraceRow row{start_ns(), table_.text(*sector - (kind_first_ ? 1 : 2))};
    kind.apply_to(row);
    const auto start = to_unsigned(table_.text(*sector));
    const uint64_t length = length_in(*sector + 1).value_or(0);
    if (length == 0 && letters == "W") {
      sink_.note("writes of no length were taken for flushes, which this tool does not mark");
      row.op = Op::kFlush;
    }
    // For other commands, the disk may be missing and the sector is -1.
    const bool placed = start && *start != UINT64_MAX;
    if (!kind.op || to_unsigned(row.device) || (!placed && length > 0))
      return sink_.skip("commands that neither read nor write");
    row.bytes = sink_.bytes(start.value_or(0), kSectorBytes, length, 1);
    sink_.add(row);
  }

 private:
  // The letter for the pattern follows a long number without a blank.
  std::optional<uint64_t> length_in(size_t column) const {
    std::string_view word = table_.text(column);
    if (word.ends_with('R') || word.ends_with('S')) word.remove_suffix(1);
    return to_unsigned(word);
  }

  // From the right, since a process's name may have blanks.
  std::optional<size_t> find_sector() const {
    for (size_t column = table_.width(); column-- > 3;) {
      if (column + 2 < table_.width() && length_in(column + 1) &&
          (to_unsigned(table_.text(column)) || table_.text(column) == "-1") &&
          Rwbs::parse(table_.text(column - (kind_first_ ? 2 : 1)))) {
        return column;
      }
    }
    return std::nullopt;
  }

  // A line is printed, with the time, when its request completes.
  long double start_ns() {
    const long double seconds = table_.is_number(0) ? table_.number(0) : time_of_day();
    if (has_start_) return seconds * 1e9L;
    const size_t last = table_.width() - 1;
    const auto wait_ms = [&](size_t column) {
      return table_.text(column).starts_with('-') ? 0 : table_.number(column);
    };
    return seconds * 1e9L - (wait_ms(last) + (has_queueing_ ? wait_ms(last - 1) : 0)) * 1e6L;
  }

  double time_of_day() {
    constexpr double kDaySeconds = 86400;
    const std::vector<std::string> parts = split(table_.text(0), ':');
    double seconds = 0;
    for (const std::string& part : parts) {
      const auto value = to_number(part);
      if (!value || parts.size() != 3) table_.fail(0, "is not a time");
      seconds = seconds * 60 + *value;
    }
    if (seconds < last_seconds_ - kDaySeconds / 2) ++days_;
    last_seconds_ = seconds;
    return seconds + days_ * kDaySeconds;
  }

  const TableReader& table_;
  TraceSink& sink_;
  const bool kind_first_;
  const bool has_start_;
  const bool has_queueing_;
  const std::string first_word_;
  double last_seconds_ = 0;
  int days_ = 0;
};

}  // namespace

bool read_biosnoop(const TraceText& input) {
  TableReader& table = input.table;
  const auto is_header = [&] {
    return table.find("COMM") && table.find("PID") && table.find("LAT(ms)");
  };
  if (!input.may_be_log("biosnoop") || !input.split_until(is_header)) return false;
  if (!table.find("SECTOR") && !table.find("BLOCK")) {
    throw Error(input.text.path() +
                " has no sectors, as bpftrace's biosnoop prints none; use the one of BCC");
  }
  if (table.find("COMM") == 0) throw Error(input.text.path() + " has no times; give iosnoop -s");
  Snoop snoop(input);
  input.begin("biosnoop");
  input.text.next_line();
  while (table.next_row()) snoop.read_row();
  return true;
}

}  // namespace lull
