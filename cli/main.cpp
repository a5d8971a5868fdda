#include "cli/commands.h"

int main(int argc, char** argv) {
  return lull::run_command_line(lull::all_commands(), {argv + 1, argv + argc});
}
