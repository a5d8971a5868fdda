#pragma once

#include <functional>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "common/error.h"
#include "settings/settings_help.h"

namespace lull {

struct Arguments {
  std::vector<std::string> words;
  std::vector<std::string> passed_on;  // After `--`, for a command that passes words on.
  std::map<std::string, std::vector<std::string>> options;

  bool has(const std::string& option) const { return options.contains(option); }
  std::string get(const std::string& option, const std::string& fallback = "") const {
    return has(option) ? options.at(option).back() : fallback;
  }
  // These throw UsageError, naming the option.
  template <typename Parse>
  auto parsed(const std::string& option, Parse parse) const
      -> std::optional<decltype(parse(option))> {
    try {
      if (!has(option)) return std::nullopt;
      return parse(get(option));
    } catch (const UsageError& error) {
      throw UsageError(option + ": " + error.what());
    }
  }
  uint64_t whole(const std::string& option, uint64_t least, uint64_t most, uint64_t fallback) const;
  void at_most_one_of(const std::vector<std::string>& names) const;
};

struct Command {
  struct Option {
    std::string name;   // With its dashes.
    std::string value;  // Empty for a flag.
    std::string help;
  };

  std::string name;      // One or two words.
  std::string operands;  // "DISK [SETTINGS]": a word is required unless it is in brackets.
  std::string summary;   // Empty for a command that only lull itself calls.
  std::vector<Option> options;
  std::function<int(const Arguments&)> run;
  bool passes_words_on = false;
  std::string example;  // Lines for a shell.
  SettingFilter shows_setting = [](const SettingInfo&) { return true; };

  bool takes_settings() const { return operands.find("SETTINGS") != std::string::npos; }
};

using Commands = std::vector<Command>;

// Runs the command that the words name, and returns the exit status.
int run_command_line(const Commands& commands, const std::vector<std::string>& words);

}  // namespace lull
