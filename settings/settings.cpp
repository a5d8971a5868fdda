#include "settings/settings.h"

#include <filesystem>
#include <map>

#include "common/error.h"
#include "settings/ignored_settings.h"
#include "text/text.h"
#include "text/toml_table.h"

namespace lull {
namespace {

constexpr std::string_view kConfigWord = "config=";

void apply_config(Settings& settings, const std::string& path) {
  const TomlTable table = TomlTable::read(path);
  for (const TomlTable::Entry& entry : table.entries()) {
    std::string value = table.text(entry.key);
    try {
      // Paths in a config file are relative to it, so that it means the same from anywhere.
      const std::string& values = find_setting(entry.key).values;
      const bool is_path =
          values == "PATH" || (values.ends_with("PATH") && value.find_first_of("./") != value.npos);
      // In a file, no unset variable can have left a value empty.
      if (entry.key == "journal" && value.empty()) value = "none";
      if (is_path && !value.empty() && value != "none" &&
          (entry.key == "file" || (!means_none(value) && value != "on"))) {
        value = std::filesystem::path(path).parent_path() / value;
      }
      apply_setting(settings, entry.key, value);
    } catch (const UsageError& error) {
      throw UsageError(entry.origin + ": " + error.what());
    }
  }
}

std::string remark_on(const std::string& key, std::string_view value) {
  const auto bare_number = to_unsigned(trim(value));
  if (key == "size" && bare_number && *bare_number > 0 && *bare_number < kMiB)
    return fmt::format("size: {0} means {0} bytes; for more, add a unit, as in {0}M or {0}G",
                       *bare_number);
  if (key == "write-rate" && bare_number == 0) return "write-rate: 0 means no limit, as none does";
  return {};
}

std::map<std::string, std::string> given_values(std::span<const std::string> words) {
  std::map<std::string, std::string> values;
  for (const std::string& word : words) {
    if (!word.starts_with(kConfigWord)) {
      const auto [key, value] = split_setting(word);
      values[key] = value;
      continue;
    }
    // A pipe can be read only once. What is wrong with a file is said when it is applied.
    const std::string path = word.substr(kConfigWord.size());
    if (std::error_code ignored; !std::filesystem::is_regular_file(path, ignored)) continue;
    try {
      const TomlTable table = TomlTable::read(path);
      for (const TomlTable::Entry& entry : table.entries())
        values.emplace(entry.key, table.text(entry.key));
    } catch (const UsageError&) {
      return {};
    }
  }
  return values;
}

}  // namespace

const SettingInfo& find_setting(std::string_view key) {
  std::vector<std::string> keys{"config"};
  for (const SettingInfo& setting : settings_table()) {
    if (setting.key == key) return setting;
    keys.push_back(setting.key);
  }
  if (key == "config") throw UsageError("config: this key cannot be used here");
  throw UsageError("unknown key " + quoted_text(key) + "; " + suggest(key, keys));
}

bool means_none(std::string_view value) {
  const std::string word = lower_case(value);
  return word == "none" || word == "off" || word == "no" || word == "false";
}

void apply_setting(Settings& settings, std::string_view key, std::string_view value) {
  const SettingInfo& setting = find_setting(key);
  try {
    setting.apply(settings, value);
  } catch (const UsageError& error) {
    throw UsageError(setting.key + ": " + error.what());
  }
}

std::pair<std::string, std::string> split_setting(const std::string& word) {
  const size_t equals = word.find('=');
  // A path such as ./a=b is a bare word.
  if (equals == word.npos || word.find('/') < equals) return {"file", word};
  return {word.substr(0, equals), word.substr(equals + 1)};
}

Settings parse_settings(std::span<const std::string> words, Settings base) {
  for (const std::string& word : words) {
    try {
      if (word.starts_with(kConfigWord)) apply_config(base, word.substr(kConfigWord.size()));
    } catch (const UsageError& error) {
      throw UsageError(std::string("config: ") + error.what());
    }
  }
  std::string file;
  for (const std::string& word : words) {
    const auto [key, value] = split_setting(word);
    if (key == "file" && !file.empty()) {
      throw UsageError("file: given twice, as " + quoted_text(file) + " and " + quoted_text(value) +
                       "; settings are written key=value");
    }
    if (key == "file") file = value;
    if (key != "config") apply_setting(base, key, value);
  }
  return base;
}

std::vector<std::string> remarks_on(std::span<const std::string> words) {
  const auto values = given_values(words);
  const bool starts = values.contains("file") || values.contains("uri") || values.contains("size");
  const std::string policy = values.contains("policy") ? values.at("policy")
                             : starts                  ? Settings().policy
                                                       : "";
  std::vector<std::string> remarks;
  if (!policy.empty() && policy != "all") remarks = notices_of_ignored(values, {&policy, 1});
  for (const auto& [key, value] : values) {
    if (std::string remark = remark_on(key, value); !remark.empty()) remarks.push_back(remark);
  }
  return remarks;
}

std::vector<std::string> remarks_on_ignored(std::span<const std::string> words,
                                            std::span<const std::string> policies) {
  return notices_of_ignored(given_values(words), policies);
}

}  // namespace lull
