#include "cli/command_line.h"

#include <CLI/CLI.hpp>
#include <iostream>

#include "common/error.h"
#include "settings/settings.h"
#include "text/text.h"
#include "text/units.h"

namespace lull {
namespace {

CLI::App* declare(CLI::App& app, const Command& command, Arguments& arguments) {
  const std::vector<std::string> names = split(command.name, ' ');
  CLI::App* parent = &app;
  if (names.size() == 2) {
    const auto found =
        app.get_subcommands([&](CLI::App* each) { return each->get_name() == names[0]; });
    parent = found.empty() ? app.add_subcommand(names[0], "See lull " + names[0] + " --help")
                                 ->require_subcommand(1)
                           : found[0];
  }
  CLI::App* sub = parent->add_subcommand(names.back(), command.summary);
  if (command.summary.empty()) sub->group("");
  if (!command.operands.empty())
    sub->add_option("words", arguments.words, command.operands)->type_name("");
  if (command.operands.find("SETTINGS") != std::string::npos)
    sub->footer("Settings:\n" + describe_settings());
  for (const Command::Option& option : command.options) {
    if (option.value.empty()) {
      sub->add_flag(option.name, option.help);
    } else {
      sub->add_option(option.name, option.help)
          ->type_name(option.value)
          ->multi_option_policy(CLI::MultiOptionPolicy::TakeAll);
    }
  }
  return sub;
}

void check_operands(const Command& command, const Arguments& arguments) {
  if (command.operands.empty()) return;
  const std::vector<std::string> operands = split(command.operands, ' ');
  const size_t required =
      std::ranges::count_if(operands, [](const std::string& o) { return o[0] != '['; });
  const bool open_ended =
      command.operands.find("SETTINGS") != std::string::npos || command.operands.ends_with("...");
  if (arguments.words.size() < required ||
      (!open_ended && arguments.words.size() > operands.size())) {
    throw UsageError("usage: lull " + command.name + " " + command.operands + "; see lull " +
                     command.name + " --help");
  }
}

}  // namespace

uint64_t Arguments::whole(const std::string& option, uint64_t least, uint64_t most,
                          uint64_t fallback) const {
  return parsed(option, [&](const std::string& text) { return parse_whole(text, least, most); })
      .value_or(fallback);
}

void Arguments::at_most_one_of(const std::vector<std::string>& names) const {
  if (std::ranges::count_if(names, [&](const std::string& name) { return has(name); }) > 1) {
    throw UsageError("give only one of " + join(names, ", "));
  }
}

int run_command_line(const Commands& commands, std::vector<std::string> words) {
  CLI::App app(
      "lull: a virtual disk that holds writes in memory and writes them in the lulls between reads",
      "lull");
  app.set_version_flag("--version", "lull " LULL_VERSION);
  app.require_subcommand(1);
  Arguments arguments;
  std::vector<CLI::App*> declared;
  std::vector<std::string> names;
  for (const Command& command : commands) {
    declared.push_back(declare(app, command, arguments));
    if (!command.summary.empty()) names.push_back(split(command.name, ' ')[0]);
    const auto dashes = std::ranges::find(words, "--");
    if (command.passes_words_on && dashes != words.end() && words[0] == command.name) {
      arguments.passed_on.assign(dashes + 1, words.end());
      words.erase(dashes, words.end());
    }
  }
  names.erase(std::unique(names.begin(), names.end()), names.end());

  try {
    if (words.empty()) throw UsageError("give a command; see lull --help");
    const std::string first = words[0];
    if (!first.starts_with('-') &&
        app.get_subcommands([&](CLI::App* each) { return each->get_name() == first; }).empty()) {
      throw UsageError("unknown command " + quoted_text(first) + "; " + suggest(first, names));
    }
    std::ranges::reverse(words);
    app.parse(words);
    const size_t chosen = std::ranges::find_if(declared, &CLI::App::parsed) - declared.begin();
    const Command& command = commands.at(chosen);
    for (const Command::Option& option : command.options) {
      const CLI::Option* given = declared[chosen]->get_option(option.name);
      if (given->count() > 0) arguments.options[option.name] = given->results();
    }
    check_operands(command, arguments);
    const int status = command.run(arguments);
    if (std::fflush(stdout) != 0) throw_errno("cannot write the result");
    return status;
  } catch (const CLI::ParseError& error) {
    return app.exit(error) == 0 ? 0 : 2;
  } catch (const std::exception& error) {
    std::cerr << "lull: " << error.what() << "\n";
    return dynamic_cast<const UsageError*>(&error) != nullptr ? 2 : 1;
  }
}

}  // namespace lull
