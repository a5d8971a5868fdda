#include "settings/settings.h"

#include <filesystem>

#include "common/error.h"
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
      if (is_path && !value.empty() && value != "none")
        value = std::filesystem::path(path).parent_path() / value;
      apply_setting(settings, entry.key, value);
    } catch (const UsageError& error) {
      throw UsageError(entry.origin + ": " + error.what());
    }
  }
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

std::string describe_settings() {
  std::string text =
      "  config=PATH\n      A TOML file with any of these keys. Other words override it.\n";
  for (const SettingInfo& setting : settings_table()) {
    text += "  " + setting.key + "=" + setting.values;
    if (!setting.fallback.empty()) text += "  (default " + setting.fallback + ")";
    text += "\n      " + setting.help + "\n";
  }
  return text;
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

}  // namespace lull
