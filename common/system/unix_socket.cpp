#include "common/system/unix_socket.h"

#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>

#include <array>

#include "common/error.h"

namespace lull {
namespace {

sockaddr_un unix_address(const std::string& path) {
  sockaddr_un address{.sun_family = AF_UNIX};
  if (path.size() >= sizeof(address.sun_path)) throw Error(path + " is too long for a Unix socket");
  path.copy(address.sun_path, path.size());
  return address;
}

}  // namespace

void set_patience(int socket, Duration patience) {
  const timeval limit{patience / 1s, patience % 1s / 1us};
  setsockopt(socket, SOL_SOCKET, SO_RCVTIMEO, &limit, sizeof(limit));
  setsockopt(socket, SOL_SOCKET, SO_SNDTIMEO, &limit, sizeof(limit));
}

UniqueFd connect_unix(const std::string& path, Duration patience) {
  const sockaddr_un address = unix_address(path);
  UniqueFd fd(socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0));
  if (fd) set_patience(fd.get(), patience);
  if (fd && connect(fd.get(), reinterpret_cast<const sockaddr*>(&address), sizeof(address)) != 0)
    fd.reset();
  return fd;
}

void clear_stale_socket(const std::string& path) {
  unix_address(path);
  struct stat status {};
  if (lstat(path.c_str(), &status) != 0) return;
  if (!S_ISSOCK(status.st_mode)) throw Error(path + " exists and is not a socket");
  // A server that has just been killed may listen a moment longer.
  for (int tries = 0; connect_unix(path) || (errno != ECONNREFUSED && errno != ENOENT); ++tries) {
    if (tries == 10) throw Error(path + " is in use by a running server");
    usleep(100'000);
  }
  unlink(path.c_str());
}

UniqueFd listen_unix(const std::string& path) {
  clear_stale_socket(path);
  const sockaddr_un address = unix_address(path);
  UniqueFd fd(socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0));
  // Nobody can connect before listen(), so the mode is right in time.
  if (!fd || bind(fd.get(), reinterpret_cast<const sockaddr*>(&address), sizeof(address)) != 0 ||
      chmod(path.c_str(), 0600) != 0 || listen(fd.get(), 64) != 0) {
    throw_errno("cannot listen on " + path);
  }
  return fd;
}

bool send_line(int socket, const std::string& line) {
  const std::string all = line + "\n";
  return send(socket, all.data(), all.size(), MSG_NOSIGNAL) == static_cast<ssize_t>(all.size());
}

std::optional<std::string> receive_line(int socket, std::string& pending, size_t longest) {
  while (pending.find('\n') == pending.npos) {
    std::array<char, 4096> chunk{};
    const ssize_t got = pending.size() > longest ? 0 : recv(socket, chunk.data(), chunk.size(), 0);
    if (got <= 0) return std::nullopt;
    pending.append(chunk.data(), got);
  }
  std::string line = pending.substr(0, pending.find('\n'));
  pending.erase(0, line.size() + 1);
  return line;
}

}  // namespace lull
