#include "cli/command_line.h"

#include <CLI/CLI.hpp>
#include <iostream>

#include "cli/help.h"
#include "common/error.h"
#include "settings/settings.h"
#include "text/text.h"
#include "text/units.h"

namespace lull {
namespace {

// `words` are those after the command's name. Nothing if they ask for help.
std::optional<Arguments> parse_arguments(const Command& command, std::vector<std::string> words) {
  Arguments arguments;
  if (const auto dashes = std::ranges::find(words, "--");
      command.passes_words_on && dashes != words.end()) {
    arguments.passed_on.assign(dashes + 1, words.end());
    words.erase(dashes, words.end());
  }
  CLI::App app;
  if (!command.operands.empty()) app.add_option("words", arguments.words);
  for (const Command::Option& option : command.options) {
    if (option.value.empty()) {
      app.add_flag(option.name);
    } else {
      app.add_option(option.name)
          ->type_name(option.value)
          ->multi_option_policy(CLI::MultiOptionPolicy::TakeAll);
    }
  }
  try {
    app.parse(std::vector(words.rbegin(), words.rend()));
  } catch (const CLI::CallForHelp&) {
    return std::nullopt;
  } catch (const CLI::ParseError& error) {
    for (const std::string& word : app.remaining()) {
      if (word.starts_with('-') && word != "--")
        throw UsageError(advice_on_option(command, word, words));
    }
    throw UsageError(std::string(error.what()) + "; see lull help " + command.name);
  }
  for (const Command::Option& option : command.options) {
    const CLI::Option* given = app.get_option(option.name);
    if (given->count() > 0) arguments.options[option.name] = given->results();
  }
  return arguments;
}

void check_operands(const Command& command, const Arguments& arguments) {
  if (command.operands.empty()) return;
  const std::vector<std::string> operands = split(command.operands, ' ');
  const size_t required =
      std::ranges::count_if(operands, [](const std::string& o) { return o[0] != '['; });
  const bool open_ended = command.takes_settings() || command.operands.ends_with("...");
  if (arguments.words.size() < required ||
      (!open_ended && arguments.words.size() > operands.size())) {
    throw UsageError("usage: lull " + command.name + " " + command.operands + "; see lull " +
                     command.name + " --help");
  }
}

int run_words(const Commands& commands, const std::vector<std::string>& words) {
  const auto asks_for_help = [](const std::string& word) {
    return word == "--help" || word == "-h";
  };
  const auto print = [](const std::string& text) {
    fmt::print("{}", text);
    return 0;
  };
  if (words.empty()) throw UsageError("give a command; see lull --help");
  if (words[0] == "--version") return print("lull " LULL_VERSION "\n");
  if (asks_for_help(words[0])) return print(help_text(commands, {}));
  if (words[0] == "help") return print(help_text(commands, {words.begin() + 1, words.end()}));
  const Command* const command = find_command(commands, words);
  if (command == nullptr && std::ranges::none_of(words, asks_for_help))
    throw UsageError("give one of these commands\n" +
                     std::string(trim(help_text(commands, words))));
  if (command == nullptr) return print(help_text(commands, words));

  const auto operands = words.begin() + std::ranges::count(command->name, ' ') + 1;
  const auto arguments = parse_arguments(*command, {operands, words.end()});
  if (!arguments) return print(help_text(commands, words));
  check_operands(*command, *arguments);
  if (command->takes_settings() && !command->summary.empty()) {
    // A running disk's name is not the setting `file`.
    const auto settings =
        std::span(arguments->words).subspan(command->operands.starts_with("DISK ") ? 1 : 0);
    for (const std::string& remark : remarks_on(settings)) log::warn("{}", remark);
  }
  return command->run(*arguments);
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

int run_command_line(const Commands& commands, const std::vector<std::string>& words) {
  try {
    const int status = run_words(commands, words);
    if (std::fflush(stdout) != 0) throw_errno("cannot write the result");
    return status;
  } catch (const std::exception& error) {
    // It is empty if a server has said it on the same standard error.
    if (*error.what() != 0) std::cerr << "lull: " << error.what() << "\n";
    return dynamic_cast<const UsageError*>(&error) != nullptr ? 2 : 1;
  }
}

}  // namespace lull
