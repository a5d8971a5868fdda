// Reads the formats of table_formats.h, and any table that --columns describes.

#include <fmt/core.h>

#include <charconv>

#include "common/error.h"
#include "lab/traces/formats/rwbs.h"
#include "lab/traces/formats/table_formats.h"
#include "text/text.h"

namespace lull {
namespace {

constexpr TableFormat kUsersTable{.name = "columns", .other_ops = TableFormat::OtherOps::kRwbs};

class TableTrace {
 public:
  TableTrace(const TraceText& input, const TableFormat& format)
      : input_(input), table_(input.table), format_(format) {
    if (!format.columns.empty()) columns_ = Columns::parse(format.columns);
    columns_.override_with(input.source.columns);
  }

  bool read_with_header() {
    std::vector<std::string_view> names;
    for (size_t role = 0; role < Columns::kRoles; ++role) {
      const bool optional = role >= Columns::kFua && !input_.source.columns.roles[role].given();
      if (!columns_.roles[role].name.empty() && !optional)
        names.push_back(columns_.roles[role].name);
    }
    if (names.empty() || !table_.try_header(input_.ahead[0], names)) return false;
    for (Columns::Column& column : columns_.roles) {
      if (!column.name.empty()) column.place = table_.find(column.name).value_or(Columns::kAbsent);
    }
    name_of_time_ = text(Columns::kTime);
    learn_spelling(table_.separator());
    input_.text.next_line();
    read_rows();
    return true;
  }

  bool read_without_header() {
    if (!place_by_order()) return false;
    const auto separator = input_.split_until([&] {
      if (format_.fits != nullptr) return format_.fits(table_);
      return &format_ == &kUsersTable && table_.is_number(place(Columns::kTime)) &&
             table_.is_whole(place(Columns::kOffset)) && table_.is_whole(place(Columns::kLength));
    });
    const bool guessed = input_.source.format.empty();
    if (!separator ||
        (guessed && format_.is_likely != nullptr && !format_.is_likely(input_, *separator)))
      return false;
    if (guessed && !format_.assumption.empty() &&
        input_.source.columns.roles[Columns::kTime].unit == 0) {
      input_.sink.note(std::string(format_.assumption));
    }
    for (size_t role = 0; role < Columns::kRoles; ++role) {
      table_.name_column(place(role),
                         fmt::format("column {} ({})", place(role) + 1, Columns::role_name(role)));
    }
    usual_width_ = split(format_.header, ',').size();
    if (format_.fixed_width) table_.limit_width(usual_width_);
    free_text_ = format_.free_text;
    learn_spelling(*separator);
    read_rows();
    return true;
  }

 private:
  bool place_by_order() {
    const std::vector<std::string> names = split(format_.header, ',');
    for (Columns::Column& column : columns_.roles) {
      if (column.name.empty()) continue;
      column.place = std::ranges::find(names, column.name) - names.begin();
      if (column.place == names.size()) return false;
    }
    return true;
  }

  void learn_spelling(char separator) {
    for (const std::string& line : input_.ahead) {
      table_.split(line, separator);
      if (!table_.is_number(place(Columns::kTime))) continue;
      for (const auto role : {Columns::kTime, Columns::kOffset, Columns::kLength})
        table_.learn_spelling(place(role));
    }
  }

  size_t place(size_t role) const {
    const size_t usual = columns_.roles[role].place;
    const bool moved =
        usual > free_text_ && usual != Columns::kAbsent && table_.width() > usual_width_;
    return moved ? usual + table_.width() - usual_width_ : usual;
  }
  std::string_view text(size_t role) const { return table_.text(place(role)); }
  uint64_t unit(size_t role) const { return std::max<uint64_t>(columns_.roles[role].unit, 1); }

  void read_rows() {
    input_.begin(format_.name);
    if (columns_.roles[Columns::kTime].unit == 0) {
      input_.sink.note("the times were taken for seconds; give another unit as in time=1:us");
      columns_.roles[Columns::kTime].unit = 1'000'000'000;
    }
    while (table_.next_row()) {
      if (!name_of_time_.empty() && text(Columns::kTime) == name_of_time_) {
        input_.sink.skip("repeated headers");
        continue;
      }
      TraceRow row{table_.number(place(Columns::kTime)) * unit(Columns::kTime), device()};
      if (!read_op(row)) continue;
      if (row.op != Op::kFlush) {
        row.bytes =
            input_.sink.bytes(table_.whole(place(Columns::kOffset)), unit(Columns::kOffset),
                              table_.whole(place(Columns::kLength)), unit(Columns::kLength));
      }
      row.fua |= is_set(Columns::kFua);
      row.after_flush = is_set(Columns::kAfterFlush);
      input_.sink.add(row);
    }
  }

  // Two numbers are a major and a minor. Otherwise it is as MSR Cambridge's files are named.
  std::string_view device() {
    const std::string_view host = text(Columns::kHost);
    if (host.empty()) return text(Columns::kDevice);
    device_.assign(host).append(to_unsigned(host) ? "," : "_").append(text(Columns::kDevice));
    return device_;
  }

  bool is_set(size_t role) const {
    const std::string_view word = text(role);
    if (word.empty() || word == "0" || equals_ignoring_case(word, "false")) return false;
    if (word != "1" && !equals_ignoring_case(word, "true"))
      table_.fail(place(role), "is neither 0 nor 1");
    return true;
  }

  // False if the row is skipped.
  bool read_op(TraceRow& row) const {
    const std::string_view word = text(Columns::kOp);
    std::optional<Op> op;
    for (const auto& [code, meaning] : columns_.codes) {
      if (!op && equals_ignoring_case(word, code)) op = meaning;
    }
    using enum TableFormat::OtherOps;
    unsigned number = 0;
    const bool is_hex = (format_.other_ops == kHexFlags || format_.other_ops == kScsiCommands) &&
                        !word.empty() &&
                        std::from_chars(word.begin(), word.end(), number, 16).ptr == word.end();
    if (!op && is_hex && format_.other_ops == kHexFlags)
      op = number % 2 == 1 ? Op::kRead : Op::kWrite;
    if (!op) op = op_named(word);
    if (op) {
      row.op = *op;
      return true;
    }
    if (const auto kind = Rwbs::parse(word); format_.other_ops == kRwbs && kind && kind->op) {
      kind->apply_to(row);
      return true;
    }
    if (is_hex) {
      input_.sink.skip("commands that neither read nor write");
    } else if (word.empty() && format_.other_ops == kBlankIfUnfinished) {
      input_.sink.skip("requests whose kind was not recorded");
    } else {
      table_.fail(place(Columns::kOp),
                  "is not one of R, W, F, T and Z; to give it a meaning, add such words as "
                  "read=0,write=1 to --columns");
    }
    return false;
  }

  const TraceText& input_;
  TableReader& table_;
  const TableFormat& format_;
  Columns columns_;
  std::string name_of_time_;
  size_t usual_width_ = 0;
  size_t free_text_ = SIZE_MAX;
  std::string device_;
};

}  // namespace

bool read_table_trace(const TraceText& input) {
  const bool described = input.source.format.empty() && input.source.columns.complete();
  const auto formats = described ? std::span(&kUsersTable, 1) : table_formats();
  for (const auto read : {&TableTrace::read_with_header, &TableTrace::read_without_header}) {
    for (const TableFormat& format : formats) {
      if (input.may_be(format.name) && (TableTrace(input, format).*read)()) return true;
    }
  }
  return false;
}

}  // namespace lull
