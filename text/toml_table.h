#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "common/time.h"

namespace lull {

// A table of a user's TOML file. Every error is a UsageError that names the file, line and key.
class TomlTable {
 public:
  struct Entry {
    std::string key;
    std::string origin;  // "PATH:LINE".
    bool is_list = false;
    std::vector<std::string> values;  // As text; one unless it is a list.
    std::vector<TomlTable> tables;
  };

  // Reads any encoding that TextReader does. A `version` key, if there is one, must be 1.
  static TomlTable read(const std::string& path);
  static TomlTable parse(std::string_view text, const std::string& name);

  const std::vector<Entry>& entries() const { return entries_; }
  // Refuses any other key.
  void allow(const std::vector<std::string>& keys) const;
  bool has(std::string_view key) const { return find(key) != nullptr; }

  // Without a fallback, the key is required.
  std::string text(std::string_view key, const std::optional<std::string>& fallback = {}) const;
  double number(std::string_view key, double least, double most,
                std::optional<double> fallback = {}) const;
  uint64_t whole(std::string_view key, uint64_t least, uint64_t most,
                 std::optional<uint64_t> fallback = {}) const;
  uint64_t size(std::string_view key, std::optional<uint64_t> fallback = {}) const;
  Duration duration(std::string_view key, std::optional<Duration> fallback = {}) const;
  bool flag(std::string_view key, bool fallback) const;
  // The index of its value among `names`; the first if the key is absent.
  size_t choice(std::string_view key, const std::vector<std::string>& names) const;
  std::vector<double> numbers(std::string_view key, double least, double most) const;
  // A table or an array of tables; none if the key is absent.
  std::vector<TomlTable> tables(std::string_view key) const;

  [[noreturn]] void fail(std::string_view key, const std::string& cause) const;

 private:
  friend struct TomlConverter;

  const Entry* find(std::string_view key) const;
  template <typename T, typename Parse>
  T parsed(std::string_view key, const std::optional<T>& fallback, Parse parse_value) const;

  std::string origin_;
  std::vector<Entry> entries_;
};

}  // namespace lull
