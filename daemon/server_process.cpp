#include "daemon/server_process.h"

#include <thread>

#include "common/error.h"
#include "common/system/files.h"
#include "host/start/plugin_contract.h"
#include "text/text.h"

namespace lull {
namespace {

std::string last_words(const std::string& log) {
  // The caller's own message will start with it.
  constexpr std::string_view kPrefix = "lull: ";
  std::string text(trim(read_small_file(log)));
  if (text.starts_with(kPrefix)) text.erase(0, kPrefix.size());
  return text.empty() ? "the server did not start" : text;
}

}  // namespace

Child::Options server_child_options(const DiskRecord& disk) {
  return {.log = disk.path("log"), .outlives_us = true, .status_file = disk.path("status")};
}

Child start_own_server(const DiskRecord& disk, std::vector<std::string> command,
                       const std::vector<std::string>& settings) {
  command.insert(command.begin(), own_program());
  command.emplace_back("--");
  command.insert(command.end(), settings.begin(), settings.end());
  return {std::move(command), server_child_options(disk)};
}

std::string await_text_in(const std::string& path, Child& child, const std::string& log) {
  while (read_small_file(path).empty()) {
    throw_if_interrupted();
    if (const std::optional<int> status = child.status()) {
      if (*status == kWrongCallStatus) throw UsageError(last_words(log));
      throw Error(last_words(log));
    }
    std::this_thread::sleep_for(2ms);
  }
  return std::string(trim(read_small_file(path)));
}

}  // namespace lull
