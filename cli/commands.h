#pragma once

#include "cli/command_line.h"

// The commands. Each is defined in the file of its name, in the folder given here.
namespace lull {

// In the order of `lull --help` and of the manual.
Commands all_commands();

// disks/
Command serve_command();
Command attach_command();
Command detach_command();
Command list_command();
Command status_command();
Command set_command();
Command resize_command();
Command drain_command();
Command top_command();
Command metrics_command();

// lab/
Command compare_command();
Command reproduce_command();

// trace/
Command trace_info_command();
Command trace_convert_command();

// model/
Command model_list_command();
Command model_show_command();
Command model_replay_command();
Command model_fit_command();
Command model_measure_command();

// journal/
inline bool names_a_place(const SettingInfo& setting) {
  return setting.key == "file" || setting.key == "uri" || setting.key == "journal";
}
Command journal_inspect_command();
Command journal_replay_command();
Command journal_discard_command();

// servers/, which the routes start
Command ublk_server_command();
Command fuse_server_command();

// manual/
Command manual_command();

}  // namespace lull
