#include "cli/manual/manual_page.h"

#include <fmt/format.h>

#include "cli/commands.h"
#include "common/embedded.h"
#include "common/system/files.h"
#include "daemon/process.h"
#include "policies/registry.h"
#include "settings/settings.h"
#include "text/text.h"

namespace lull {

extern const std::span<const EmbeddedFile> kManualPages;

namespace {

// Keeps scdoc from taking any of the text for markup. Some marks count only where a line starts.
std::string scdoc_escaped(std::string_view text) {
  constexpr std::string_view kMarks = "\\*_+";
  constexpr std::string_view kLineMarks = "-.#|[];`";
  std::string result;
  for (const char c : text) {
    if (kMarks.find(c) != kMarks.npos || (result.empty() && kLineMarks.find(c) != kLineMarks.npos))
      result += '\\';
    result += c;
  }
  return result;
}

std::string scdoc_entry(std::string_view term, std::string_view meaning) {
  return fmt::format("*{}*\n\t{}", scdoc_escaped(trim(term)), scdoc_escaped(meaning));
}

std::string command_entries() {
  std::vector<std::string> paragraphs;
  for (const Command& command : all_commands()) {
    if (command.summary.empty()) continue;
    paragraphs.push_back(fmt::format("## lull {}", trim(command.name + " " + command.operands)));
    paragraphs.push_back(scdoc_escaped(command.summary));
    for (const Command::Option& option : command.options)
      paragraphs.push_back(scdoc_entry(option.name + " " + option.value, option.help));
  }
  return join(paragraphs, "\n\n");
}

std::string setting_entries() {
  std::vector<std::string> paragraphs;
  for (const SettingInfo& setting : settings_table()) {
    std::string meaning = setting.help;
    if (!setting.fallback.empty()) meaning += " Default: " + setting.fallback + ".";
    if (setting.when == SettingInfo::When::kAnyTime)
      meaning += " It may change while the disk runs.";
    paragraphs.push_back(scdoc_entry(setting.key + "=" + setting.values, meaning));
  }
  return join(paragraphs, "\n\n");
}

std::string policy_entries() {
  std::vector<std::string> paragraphs;
  for (const PolicyEntry& policy : all_policies())
    paragraphs.push_back(scdoc_entry(policy.name, policy.summary));
  return join(paragraphs, "\n\n");
}

template <typename... Parts>
std::string filled_page(std::string_view name, const Parts&... parts) {
  return fmt::format(fmt::runtime(trim(find_embedded(kManualPages, name).value())), parts...);
}

std::string run_scdoc(const std::string& text) {
  const std::string scdoc = find_program("scdoc");
  if (scdoc.empty()) throw Error("scdoc is not installed");
  const ScratchFolder folder;
  write_file(folder.path("page"), text + "\n");
  return run_program({"/bin/sh", "-c", R"(exec "$0" <"$1")", scdoc, folder.path("page")}) + "\n";
}

}  // namespace

std::string manual_page(std::string_view name) {
  const std::string shared =
      filled_page("settings_and_policies", fmt::arg("settings", setting_entries()),
                  fmt::arg("policies", policy_entries()));
  return run_scdoc(filled_page(name, fmt::arg("version", LULL_VERSION),
                               fmt::arg("commands", command_entries()),
                               fmt::arg("settings_and_policies", shared)));
}

}  // namespace lull
