#include "daemon/server_process.h"

#include <thread>

#include "common/error.h"
#include "common/system/files.h"
#include "daemon/route.h"
#include "host/start/plugin_contract.h"
#include "text/text.h"

namespace lull {
namespace {

constexpr std::string_view kMessagePrefix = "lull: ";

// Beside a log, this file has the length of what has been passed on.
std::string seen_file(const std::string& log) {
  return log + ".seen";
}

std::string unseen_part(const std::string& log) {
  const std::string text = read_small_file(log);
  return text.substr(
      std::min(to_unsigned(read_small_file(seen_file(log))).value_or(0), text.size()));
}

// While the server may yet fail, it stops at what could be the start of its last words.
void pass_on(const std::string& log, bool has_started) {
  const std::string text = unseen_part(log);
  size_t done = 0;
  for (size_t end = 0; (end = text.find('\n', done)) != text.npos; done = end + 1) {
    const std::string line = text.substr(done, end + 1 - done);
    if (!has_started && !line.starts_with("lull: warning: ") &&
        !line.starts_with("lull: progress: "))
      break;
    if (line.starts_with(kMessagePrefix)) std::fputs(line.c_str(), stderr);
  }
  if (done == 0) return;
  const uint64_t seen = to_unsigned(read_small_file(seen_file(log))).value_or(0);
  write_file(seen_file(log), std::to_string(seen + done));
}

// Without a log, the server has spoken for itself.
std::string last_words(const std::string& log) {
  if (log.empty()) return {};
  std::string text(trim(unseen_part(log)));
  // The caller's own message will start with it.
  if (text.starts_with(kMessagePrefix)) text.erase(0, kMessagePrefix.size());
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

void print_server_messages(const DiskRecord& disk) {
  pass_on(disk.path("log"), true);
}

std::string await_text_in(const std::string& path, Child& child, const std::string& log) {
  while (read_small_file(path).empty()) {
    throw_if_interrupted();
    const std::optional<int> status = child.status();
    pass_on(log, false);
    if (status == kWrongCallStatus) throw UsageError(last_words(log));
    if (status == kRouteFailedStatus) throw RouteError(last_words(log));
    if (status)
      throw Error(log.empty() && status != 1 ? "the server did not start" : last_words(log));
    std::this_thread::sleep_for(2ms);
  }
  return std::string(trim(read_small_file(path)));
}

}  // namespace lull
