#pragma once

#include <atomic>
#include <functional>
#include <list>
#include <string>
#include <thread>

#include "common/system/unique_fd.h"

namespace lull {

// Serves lines on a Unix socket, each client on a thread of its own, so that none can hold up I/O
// or another client.
class ControlServer {
 public:
  using Answer = std::function<std::string(const std::string& line)>;

  explicit ControlServer(const std::string& path);  // Listens. Throws Error.
  ~ControlServer();

  void start(Answer answer);

 private:
  struct Client {
    UniqueFd socket;
    std::atomic<bool> done{false};
    std::thread thread;
  };

  void accept_clients();
  void serve(Client& client);

  const std::string path_;
  UniqueFd listener_;
  Answer answer_;
  std::list<Client> clients_;
  std::thread acceptor_;
};

}  // namespace lull
