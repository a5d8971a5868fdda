#include "cli/manual/completion.h"

#include <fmt/core.h>

#include <set>

#include "cli/commands.h"
#include "devmodel/profile_file.h"
#include "policies/registry.h"
#include "settings/settings.h"
#include "text/text.h"

namespace lull {

std::string completion_script() {
  std::map<std::string, std::string> offers;
  std::string keys = "config=";
  std::string values = fmt::format("    policy) words='{}' ;;\n    model) words='none {}' ;;\n",
                                   join(policy_names(), " "), join(built_in_drives(), " "));
  for (const SettingInfo& setting : settings_table()) {
    keys += " " + setting.key + "=";
    if (setting.values == lower_case(setting.values))
      values += fmt::format("    {}) words='{}' ;;\n", setting.key,
                            join(split(setting.values, '|'), " "));
  }
  std::set<std::string> first_words{"help"};
  for (const Command& command : all_commands()) {
    if (command.summary.empty()) continue;
    const auto names = split(command.name, ' ');
    first_words.insert(names[0]);
    std::string& offer = offers[names[0]];
    if (names.size() == 2) offer += " " + names[1];
    for (const Command::Option& option : command.options) offer += " " + option.name;
    if (command.takes_settings()) offer += " " + keys;
    if (command.operands.find("DISK") != std::string::npos)
      offer += " $(lull list 2>/dev/null | awk 'NR > 1 { print $1 }')";
  }
  std::string cases;
  for (const auto& [name, offer] : offers)
    cases += fmt::format("    {}) words=\"{}\" ;;\n", name, offer);
  return fmt::format(R"(_lull() {{
  local word=${{COMP_WORDS[COMP_CWORD]}} words= key=
  if [[ $word == = ]]; then key=${{COMP_WORDS[COMP_CWORD - 1]}} word=
  elif [[ ${{COMP_WORDS[COMP_CWORD - 1]}} == = ]]; then key=${{COMP_WORDS[COMP_CWORD - 2]}}; fi
  if [[ $key ]]; then case $key in
{}  esac
  elif ((COMP_CWORD == 1)); then words='{}'
  else case ${{COMP_WORDS[1]}} in
{}  esac; fi
  mapfile -t COMPREPLY < <(compgen -W "$words" -- "$word")
  [[ ${{COMPREPLY[0]-}} != *= ]] || compopt -o nospace 2>/dev/null
}}
complete -o default -F _lull lull
)",
                     values, join(std::vector(first_words.begin(), first_words.end()), " "), cases);
}

}  // namespace lull
