#include "storage/nbd/connection/nbd_fence.h"

#include <linux/netlink.h>
#include <linux/rtnetlink.h>
#include <linux/sock_diag.h>
#include <linux/unix_diag.h>
#include <netinet/tcp.h>
#include <sys/socket.h>
#include <sys/stat.h>

#include <algorithm>
#include <cstring>
#include <thread>
#include <vector>

#include "common/error.h"
#include "common/log.h"
#include "common/system/unique_fd.h"

namespace lull {
namespace {

struct ConnectedSocket {
  uint32_t inode = 0;
  uint32_t peer = 0;    // 0 once that has been closed.
  std::string address;  // For a server's end: the name and the file of its listener.
};

ConnectedSocket describe_socket(nlmsghdr* message) {
  auto* const found = static_cast<unix_diag_msg*>(NLMSG_DATA(message));
  ConnectedSocket socket{found->udiag_ino};
  auto left = static_cast<int>(message->nlmsg_len - NLMSG_LENGTH(sizeof(*found)));
  for (auto* each = reinterpret_cast<rtattr*>(found + 1); RTA_OK(each, left);
       each = RTA_NEXT(each, left)) {
    if (each->rta_type == UNIX_DIAG_PEER)
      std::memcpy(&socket.peer, RTA_DATA(each), sizeof(socket.peer));
    if (each->rta_type == UNIX_DIAG_NAME || each->rta_type == UNIX_DIAG_VFS)
      socket.address.append(static_cast<const char*>(RTA_DATA(each)), RTA_PAYLOAD(each));
  }
  return socket;
}

// Those of this network namespace, or none if the kernel does not say.
std::vector<ConnectedSocket> connected_unix_sockets() {
  const UniqueFd kernel(socket(AF_NETLINK, SOCK_DGRAM | SOCK_CLOEXEC, NETLINK_SOCK_DIAG));
  const struct {
    nlmsghdr head;
    unix_diag_req body;
  } request{{sizeof(request), SOCK_DIAG_BY_FAMILY, NLM_F_REQUEST | NLM_F_DUMP},
            {.sdiag_family = AF_UNIX,
             .udiag_states = 1U << TCP_ESTABLISHED,
             .udiag_show = UDIAG_SHOW_NAME | UDIAG_SHOW_VFS | UDIAG_SHOW_PEER}};
  std::vector<ConnectedSocket> sockets;
  if (!kernel || send(kernel.get(), &request, sizeof(request), 0) < 0) return sockets;
  for (std::vector<nlmsghdr> reply(2048);;) {
    ssize_t left = recv(kernel.get(), reply.data(), reply.size() * sizeof(nlmsghdr), 0);
    if (left <= 0) return sockets;
    for (nlmsghdr* message = reply.data(); NLMSG_OK(message, left);
         message = NLMSG_NEXT(message, left)) {
      if (message->nlmsg_type != SOCK_DIAG_BY_FAMILY) return sockets;
      sockets.push_back(describe_socket(message));
    }
  }
}

bool has_dead_client(uint32_t our_inode) {
  const std::vector<ConnectedSocket> sockets = connected_unix_sockets();
  const auto server = std::ranges::find(sockets, our_inode, &ConnectedSocket::peer);
  return server != sockets.end() && !server->address.empty() &&
         std::ranges::any_of(sockets, [&](const ConnectedSocket& other) {
           return other.address == server->address && other.inode != 0 && other.peer == 0;
         });
}

}  // namespace

void await_dead_clients(int socket, const std::string& name, Duration patience) {
  constexpr Duration kPoll = 20ms;
  constexpr Duration kWorthAWord = 1s;
  struct stat status {};
  if (fstat(socket, &status) != 0) return;
  for (Duration waited{}; has_dead_client(status.st_ino); waited += kPoll) {
    if (waited == kWorthAWord)
      log::warn("waiting for {} to finish the requests of a client that has died", name);
    if (waited >= patience) {
      throw Error(name +
                  " still holds the connection of a client that has died, whose writes could land "
                  "over newer ones; try again, or restart that server");
    }
    std::this_thread::sleep_for(kPoll);
  }
}

}  // namespace lull
