#include "daemon/nbd/listen_checks.h"

#include <fmt/core.h>
#include <netdb.h>
#include <netinet/in.h>
#include <sys/socket.h>

#include <memory>

#include "common/error.h"
#include "common/system/files.h"
#include "common/system/unix_socket.h"
#include "host/start/start_checks.h"

namespace lull {
namespace {

// Binds as nbdkit will, and lets go again. Returns 0 or an errno value.
int try_to_bind(const addrinfo& place) {
  const UniqueFd fd(socket(place.ai_family, place.ai_socktype | SOCK_CLOEXEC, place.ai_protocol));
  if (!fd) return errno;
  const int on = 1;
  setsockopt(fd.get(), SOL_SOCKET, SO_REUSEADDR, &on, sizeof(on));
  if (place.ai_family == AF_INET6) setsockopt(fd.get(), IPPROTO_IPV6, IPV6_V6ONLY, &on, sizeof(on));
  return bind(fd.get(), place.ai_addr, place.ai_addrlen) == 0 ? 0 : errno;
}

}  // namespace

void check_can_listen_on_socket(const std::string& path, const Settings& settings) {
  if (path.empty()) throw UsageError("--unix: give a path");
  check_socket_path("--unix", absolute_path(path));
  check_not_a_settings_path("--unix", path, settings);
  try {
    clear_stale_socket(path);
  } catch (const Error& error) {
    throw Error(std::string("--unix: ") + error.what());
  }
}

void check_can_listen_on_port(const std::string& address, const std::string& port) {
  const addrinfo hints{.ai_flags = AI_PASSIVE, .ai_socktype = SOCK_STREAM};
  addrinfo* found = nullptr;
  if (const int error = getaddrinfo(address.c_str(), port.c_str(), &hints, &found))
    throw UsageError(fmt::format("--bind: cannot find '{}': {}", address, gai_strerror(error)));
  const std::unique_ptr<addrinfo, decltype(&freeaddrinfo)> places(found, freeaddrinfo);
  bool bound = false;
  for (const addrinfo* place = places.get(); place != nullptr; place = place->ai_next) {
    const int error = try_to_bind(*place);
    bound |= error == 0;
    // A name may also stand for addresses that this machine lacks, such as those of IPv6.
    if (error != 0 && error != EADDRNOTAVAIL && error != EAFNOSUPPORT) {
      throw Error(
          fmt::format("--port: cannot listen on {} port {}: {}", address, port, errno_text(error)));
    }
  }
  if (!bound) throw UsageError("--bind: " + address + " is not an address of this machine");
}

}  // namespace lull
