#include "text/text.h"

#include <absl/strings/ascii.h>
#include <absl/strings/match.h>
#include <absl/strings/str_join.h>
#include <absl/strings/str_split.h>
#include <absl/strings/strip.h>

#include <algorithm>
#include <charconv>
#include <cmath>
#include <numeric>
#include <utility>

namespace lull {
namespace {

// Debian's Abseil has a string_view of its own, which does not convert to or from the standard one.
absl::string_view to_absl(std::string_view text) {
  return {text.data(), text.size()};
}

std::string_view from_absl(absl::string_view text) {
  return {text.data(), text.size()};
}

size_t edit_distance(std::string_view a, std::string_view b) {
  std::vector<size_t> row(b.size() + 1);
  std::iota(row.begin(), row.end(), 0);
  for (const char c : a) {
    size_t diagonal = row[0]++;
    for (size_t j = 1; j < row.size(); ++j) {
      const size_t replaced = diagonal + (absl::ascii_tolower(c) != b[j - 1]);
      diagonal = std::exchange(row[j], std::min({replaced, row[j] + 1, row[j - 1] + 1}));
    }
  }
  return row.back();
}

// Abseil's SimpleAtoi and SimpleAtod would also take blanks around the number.
template <typename T>
std::optional<T> from_text(std::string_view text) {
  if (text.starts_with('+')) text.remove_prefix(1);
  T value{};
  const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), value);
  if (error != std::errc() || end != text.data() + text.size()) return std::nullopt;
  return value;
}

}  // namespace

std::string_view trim(std::string_view text) {
  constexpr absl::string_view kNoBreakSpace = "\xc2\xa0";
  absl::string_view rest = to_absl(text);
  do {
    rest = absl::StripAsciiWhitespace(rest);
  } while (absl::ConsumePrefix(&rest, kNoBreakSpace) || absl::ConsumeSuffix(&rest, kNoBreakSpace));
  return from_absl(rest);
}

std::string lower_case(std::string_view text) {
  return absl::AsciiStrToLower(to_absl(text));
}

bool equals_ignoring_case(std::string_view a, std::string_view b) {
  return absl::EqualsIgnoreCase(to_absl(a), to_absl(b));
}

std::vector<std::string> split(std::string_view text, char separator) {
  // StrSplit gives no part at all for a view without data.
  if (text.empty()) return {""};
  std::vector<std::string> parts;
  for (const absl::string_view part : absl::StrSplit(to_absl(text), separator))
    parts.emplace_back(trim(from_absl(part)));
  return parts;
}

std::string join(std::span<const std::string> words, std::string_view separator) {
  return absl::StrJoin(words, to_absl(separator));
}

std::string counted(uint64_t number, std::string_view noun) {
  const char* const ending = number == 1 ? "" : noun.ends_with("sh") ? "es" : "s";
  return std::to_string(number) + " " + std::string(noun) + ending;
}

std::string wrapped(std::string_view text, std::string_view lead, size_t indent) {
  constexpr size_t kColumns = 79;
  std::string lines;
  std::string line(lead);
  bool has_word = false;
  for (const std::string& word : split(text, ' ')) {
    if (has_word && line.size() + 1 + word.size() > kColumns) {
      lines += line + "\n";
      line.assign(indent, ' ');
    } else if (has_word) {
      line += ' ';
    }
    line += word;
    has_word = true;
  }
  return lines + line + "\n";
}

std::optional<double> to_number(std::string_view text) {
  const auto value = from_text<double>(text);
  return value && std::isfinite(*value) ? value : std::nullopt;
}

std::optional<uint64_t> to_unsigned(std::string_view text) {
  return from_text<uint64_t>(text);
}

std::string suggest(std::string_view wrong, std::span<const std::string> valid) {
  wrong = wrong.substr(0, 100);
  const auto distance = [&](const std::string& name) { return edit_distance(wrong, name); };
  const auto nearest = std::ranges::min_element(valid, {}, distance);
  if (nearest != valid.end() && distance(*nearest) <= 1 + nearest->size() / 3) {
    return "did you mean '" + *nearest + "'?";
  }
  return "valid: " + join(valid, ", ");
}

std::string quoted_text(std::string_view text) {
  constexpr size_t kLongest = 60;
  std::string result(text.substr(0, kLongest));
  std::ranges::replace_if(result, absl::ascii_iscntrl, '?');
  return "'" + result + (text.size() > kLongest ? "...'" : "'");
}

std::string shell_word(std::string_view word) {
  const auto is_plain = [](unsigned char c) {
    return std::isalnum(c) != 0 || std::string_view("/._-=:+,@%").find(c) != std::string_view::npos;
  };
  if (!word.empty() && std::ranges::all_of(word, is_plain)) return std::string(word);
  std::string quoted = "'";
  for (const char c : word) quoted += c == '\'' ? "'\\''" : std::string(1, c);
  return quoted + "'";
}

}  // namespace lull
