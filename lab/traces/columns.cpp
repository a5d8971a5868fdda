#include "lab/traces/columns.h"

#include <algorithm>

#include "common/error.h"
#include "text/text.h"
#include "text/units.h"

namespace lull {
namespace {

// In the order of Op.
constexpr std::array<std::string_view, 5> kOpNames = {"read", "write", "flush", "trim", "zero"};

const std::vector<std::string>& column_keys() {
  static const std::vector<std::string> keys = [] {
    std::vector<std::string> all{"time",   "op",   "offset", "length",
                                 "device", "host", "fua",    "after-flush"};
    all.insert(all.end(), kOpNames.begin(), kOpNames.end());
    return all;
  }();
  return keys;
}

uint64_t parse_column_unit(size_t role, const std::string& text) {
  if (role == Columns::kTime) {
    constexpr std::array<uint64_t, 5> kNanoseconds = {1'000'000'000, 1'000'000, 1000, 100, 1};
    return kNanoseconds[parse_choice(text,
                                     std::vector<std::string>{"s", "ms", "us", "100ns", "ns"})];
  }
  if (role != Columns::kOffset && role != Columns::kLength) throw UsageError("it has no unit");
  const std::string word = lower_case(text);
  if (word == "bytes" || word == "byte" || word == "b") return 1;
  if (word == "sectors" || word == "sector") return kSectorBytes;
  const uint64_t size = !word.empty() && std::isdigit(word[0]) != 0 ? parse_size(word) : 0;
  if (size == 0 || size > kGiB)
    throw UsageError(quoted_text(text) + " is not bytes, sectors or a size such as 4k");
  return size;
}

Columns::Column parse_column(size_t role, const std::string& value) {
  const std::vector<std::string> parts = split(value, ':');
  if (parts.size() > 2 || parts[0].empty()) throw UsageError("write it as COLUMN or COLUMN:UNIT");
  Columns::Column column;
  if (to_number(parts[0])) {
    column.place = parse_whole(parts[0], 1, 1000) - 1;
  } else {
    column.name = parts[0];
  }
  if (parts.size() == 2) column.unit = parse_column_unit(role, parts[1]);
  return column;
}

}  // namespace

Columns Columns::parse(std::string_view text) {
  Columns columns;
  for (const std::string& item : split(text, ',')) {
    const size_t equals = item.find('=');
    if (equals == item.npos)
      throw UsageError("write it like time=1:us,op=2,offset=3:sectors,length=4");
    const std::string key = lower_case(trim(item.substr(0, equals)));
    const std::string value = item.substr(equals + 1);
    const size_t index = parse_choice(key == "size" ? "length" : key, column_keys());
    try {
      if (index >= kRoles) {
        for (const std::string& code : split(value, '/'))
          columns.codes.emplace_back(code, static_cast<Op>(index - kRoles));
      } else if (columns.roles[index].given()) {
        throw UsageError("it is given twice");
      } else {
        columns.roles[index] = parse_column(index, value);
      }
    } catch (const UsageError& error) {
      throw UsageError(key + ": " + error.what());
    }
  }
  return columns;
}

const std::string& Columns::role_name(size_t role) {
  return column_keys()[role];
}

bool Columns::empty() const {
  return codes.empty() && std::ranges::none_of(roles, &Column::given);
}

bool Columns::complete() const {
  return std::ranges::all_of(std::span(roles).first(kLength + 1), &Column::given);
}

void Columns::override_with(const Columns& other) {
  for (size_t role = 0; role < kRoles; ++role) {
    const Column& theirs = other.roles[role];
    if (theirs.given())
      roles[role] = {theirs.place, theirs.name, theirs.unit != 0 ? theirs.unit : roles[role].unit};
  }
  codes.insert(codes.begin(), other.codes.begin(), other.codes.end());
}

std::optional<Op> op_named(std::string_view word) {
  for (size_t op = 0; op < kOpNames.size(); ++op) {
    if (word.size() == 1 ? (word[0] | 0x20) == kOpNames[op][0]
                         : equals_ignoring_case(word, kOpNames[op])) {
      return static_cast<Op>(op);
    }
  }
  return std::nullopt;
}

}  // namespace lull
