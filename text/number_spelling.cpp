#include "text/number_spelling.h"

#include <absl/strings/str_replace.h>

#include <algorithm>

#include "text/text.h"

namespace lull {
namespace {

// Each is ',', '.', ' ' or 0 for none.
struct Marks {
  char group = 0;
  char decimal = 0;
  char either = 0;
};

// Spaces of all widths and apostrophes only ever stand between thousands.
std::string with_plain_blanks(std::string_view number) {
  return absl::StrReplaceAll(
      std::string(number),
      {{"\u00a0", " "}, {"\u202f", " "}, {"\u2009", " "}, {"\u2019", " "}, {"'", " "}});
}

// In India, all groups but the last have two digits.
bool is_grouped(std::string_view digits, char mark) {
  const std::vector<std::string> groups = split(digits, mark);
  const auto fits = [](const std::string& group) { return group.size() == 2 || group.size() == 3; };
  return groups.size() > 1 && !groups[0].empty() && groups[0].size() <= 3 && groups[0][0] != '0' &&
         groups.back().size() == 3 && std::all_of(groups.begin() + 1, groups.end(), fits) &&
         std::ranges::all_of(groups,
                             [](const std::string& g) { return to_unsigned(g).has_value(); });
}

Marks marks_of(std::string_view number) {
  const size_t first = number.find_first_of(",. ");
  const size_t last = number.find_last_of(",. ");
  if (first == number.npos) return {};
  const char mark = number[first];
  if (number[last] != mark) {
    const bool sound = number[last] != ' ' && is_grouped(number.substr(0, last), mark);
    return sound ? Marks{mark, number[last]} : Marks();
  }
  const bool grouped = is_grouped(number, mark);
  if (first != last || mark == ' ') return grouped ? Marks{mark} : Marks();
  return grouped ? Marks{.either = mark} : Marks{.decimal = mark};
}

}  // namespace

void NumberSpelling::learn(std::string_view number) {
  const Marks marks = marks_of(with_plain_blanks(number));
  comma_ = {comma_.groups || marks.group == ',', comma_.decimals || marks.decimal == ','};
  point_ = {point_.groups || marks.group == '.', point_.decimals || marks.decimal == '.'};
}

std::optional<std::string> NumberSpelling::plain(std::string_view number, bool whole) const {
  std::string text = with_plain_blanks(number);
  Marks marks = marks_of(text);
  if (marks.either != 0) {
    const Use own = marks.either == ',' ? comma_ : point_;
    const Use other = marks.either == ',' ? point_ : comma_;
    const bool known = own.groups || own.decimals || other.groups || other.decimals;
    if (whole && !own.groups && (!known || own.decimals) && text.ends_with("000"))
      return std::nullopt;
    const bool groups = own.decimals ? own.groups && whole
                        : known      ? own.groups || other.decimals
                                     : whole;
    (groups ? marks.group : marks.decimal) = marks.either;
  }
  if (marks.group != 0) std::erase(text, marks.group);
  if (marks.decimal == ',') std::ranges::replace(text, ',', '.');
  return text;
}

}  // namespace lull
