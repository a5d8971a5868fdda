#include "common/table_reader.h"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>

#include "common/text.h"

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
      const auto matches = [&](std::string_view field) {
        return column_key(field) == column_key(name);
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
    size_t end = start;
    for (bool quoted = false; end < line.size(); ++end) {
      quoted ^= line[end] == '"';
      if (!quoted && (line[end] == separator_ || (separator_ == ' ' && line[end] == '\t'))) break;
    }
    std::string_view field = trim(line.substr(start, end - start));
    if (field.size() >= 2 && field.front() == '"' && field.back() == '"') {
      field = trim(field.substr(1, field.size() - 2));
    }
    if (!field.empty() || separator_ != ' ') fields_.push_back(field);
    start = end + 1;
  }
  while (!fields_.empty() && fields_.back().empty()) fields_.pop_back();
}

std::string_view TableReader::text(size_t column) const {
  const size_t place = places_.empty() ? column : places_[column];
  return place < fields_.size() ? fields_[place] : std::string_view();
}

double TableReader::number(size_t column) const {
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

uint64_t TableReader::whole(size_t column) const {
  const std::string_view field = text(column);
  if (const auto value = to_unsigned(field)) return *value;
  // "4096.0" is safe. "4.000" may be thousands, and "2.2E+10" has lost digits.
  const size_t point = field.find_first_of(".,");
  const std::string_view fraction = point == field.npos ? "" : field.substr(point + 1);
  const auto value = to_unsigned(field.substr(0, point));
  if (value && fraction.size() != 3 && fraction.find_first_not_of('0') == field.npos) return *value;
  number(column);
  fail(column, "is not a whole number in plain digits, with no grouping or exponent");
}

void TableReader::fail(size_t column, const std::string& cause) const {
  const std::string name = names_.empty() ? fmt::format("column {}", column + 1) : names_[column];
  if (text(column).empty()) text_.fail(name + " is missing");
  text_.fail(fmt::format("{}: {} {}", name, quoted_text(text(column)), cause));
}

}  // namespace lull
