#include "text/table_reader.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <cmath>

#include "text/text.h"

namespace lull {
namespace {

// "Time (s)" and "time_s" name the same column.
std::string column_key(std::string_view name) {
  std::string key = lower_case(name);
  std::erase_if(key, [](char c) { return c < 'a' || c > 'z'; });
  return key;
}

}  // namespace

bool TableReader::try_header(std::string_view line, std::span<const std::string_view> names) {
  for (const char separator : {',', ';', '\t', '|', ' '}) {
    separator_ = separator;
    split_line(line);
    places_.clear();
    for (const std::string_view name : names) {
      const auto matches = [&](const Field& each) {
        return column_key(each.text) == column_key(name);
      };
      const auto place = std::ranges::find_if(fields_, matches);
      if (place == fields_.end()) break;
      if (std::any_of(place + 1, fields_.end(), matches)) {
        text_.fail(fmt::format("the header has the column {} twice", name));
      }
      places_.push_back(place - fields_.begin());
    }
    if (places_.size() == names.size()) {
      names_.assign(names.begin(), names.end());
      header_width_ = fields_.size();
      return true;
    }
  }
  places_.clear();
  return false;
}

size_t TableReader::try_row(std::string_view line) {
  separator_ = ' ';
  // A comma comes last, since next to another separator it is a decimal one.
  for (const char separator : {',', '|', '\t', ';'}) {
    if (std::ranges::count(line, separator) >= 3) separator_ = separator;
  }
  split_line(line);
  return fields_.size();
}

bool TableReader::next_row() {
  while (const auto line = text_.next_line()) {
    split_line(*line);
    // A spreadsheet's #VALUE! in a first column is no comment.
    if (fields_.empty() || line->starts_with("# ") ||
        (line->starts_with('#') && fields_.size() == 1))
      continue;
    if (header_width_ > 0 && fields_.size() > header_width_) {
      text_.fail(
          fmt::format("the row has {} values, and the header {}", fields_.size(), header_width_));
    }
    return true;
  }
  return false;
}

void TableReader::split_line(std::string_view line) {
  fields_.clear();
  for (size_t start = 0; start < line.size();) {
    const size_t end = split_number(line, start);
    start = (end > start ? end : split_text(line, start)) + 1;
  }
  while (!fields_.empty() && fields_.back().text.empty()) fields_.pop_back();
}

// Both add the field at `start`, and return its end. This one returns `start` if it is no number.
size_t TableReader::split_number(std::string_view line, size_t start) {
  uint64_t digits = 0;
  size_t end = start;
  const auto take_digits = [&] {
    const size_t from = end;
    for (; end < line.size() && line[end] >= '0' && line[end] <= '9'; ++end)
      digits = digits * 10 + (line[end] - '0');
    return static_cast<int>(end - from);
  };
  if (take_digits() == 0) return start;
  int decimals = 0;
  if (end < line.size() && line[end] == '.') {
    ++end;
    decimals = take_digits();
  }
  if (end - start > 15 || (end < line.size() && line[end] != separator_)) return start;
  fields_.push_back({line.substr(start, end - start), digits, decimals});
  return end;
}

size_t TableReader::split_text(std::string_view line, size_t start) {
  size_t end = start;
  for (bool quoted = false; end < line.size(); ++end) {
    quoted ^= line[end] == '"';
    if (!quoted && (line[end] == separator_ || (separator_ == ' ' && line[end] == '\t'))) break;
  }
  std::string_view text = trim(line.substr(start, end - start));
  if (text.size() >= 2 && text.front() == '"' && text.back() == '"')
    text = trim(text.substr(1, text.size() - 2));
  if (!text.empty() || separator_ != ' ') fields_.push_back({text});
  return end;
}

double TableReader::number(size_t column) const {
  static constexpr std::array kScales = {1e0, 1e1, 1e2, 1e3,  1e4,  1e5,  1e6,
                                         1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13};
  const Field& plain = field(column);
  // Both numbers are exact, so the quotient is rounded as a parser would round it.
  return plain.decimals == kNotPlain ? unusual_number(column)
                                     : static_cast<double>(plain.digits) / kScales[plain.decimals];
}

double TableReader::unusual_number(size_t column) const {
  auto value = to_number(text(column));
  if (!value) {
    std::string pointed(text(column));
    std::ranges::replace(pointed, ',', '.');
    value = to_number(pointed);
  }
  if (!value) fail(column, "is not a number");
  if (*value < 0) fail(column, "is negative");
  return *value;
}

uint64_t TableReader::unusual_whole(size_t column) const {
  const std::string_view cell = text(column);
  if (const auto value = to_unsigned(cell)) return *value;
  // "4096.0" is safe. "4.000" may be thousands, and "2.2E+10" has lost digits.
  const size_t point = cell.find_first_of(".,");
  const std::string_view fraction = point == cell.npos ? "" : cell.substr(point + 1);
  const auto value = to_unsigned(cell.substr(0, point));
  if (value && fraction.size() != 3 && fraction.find_first_not_of('0') == cell.npos) return *value;
  number(column);
  fail(column, "is not a whole number in plain digits, with no grouping or exponent");
}

void TableReader::fail(size_t column, const std::string& cause) const {
  const std::string name = names_.empty() ? fmt::format("column {}", column + 1) : names_[column];
  if (text(column).empty()) text_.fail(name + " is missing");
  text_.fail(fmt::format("{}: {} {}", name, quoted_text(text(column)), cause));
}

}  // namespace lull
