#pragma once

#include <memory>

#include "daemon/process.h"

namespace lull {

struct ServerOptions {
  std::vector<std::string> settings;
  std::string folder;  // For its process id file.
  std::string socket;  // If empty, TCP.
  std::string address = "127.0.0.1";
  std::string port;
  // A write that has to wait holds a thread, so there should be one for each request in flight.
  uint64_t threads = 64;
  std::vector<std::string> nbdkit_words;
  Child::Options child{.own_group = true};

  std::string uri() const;
  std::string pid_file() const { return folder + "/nbdkit.pid"; }
};

// Starts nbdkit with the plugin, and returns once it listens. Throws as await_text_in() does.
std::unique_ptr<Child> start_nbd_server(const ServerOptions& options);

}  // namespace lull
