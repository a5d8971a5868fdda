#include "text/table_reader.h"

#include <fmt/core.h>

#include <algorithm>
#include <charconv>

#include "text/text.h"

namespace lull {
namespace {

// "Time (s)" and "time_s" name the same column.
std::string column_key(std::string_view name) {
  std::string key = lower_case(name);
  std::erase_if(key, [](char c) { return (c < 'a' || c > 'z') && (c < '0' || c > '9'); });
  return key;
}

// "4096.0" is safe, but "2.2E+10" has lost digits.
std::optional<uint64_t> whole_of(std::string_view plain) {
  const size_t point = plain.find('.');
  if (point != plain.npos && plain.find_first_not_of('0', point + 1) != plain.npos)
    return std::nullopt;
  return to_unsigned(plain.substr(0, point));
}

}  // namespace

size_t TableReader::split(std::string_view line, char separator) {
  separator_ = separator;
  fields_.clear();
  for (size_t start = 0; start < line.size();) {
    if (separator == ' ' && line[start] == ' ') {
      ++start;
      continue;
    }
    const size_t end = split_number(line, start);
    start = (end > start ? end : split_text(line, start)) + 1;
  }
  while (!fields_.empty() && fields_.back().text.empty()) fields_.pop_back();
  return fields_.size();
}

std::optional<size_t> TableReader::find(std::string_view name) const {
  const auto matches = [key = column_key(name)](const Field& each) {
    return column_key(each.text) == key;
  };
  const auto place = std::ranges::find_if(fields_, matches);
  return place == fields_.end() ? std::nullopt : std::optional<size_t>(place - fields_.begin());
}

std::optional<std::vector<size_t>> TableReader::try_header(
    std::string_view line, std::span<const std::string_view> names) {
  for (const char separator : kSeparators) {
    split(line, separator);
    std::vector<size_t> places;
    for (const std::string_view name : names) {
      const auto place = width() >= names.size() ? find(name) : std::nullopt;
      if (!place) break;
      places.push_back(*place);
    }
    if (places.size() < names.size()) continue;
    for (size_t i = 0; i < names.size(); ++i) {
      for (size_t later = places[i] + 1; later < width(); ++later) {
        if (column_key(text(later)) == column_key(names[i]))
          text_.fail(fmt::format("the header has the column {} twice", names[i]));
      }
      name_column(places[i], std::string(names[i]));
    }
    limit_width(width());
    return places;
  }
  return std::nullopt;
}

// A spreadsheet's #VALUE! in a first column is no comment.
bool TableReader::is_comment(std::string_view line) {
  return line.starts_with("# ") ||
         (line.starts_with('#') && line.find_first_of(",;\t|") == line.npos &&
          line.substr(0, line.find(' ')).find_first_of("!?") == line.npos);
}

bool TableReader::next_row() {
  while (const auto line = text_.next_line()) {
    if (split(*line, separator_) == 0) continue;
    if (line->starts_with('#') && (is_comment(*line) || width() == 1)) {
      ++comments_;
      continue;
    }
    if (width() > most_values_)
      text_.fail(fmt::format("the row has {} values, and the table {}", width(), most_values_));
    return true;
  }
  return false;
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
  const int before_point = take_digits();
  if (before_point == 0) return start;
  int decimals = 0;
  if (end < line.size() && line[end] == '.') {
    ++end;
    decimals = take_digits();
  }
  if (before_point + decimals > kMostPlainDigits || (end < line.size() && line[end] != separator_))
    return start;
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

long double TableReader::number(size_t column) const {
  static constexpr auto kScales = [] {
    std::array<long double, kMostPlainDigits> scales{1};
    for (size_t i = 1; i < scales.size(); ++i) scales[i] = scales[i - 1] * 10;
    return scales;
  }();
  const Field& plain = field(column);
  if (plain.decimals != kNotPlain && (plain.decimals != 3 || !spelling_.groups_with_point()))
    return static_cast<long double>(plain.digits) / kScales[plain.decimals];
  const auto value = spelled_number(column);
  if (!value) fail(column, "is not a number");
  if (*value < 0) fail(column, "is negative");
  return *value;
}

std::optional<long double> TableReader::spelled_number(size_t column) const {
  const std::string plain = spelling_.plain(text(column), false).value_or("");
  if (!to_number(plain)) return std::nullopt;
  long double value = 0;
  std::from_chars(plain.data() + plain.starts_with('+'), plain.data() + plain.size(), value);
  return value;
}

bool TableReader::is_whole(size_t column) const {
  const auto plain = spelling_.plain(text(column), true);
  return !plain || whole_of(*plain);
}

uint64_t TableReader::unusual_whole(size_t column) const {
  const auto plain = spelling_.plain(text(column), true);
  if (!plain) fail(column, "may have decimals or thousands; write it in plain digits");
  if (const auto value = whole_of(*plain)) return *value;
  number(column);
  fail(column, "is not a whole number in plain digits, with no exponent");
}

void TableReader::fail(size_t column, const std::string& cause) const {
  const auto named = names_.find(column);
  const std::string name =
      named == names_.end() ? fmt::format("column {}", column + 1) : named->second;
  if (text(column).empty()) text_.fail(name + " is missing");
  text_.fail(fmt::format("{}: {} {}", name, quoted_text(text(column)), cause));
}

}  // namespace lull
