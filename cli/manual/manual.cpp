#include <fmt/core.h>

#include <set>

#include "cli/commands.h"
#include "devmodel/hdd/profile.h"
#include "policies/registry.h"
#include "settings/settings.h"
#include "text/text.h"
#include "text/units.h"

// The manual pages, the completion and the table in docs/settings.md, from the tables that the
// program itself runs on.
namespace lull {
namespace {

std::string roff(const std::string& text) {
  std::string result;
  for (const char c : text) result += c == '-' ? "\\-" : std::string(1, c);
  return result;
}

std::string settings_section() {
  std::string text =
      ".SH SETTINGS\nSizes are written 4096, 64k, 256M or 1.5GiB, and durations 250ms, 30s or "
      "5m.\n.TP\n.B config=PATH\nA TOML file with any of these keys. Other words override it.\n";
  for (const SettingInfo& setting : settings_table()) {
    text += fmt::format(
        ".TP\n.B {}={}\n{}{}{}\n", roff(setting.key), roff(setting.values), roff(setting.help),
        setting.fallback.empty() ? "" : " Default: " + setting.fallback + ".",
        setting.when == SettingInfo::When::kAnyTime ? " It may change while the disk runs." : "");
  }
  text += ".SH POLICIES\n";
  for (const PolicyEntry& policy : all_policies())
    text += fmt::format(".TP\n.B {}\n{}\n", roff(std::string(policy.name)), policy.summary);
  return text;
}

std::string command_page() {
  std::string text =
      ".TH LULL 1 \"\" \"lull " LULL_VERSION
      "\"\n.SH NAME\nlull \\- a write-behind virtual disk for slow storage\n.SH SYNOPSIS\n.B "
      "lull\nCOMMAND [OPTIONS] [SETTINGS]\n"
      ".SH DESCRIPTION\nlull holds writes in memory and writes them out in the lulls between "
      "reads.\nDISK is a device, a name from lull list, or a control socket.\n.SH COMMANDS\n";
  for (const Command& command : all_commands()) {
    if (command.summary.empty()) continue;
    text +=
        fmt::format(".SS lull {} {}\n{}\n", command.name, command.operands, roff(command.summary));
    for (const Command::Option& option : command.options)
      text +=
          fmt::format(".TP\n.B {} {}\n{}\n", roff(option.name), option.value, roff(option.help));
  }
  return text + settings_section() +
         ".SH EXIT STATUS\n0 when done, 1 on failure, 2 for a wrong call.\n.SH SEE ALSO\n.BR "
         "nbdkit\\-lull\\-plugin (1)\n";
}

std::string plugin_page() {
  return ".TH NBDKIT-LULL-PLUGIN 1 \"\" \"lull " LULL_VERSION
         "\"\n.SH NAME\nnbdkit\\-lull\\-plugin \\- a write-behind disk for nbdkit\n.SH "
         "SYNOPSIS\n.B nbdkit lull\n[file=]IMAGE | uri=URI | size=SIZE [SETTINGS]\n"
         ".SH DESCRIPTION\nServes a raw image, another NBD server or memory, and writes behind.\nA "
         "write that has to wait holds a thread, so give nbdkit as many \\-\\-threads as the "
         "client has requests in flight.\n"
         ".SH EXAMPLES\n.nf\nnbdkit \\-U lull.sock lull disk.img max\\-age=10s\nnbdkit \\-U "
         "lull.sock lull size=1G model=hdd\\-7200 policy=pu\n.fi\n" +
         settings_section() + ".SH SEE ALSO\n.BR lull (1),\n.BR nbdkit (1)\n";
}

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
  std::set<std::string> first_words;
  for (const Command& command : all_commands()) {
    if (command.summary.empty()) continue;
    const auto names = split(command.name, ' ');
    first_words.insert(names[0]);
    std::string& offer = offers[names[0]];
    if (names.size() == 2) offer += " " + names[1];
    for (const Command::Option& option : command.options) offer += " " + option.name;
    if (command.operands.find("SETTINGS") != std::string::npos) offer += " " + keys;
    if (command.operands.starts_with("DISK"))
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

std::string settings_markdown() {
  std::string text = "| Key | Values | Default | Live | Meaning |\n|---|---|---|---|---|\n";
  for (const SettingInfo& setting : settings_table()) {
    text += fmt::format("| `{}` | {} | {} | {} | {} |\n", setting.key,
                        join(split(setting.values, '|'), ", "), setting.fallback,
                        setting.when == SettingInfo::When::kAnyTime ? "yes" : "", setting.help);
  }
  return text;
}

}  // namespace

Command manual_command() {
  return {
      "manual", "PART", "", {}, [](const Arguments& arguments) {
        const std::vector<std::string> parts{"lull.1", "nbdkit-lull-plugin.1", "completion",
                                             "settings"};
        const std::vector makers{command_page, plugin_page, completion_script, settings_markdown};
        fmt::print("{}", makers[parse_choice(arguments.words[0], parts)]());
        return 0;
      }};
}

}  // namespace lull
