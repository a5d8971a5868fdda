#include "cli/commands.h"

namespace lull {

Commands all_commands() {
  return {
      serve_command(),
      attach_command(),
      detach_command(),
      list_command(),
      status_command(),
      set_command(),
      resize_command(),
      drain_command(),
      top_command(),
      metrics_command(),
      compare_command(),
      reproduce_command(),
      trace_info_command(),
      trace_convert_command(),
      model_list_command(),
      model_show_command(),
      model_replay_command(),
      model_fit_command(),
      model_measure_command(),
      journal_inspect_command(),
      journal_replay_command(),
      journal_discard_command(),
      ublk_server_command(),
      fuse_server_command(),
      manual_command(),
  };
}

}  // namespace lull
