#include "daemon/nbd/nbd_server.h"

#include <fmt/core.h>

#include <filesystem>

#include "common/system/files.h"
#include "common/system/unix_socket.h"
#include "daemon/server_process.h"
#include "host/start/plugin_contract.h"
#include "settings/settings.h"
#include "storage/nbd/nbd_uri.h"

namespace lull {
namespace {

std::string find_plugin() {
  const auto bin = std::filesystem::path(own_program()).parent_path();
  for (const char* folder : {LULL_BIN_TO_LIB "/nbdkit/plugins", "../lib"}) {
    const auto plugin = (bin / folder / "nbdkit-lull-plugin.so").lexically_normal();
    if (std::filesystem::exists(plugin)) return plugin;
  }
  return "lull";
}

}  // namespace

std::string ServerOptions::uri() const {
  if (socket.empty())
    return fmt::format(
        fmt::runtime(address.find(':') != address.npos ? "nbd://[{}]:{}" : "nbd://{}:{}"), address,
        port);
  return "nbd+unix:///?socket=" + percent_encoded(absolute_path(socket));
}

std::unique_ptr<Child> start_nbd_server(const ServerOptions& options) {
  const std::string pid_file = options.pid_file();
  std::filesystem::remove(pid_file);
  std::vector<std::string> words{"nbdkit", "--foreground", "--pidfile",
                                 pid_file, "--threads",    std::to_string(options.threads)};
  if (options.socket.empty()) {
    words.insert(words.end(), {"--ipaddr", options.address, "--port", options.port});
  } else {
    clear_stale_socket(options.socket);
    words.insert(words.end(), {"--unix", absolute_path(options.socket)});
  }
  // nbdkit finds its options wherever they stand, and a filter's keys must follow the plugin.
  words.push_back(find_plugin());
  for (const std::string& word : options.settings) {
    const auto [key, value] = split_setting(word);
    words.push_back(fmt::format("{}={}", key, value));
  }
  words.insert(words.end(), options.nbdkit_words.begin(), options.nbdkit_words.end());
  Child::Options child = options.child;
  child.environment.push_back(std::string(kReportWrongCallVariable) + "=1");
  auto server = std::make_unique<Child>(words, child);
  await_text_in(pid_file, *server, options.child.log);
  return server;
}

}  // namespace lull
