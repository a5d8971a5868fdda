#include "text/toml_table.h"

#include <fmt/core.h>
#include <toml++/toml.h>

#include <algorithm>
#include <cmath>

#include "common/error.h"
#include "text/text.h"
#include "text/text_reader.h"
#include "text/units.h"

namespace lull {

namespace {

bool is_utf8(std::string_view line) {
  iconv_t decoder = iconv_open("UTF-8", "UTF-8");
  if (reinterpret_cast<intptr_t>(decoder) == -1) return true;
  std::string source(line);
  std::string target(line.size(), 0);
  char* in = source.data();
  char* out = target.data();
  size_t in_left = line.size();
  size_t out_left = line.size();
  iconv(decoder, &in, &in_left, &out, &out_left);
  iconv_close(decoder);
  return in_left == 0;
}

}  // namespace

struct TomlConverter {
  static TomlTable convert(const toml::table& table, const std::string& name) {
    TomlTable result;
    result.origin_ = fmt::format("{}:{}", name, table.source().begin.line);
    for (const auto& [key, node] : table) {
      auto& entry = result.entries_.emplace_back();
      entry.key = key.str();
      entry.origin = fmt::format("{}:{}", name, node.source().begin.line);
      entry.is_list = node.is_array();
      if (!entry.is_list) {
        add(entry, node, name);
        continue;
      }
      for (const toml::node& element : *node.as_array()) add(entry, element, name);
    }
    return result;
  }

  static void add(TomlTable::Entry& entry, const toml::node& node, const std::string& name) {
    if (const auto* table = node.as_table()) {
      entry.tables.push_back(convert(*table, name));
    } else if (const auto* text = node.as_string()) {
      entry.values.push_back(text->get());
    } else if (const auto* whole = node.as_integer()) {
      entry.values.push_back(std::to_string(whole->get()));
    } else if (const auto* real = node.as_floating_point()) {
      entry.values.push_back(fmt::format("{}", real->get()));
    } else if (const auto* flag = node.as_boolean()) {
      entry.values.emplace_back(flag->get() ? "on" : "off");
    } else {
      throw UsageError(
          fmt::format("{}: {}: expected a string or a number", entry.origin, entry.key));
    }
  }
};

TomlTable TomlTable::read(const std::string& path) {
  constexpr size_t kLargest = 1 << 20;
  std::string text;
  try {
    TextReader reader(path);
    while (const auto line = reader.next_line()) {
      // A comment in a legacy code page is harmless, but would not be valid TOML.
      if (!trim(*line).starts_with('#')) {
        if (!is_utf8(*line))
          reader.fail("the text is not in UTF-8; save the file in that encoding");
        text += *line;
      }
      text += '\n';
      if (text.size() > kLargest) reader.fail("the file is larger than 1 MiB");
    }
  } catch (const Error& error) {
    throw UsageError(error.what());
  }
  return parse(text, path);
}

TomlTable TomlTable::parse(std::string_view text, const std::string& name) {
  // The parser recurses once for each dot in a key, with no limit of its own.
  size_t dots = 0;
  for (const char c : text) {
    dots = c == '\n' || c == ',' ? 0 : dots + (c == '.');
    if (dots > 200) throw UsageError(name + ": a key is nested too deeply");
  }
  TomlTable table;
  try {
    table = TomlConverter::convert(toml::parse(text), name);
  } catch (const toml::parse_error& error) {
    throw UsageError(fmt::format("{}:{}: not valid TOML (text needs \"quotes\"): {}", name,
                                 error.source().begin.line, error.description()));
  }
  if (table.text("version", "1") != "1") table.fail("version", "this lull reads only version 1");
  std::erase_if(table.entries_, [](const Entry& entry) { return entry.key == "version"; });
  return table;
}

const TomlTable::Entry* TomlTable::find(std::string_view key) const {
  const auto place = std::ranges::find(entries_, key, &Entry::key);
  return place == entries_.end() ? nullptr : &*place;
}

void TomlTable::fail(std::string_view key, const std::string& cause) const {
  const Entry* entry = find(key);
  throw UsageError(
      fmt::format("{}: {}: {}", entry != nullptr ? entry->origin : origin_, key, cause));
}

void TomlTable::allow(const std::vector<std::string>& keys) const {
  for (const Entry& entry : entries_) {
    if (std::ranges::count(keys, entry.key) == 0)
      fail(entry.key, "unknown key; " + suggest(entry.key, keys));
  }
}

std::string TomlTable::text(std::string_view key,
                            const std::optional<std::string>& fallback) const {
  const Entry* entry = find(key);
  if (entry == nullptr && fallback) return *fallback;
  if (entry == nullptr) fail(key, "this key is missing");
  if (entry->is_list || entry->values.size() != 1) fail(key, "expected a single value");
  return entry->values[0];
}

template <typename T, typename Parse>
T TomlTable::parsed(std::string_view key, const std::optional<T>& fallback,
                    Parse parse_value) const {
  if (fallback && !has(key)) return *fallback;
  const std::string value = text(key);
  try {
    return parse_value(value);
  } catch (const UsageError& error) {
    fail(key, error.what());
  }
}

double TomlTable::number(std::string_view key, double least, double most,
                         std::optional<double> fallback) const {
  return parsed(key, fallback,
                [&](const std::string& value) { return parse_number(value, least, most); });
}

uint64_t TomlTable::whole(std::string_view key, uint64_t least, uint64_t most,
                          std::optional<uint64_t> fallback) const {
  return parsed(key, fallback,
                [&](const std::string& value) { return parse_whole(value, least, most); });
}

uint64_t TomlTable::size(std::string_view key, std::optional<uint64_t> fallback) const {
  return parsed(key, fallback, parse_size);
}

Duration TomlTable::duration(std::string_view key, std::optional<Duration> fallback) const {
  return parsed(key, fallback, parse_duration);
}

bool TomlTable::flag(std::string_view key, bool fallback) const {
  return parsed<bool>(key, fallback, parse_flag);
}

size_t TomlTable::choice(std::string_view key, const std::vector<std::string>& names) const {
  return parsed<size_t>(key, 0,
                        [&](const std::string& value) { return parse_choice(value, names); });
}

std::vector<double> TomlTable::numbers(std::string_view key, double least, double most) const {
  const Entry* entry = find(key);
  if (entry == nullptr || entry->values.empty() || !entry->tables.empty()) {
    fail(key, "expected a list of numbers");
  }
  std::vector<double> result;
  try {
    for (const std::string& value : entry->values)
      result.push_back(parse_number(value, least, most));
  } catch (const UsageError& error) {
    fail(key, error.what());
  }
  return result;
}

std::vector<TomlTable> TomlTable::tables(std::string_view key) const {
  const Entry* entry = find(key);
  if (entry != nullptr && !entry->values.empty()) fail(key, "expected a table");
  return entry != nullptr ? entry->tables : std::vector<TomlTable>();
}

}  // namespace lull
