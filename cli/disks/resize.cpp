#include <fmt/core.h>

#include <nlohmann/json.hpp>

#include "cli/commands.h"
#include "cli/print/progress_line.h"
#include "common/bytes.h"
#include "common/system/files.h"
#include "daemon/attachment.h"
#include "host/control/control_protocol.h"
#include "text/units.h"

namespace lull {
namespace {

// The words for the server, which without a size follows its storage.
std::vector<std::string> wanted_size(const Arguments& arguments, const std::string& control) {
  if (arguments.words.size() == 1) return {};
  const std::string& size = arguments.words[1];
  if (!size.starts_with('+')) return {"size=" + size};
  const Json info = ask_control(control, "info");
  const uint64_t now = round_down(info["size_bytes"], info["sector_bytes"]);
  return {fmt::format("size={}", now + std::min(parse_size(size.substr(1)), kPiB))};
}

int resize_disk(const Arguments& arguments) {
  const std::string control = find_control(arguments.words[0]);
  const uint64_t before = ask_control(control, "info")["size_bytes"];
  try {
    ask_control(control, "resize", wanted_size(arguments, control));
  } catch (const UsageError& error) {
    if (!std::string_view(error.what()).starts_with("unknown command")) throw;
    throw Error("this disk's server is of an earlier release, which cannot grow; start it anew");
  }
  const Json info = ask_control(control, "info");
  const uint64_t bytes = info["size_bytes"];
  if (bytes == before)
    print_message("lull: the disk has " + format_size(bytes) + " already" +
                  (arguments.words.size() > 1
                       ? ""
                       : ", which is all that its storage offers; an NBD server may have to be "
                         "restarted to notice that its disk has grown"));
  const auto disks = list_disks();
  const auto disk = std::ranges::find_if(
      disks, [&](const DiskRecord& each) { return same_file(each.control, control); });
  if (disk != disks.end() && disk->attached()) {
    if (const std::string obstacle = grow_device(*disk); !obstacle.empty()) {
      print_message(fmt::format(
          "lull: the disk has {}, but {} keeps its old size: {}. To use the new space, unmount it, "
          "run lull detach {}, and attach it again",
          format_size(bytes), disk->device, obstacle, disk->name));
    }
  } else if (bytes > before) {
    print_message("lull: an NBD client sees the new size when it connects again");
  }
  fmt::print("{}\n", bytes);
  return 0;
}

}  // namespace

Command resize_command() {
  return {"resize",
          "DISK [SIZE]",
          "Grow a running disk to SIZE, by +SIZE, or else as far as its storage has grown.",
          {},
          resize_disk,
          false,
          "lull resize lull0 +5G"};
}

}  // namespace lull
