#include "cli/command_line.h"

namespace lull {

Commands all_commands() {
  Commands commands;
  for (const auto add :
       {add_serve_command, add_attach_commands, add_control_commands, add_top_command,
        add_compare_command, add_reproduce_command, add_model_commands, add_journal_commands,
        add_ublk_command, add_fuse_command, add_manual_command}) {
    add(commands);
  }
  return commands;
}

}  // namespace lull
