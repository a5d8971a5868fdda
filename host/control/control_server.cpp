#include "host/control/control_server.h"

#include <sys/socket.h>

#include "common/system/unix_socket.h"

namespace lull {

ControlServer::ControlServer(const std::string& path) : path_(path), listener_(listen_unix(path)) {}

ControlServer::~ControlServer() {
  unlink(path_.c_str());
  shutdown(listener_.get(), SHUT_RDWR);
  if (acceptor_.joinable()) acceptor_.join();
  for (Client& client : clients_) {
    shutdown(client.socket.get(), SHUT_RD);
    client.thread.join();
  }
}

void ControlServer::start(Answer answer) {
  answer_ = std::move(answer);
  acceptor_ = std::thread([this] { accept_clients(); });
}

void ControlServer::accept_clients() {
  constexpr size_t kMostClients = 128;
  for (;;) {
    UniqueFd socket(accept4(listener_.get(), nullptr, nullptr, SOCK_CLOEXEC));
    if (!socket && errno == EINVAL) return;
    if (!socket) usleep(10'000);
    clients_.remove_if([](Client& client) {
      if (client.done) client.thread.join();
      return !client.thread.joinable();
    });
    if (!socket || clients_.size() >= kMostClients) continue;
    Client& client = clients_.emplace_back();
    client.socket = std::move(socket);
    try {
      client.thread = std::thread([this, &client] { serve(client); });
    } catch (const std::system_error&) {
      clients_.pop_back();  // The disk matters more than this client.
    }
  }
}

void ControlServer::serve(Client& client) {
  constexpr size_t kLongestMessage = 16384;
  const int socket = client.socket.get();
  set_patience(socket, 5s);
  std::string pending;
  while (const auto line = receive_line(socket, pending, kLongestMessage)) {
    if (!send_line(socket, answer_(*line))) break;
  }
  shutdown(socket, SHUT_RDWR);
  client.done = true;
}

}  // namespace lull
