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

const Columns& columns_of(const TableFormat& format) {
  static const auto all = [] {
    std::map<const TableFormat*, Columns> parsed{{&kUsersTable, {}}};
    for (const TableFormat& each : table_formats()) parsed[&each] = Columns::parse(each.columns);
    return parsed;
  }();
  return all.at(&format);
}

class TableTrace {
 public:
  TableTrace(const TraceText& input, const TableFormat& format)
      : input_(input), table_(input.table), format_(format), columns_(columns_of(format)) {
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
    for (size_t column = 0; column < table_.width(); ++column)
      header_.emplace_back(table_.text(column));
    check_given_columns();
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
    table_.split(input_.ahead[0], *separator);
    check_given_columns();
    check_titles(*separator, guessed && &format_ != &kUsersTable);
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

  void check_given_columns() const {
    for (size_t role = 0; role < Columns::kRoles; ++role) {
      if (input_.source.columns.roles[role].given() && place(role) >= table_.width() &&
          (role < Columns::kFua || !header_.empty())) {
        throw UsageError(fmt::format("--columns: {}: {} has only {} columns",
                                     Columns::role_name(role), input_.text.path(), table_.width()));
      }
    }
  }

  // A line above the first row that is as wide as that is a bad row or a header, and no title.
  void check_titles(char separator, bool guessed) {
    const size_t width = table_.width();
    for (const TraceText::Title& title : input_.titles) {
      const size_t values = table_.split(title.line, separator);
      size_t numbers = 0;
      for (size_t column = 0; column < values; ++column) numbers += table_.is_number(column);
      if (values + 1 >= width && 2 * numbers >= width) {
        throw Error(fmt::format("{}: {} is no sound row of the format {}, as those below it are",
                                title.place, quoted_text(title.line), format_.name));
      }
      if (!guessed || values != width || numbers > 0 ||
          (separator == ' ' && &title != &input_.titles.back()))
        continue;
      const std::string doubt =
          fmt::format("the header {} is not known, and the rows look like {}'s {}",
                      quoted_text(title.line), format_.name, format_.header);
      if (!format_.assumption.empty() && separator != ' ')
        throw Error(title.place + ": " + doubt + "; give --columns or --trace-format");
      input_.sink.note(doubt + "; if they are not, give --columns");
    }
  }

  bool is_header() const {
    if (header_.empty() || !equals_ignoring_case(table_.text(0), header_[0])) return false;
    for (size_t column = 0; column < std::max(header_.size(), table_.width()); ++column) {
      if (column >= header_.size() || !equals_ignoring_case(table_.text(column), header_[column]))
        input_.text.fail("this header differs from the first; give the files one by one");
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
      if (is_header()) {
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
    if (word.empty() || word == "0" || to_number(word) == 0 || equals_ignoring_case(word, "false"))
      return false;
    if (to_number(word) != 1 && !equals_ignoring_case(word, "true"))
      table_.fail(place(role), "is neither 0 nor 1");
    return true;
  }

  // False if the row is skipped.
  bool read_op(TraceRow& row) const {
    std::string_view word = text(Columns::kOp);
    if (word.ends_with(".0")) word.remove_suffix(2);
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
  std::vector<std::string> header_;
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
