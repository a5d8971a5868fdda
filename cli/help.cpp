#include "cli/help.h"

#include <fmt/core.h>

#include <algorithm>

#include "text/text.h"

namespace lull {
namespace {

constexpr std::string_view kIntroduction =
    R"(lull is a virtual disk for slow storage. It holds writes in memory, and writes
them out in the lulls between reads.

Usage: lull COMMAND [OPTIONS] [SETTINGS]

Example, as root:
  disk=$(lull attach disk.img size=10G)
  mkfs.ext4 "$disk" && mount "$disk" /mnt
  umount /mnt && lull detach "$disk"
)";

std::string two_columns(const std::string& term, const std::string& meaning, size_t width) {
  const std::string lead = fmt::format("  {:<{}}", term, width);
  if (term.size() + 2 <= width) return wrapped(meaning, lead, width + 2);
  return "  " + term + "\n" + wrapped(meaning, std::string(width + 2, ' '), width + 2);
}

std::string command_list(const Commands& commands, const std::string& prefix) {
  std::string text = "\nCommands:\n";
  for (const Command& command : commands) {
    if (command.summary.empty() || !command.name.starts_with(prefix)) continue;
    const size_t stop = (command.summary + " ").find(". ");
    text += two_columns(command.name, command.summary.substr(0, stop + 1), 17);
  }
  return text + "\nFor more, run lull help COMMAND, lull help settings or man lull.\n";
}

std::string command_help(const Command& command) {
  std::string text =
      fmt::format("Usage: {}\n\n{}",
                  trim(fmt::format("lull {}{} {}", command.name,
                                   command.options.empty() ? "" : " [OPTIONS]", command.operands)),
                  wrapped(command.summary));
  if (command.operands.find("DISK") != std::string::npos)
    text += "DISK is a disk's device, its name in lull list, or its control socket.\n";
  if (command.takes_settings()) text += "SETTINGS are words of the form key=value.\n";
  if (!command.example.empty()) {
    text += "\nExample:\n";
    for (const std::string& line : split(command.example, '\n')) text += "  " + line + "\n";
  }
  const std::string settings =
      command.takes_settings() ? summarise_settings(command.shows_setting) : "";
  std::string options = command.options.empty() ? "" : "\nOptions:\n";
  for (const Command::Option& option : command.options)
    options += two_columns(std::string(trim(option.name + " " + option.value)), option.help, 18);
  // What the command cannot do without comes first.
  return command.operands.ends_with("[SETTINGS]") ? text + options + settings
                                                  : text + settings + options;
}

}  // namespace

const Command* find_command(const Commands& commands, const std::vector<std::string>& words) {
  std::vector<std::string> firsts;
  std::vector<std::string> seconds;
  for (const Command& command : commands) {
    const std::vector<std::string> names = split(command.name, ' ');
    if (words.size() >= names.size() && std::equal(names.begin(), names.end(), words.begin()))
      return &command;
    if (names[0] == words[0]) seconds.push_back(names[1]);
    if (!command.summary.empty() && (firsts.empty() || firsts.back() != names[0]))
      firsts.push_back(names[0]);
  }
  if (seconds.empty())
    throw UsageError("unknown command " + quoted_text(words[0]) + "; " + suggest(words[0], firsts));
  if (words.size() == 1 || words[1].starts_with('-')) return nullptr;
  throw UsageError(fmt::format("unknown command {}; after lull {}, {}", quoted_text(words[1]),
                               words[0], suggest(words[1], seconds)));
}

std::string help_text(const Commands& commands, const std::vector<std::string>& topic) {
  if (topic.empty() || topic[0].starts_with('-') || topic[0] == "help")
    return std::string(kIntroduction) + command_list(commands, "");
  if (topic[0] == "settings") return describe_settings();
  if (const Command* const command = find_command(commands, topic)) return command_help(*command);
  return fmt::format("Usage: lull {} COMMAND\n", topic[0]) + command_list(commands, topic[0] + " ");
}

std::string advice_on_option(const Command& command, const std::string& option,
                             const std::vector<std::string>& words) {
  const size_t equals = option.find('=');
  const std::string name = option.substr(0, equals);
  const std::string key = name.substr(std::min(name.find_first_not_of('-'), name.size()));
  const auto setting = std::ranges::find(settings_table(), key, &SettingInfo::key);
  if (command.takes_settings() && (setting != settings_table().end() || key == "config")) {
    const auto next = std::ranges::find(words, option) + 1;
    const bool is_flag = key != "config" && setting->values == "on|off";
    const bool has_next =
        next < words.end() && !next->starts_with('-') && next->find('=') == next->npos && !is_flag;
    const std::string value = equals != option.npos ? option.substr(equals + 1)
                              : has_next            ? *next
                              : is_flag             ? "on"
                                                    : "VALUE";
    return fmt::format("{} is a setting, which has no dashes; write {}", key,
                       shell_word(key + "=" + value));
  }
  std::vector<std::string> names{"--help"};
  for (const Command::Option& each : command.options) names.push_back(each.name);
  return fmt::format("lull {} has no option {}; {}", command.name, quoted_text(name),
                     suggest(name, names));
}

}  // namespace lull
