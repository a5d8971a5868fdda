#include "text/units.h"

#include <fmt/core.h>

#include <array>
#include <cmath>

#include "common/error.h"
#include "text/text.h"

namespace lull {
namespace {

// "1.5 GiB" as "1.5" and "gib".
std::pair<std::string_view, std::string> split_unit(std::string_view text) {
  text = trim(text);
  const size_t end = std::min(text.find_first_not_of("0123456789."), text.size());
  return {text.substr(0, end), lower_case(trim(text.substr(end)))};
}

}  // namespace

uint64_t parse_size(std::string_view text) {
  constexpr std::string_view kPrefixes = "kmgtpe";
  const auto [digits, unit] = split_unit(text);
  const size_t power = unit.empty() ? 0 : kPrefixes.find(unit[0]) + 1;
  const std::string rest = unit.substr(power > 0 ? 1 : 0);
  const auto number = to_number(digits);
  if (!number || !(rest.empty() || rest == "b" || (power > 0 && (rest == "ib" || rest == "i")))) {
    throw UsageError(quoted_text(text) + " is not a size such as 4096, 64k, 256M or 1.5GiB");
  }
  const double bytes = std::ldexp(*number, static_cast<int>(10 * power));
  if (bytes >= 0x1p63) throw UsageError(quoted_text(text) + " is too large");
  if (const auto whole = to_unsigned(digits)) return *whole << (10 * power);
  if (power == 0 && bytes != std::floor(bytes)) {
    throw UsageError(quoted_text(text) + " is not a whole number of bytes");
  }
  return static_cast<uint64_t>(bytes);
}

Duration parse_duration(std::string_view text) {
  constexpr std::array<std::pair<std::string_view, double>, 9> kUnits{{{"ns", 1e-9},
                                                                       {"us", 1e-6},
                                                                       {"ms", 1e-3},
                                                                       {"s", 1},
                                                                       {"", 1},
                                                                       {"m", 60},
                                                                       {"min", 60},
                                                                       {"h", 3600},
                                                                       {"d", 86400}}};
  const auto [digits, unit] = split_unit(text);
  const auto number = to_number(digits);
  for (const auto& [name, seconds] : kUnits) {
    if (!number || unit != name) continue;
    if (*number * seconds > 366 * 86400) throw UsageError(quoted_text(text) + " is over a year");
    return from_seconds(*number * seconds);
  }
  throw UsageError(quoted_text(text) + " is not a duration such as 250ms, 30s or 5m");
}

double parse_number(std::string_view text, double least, double most) {
  const auto value = to_number(trim(text));
  if (value && *value >= least && *value <= most) return *value;
  throw UsageError(fmt::format("{} is not a number from {} to {}", quoted_text(text), least, most));
}

uint64_t parse_whole(std::string_view text, uint64_t least, uint64_t most) {
  const auto value = to_unsigned(trim(text));
  if (value && *value >= least && *value <= most) return *value;
  throw UsageError(
      fmt::format("{} is not a whole number from {} to {}", quoted_text(text), least, most));
}

bool parse_flag(std::string_view text) {
  const std::string word = lower_case(trim(text));
  if (word == "on" || word == "true" || word == "yes" || word == "1") return true;
  if (word == "off" || word == "false" || word == "no" || word == "0") return false;
  throw UsageError(quoted_text(text) + " is not valid; choose on or off");
}

size_t parse_choice(std::string_view text, std::span<const std::string> names) {
  for (size_t i = 0; i < names.size(); ++i) {
    if (equals_ignoring_case(trim(text), names[i])) return i;
  }
  throw UsageError(quoted_text(text) + " is not valid; choose one of " + join(names, ", "));
}

std::string format_size(uint64_t bytes) {
  constexpr std::array kNames = {"B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"};
  auto value = static_cast<double>(bytes);
  size_t power = 0;
  for (; value >= 1024; ++power) value /= 1024;
  return fmt::format("{:.{}f} {}", value, value == std::floor(value) ? 0 : 1, kNames[power]);
}

std::string format_duration(Duration duration) {
  const double seconds = to_seconds(duration);
  if (seconds < 0.9995) return fmt::format("{:.3g} ms", seconds * 1000);
  if (seconds < 120) return fmt::format("{:.3g} s", seconds);
  if (seconds < 7200) return fmt::format("{:.3g} min", seconds / 60);
  return fmt::format("{:.1f} h", seconds / 3600);
}

}  // namespace lull
