#pragma once

#include "cli/command_line.h"

namespace lull {

// What `lull help` prints for a topic: nothing, a command, the first word of several, or
// "settings". Throws UsageError for any other.
std::string help_text(const Commands& commands, const std::vector<std::string>& topic);

// The command that these words start with, or null if they name only its first word. Throws
// UsageError, naming the nearest, if they name neither.
const Command* find_command(const Commands& commands, const std::vector<std::string>& words);

// What to type in place of an option that the command does not have. `words` are all of the call.
std::string advice_on_option(const Command& command, const std::string& option,
                             const std::vector<std::string>& words);

}  // namespace lull
