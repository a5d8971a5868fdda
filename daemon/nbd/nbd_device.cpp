#include "daemon/nbd/nbd_device.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <libnbd.h>
#include <linux/nbd-netlink.h>
#include <netlink/genl/ctrl.h>
#include <netlink/genl/genl.h>

#include <array>
#include <chrono>
#include <memory>
#include <optional>

#include "common/error.h"
#include "common/system/unique_fd.h"
#include "host/start/plugin_contract.h"
#include "text/text.h"

namespace lull {
namespace {

constexpr std::string_view kNbdDevicePrefix = "/dev/nbd";
// The driver has a queue of requests for each connection, and shares them out among the CPUs.
constexpr size_t kNbdConnections = 2;
// With several connections the kernel drops one whose request times out, and a flush may be long.
constexpr std::chrono::seconds kNbdRequestTimeout = std::chrono::weeks(1);

// A connection that is past the handshake, which the kernel cannot do.
struct NbdConnection {
  UniqueFd socket;
  uint64_t flags = 0;  // The protocol's transmission flags.
};

// libnbd gives them only one by one. The bit numbers are those of the NBD protocol.
uint64_t transmission_flags(nbd_handle* handle) {
  constexpr auto kQuestions =
      std::to_array<std::pair<int, int (*)(nbd_handle*)>>({{1, nbd_is_read_only},
                                                           {2, nbd_can_flush},
                                                           {3, nbd_can_fua},
                                                           {4, nbd_is_rotational},
                                                           {5, nbd_can_trim},
                                                           {6, nbd_can_zero},
                                                           {8, nbd_can_multi_conn}});
  uint64_t flags = 1;  // NBD_FLAG_HAS_FLAGS
  for (const auto& [bit, ask] : kQuestions) flags |= uint64_t{ask(handle) == 1} << bit;
  return flags;
}

NbdConnection shake_hands(const std::string& socket) {
  const std::unique_ptr<nbd_handle, void (*)(nbd_handle*)> handle(nbd_create(), nbd_close);
  // The kernel knows only simple replies.
  if (!handle || nbd_set_request_structured_replies(handle.get(), false) != 0 ||
      nbd_set_export_name(handle.get(), kGrowingExport) != 0 ||
      nbd_connect_unix(handle.get(), socket.c_str()) != 0) {
    throw Error(fmt::format("cannot connect to {}: {}", socket, nbd_get_error()));
  }
  // Closing the handle says nothing to the server, so a copy of its socket carries on.
  UniqueFd copy(fcntl(nbd_aio_get_fd(handle.get()), F_DUPFD_CLOEXEC, 0));
  if (!copy || fcntl(copy.get(), F_SETFL, 0) != 0) throw_errno("cannot take over " + socket);
  return {std::move(copy), transmission_flags(handle.get())};
}

// One command to the driver. Its few attributes always fit in libnl's message of a page.
class NbdCommand {
 public:
  explicit NbdCommand(uint8_t command) {
    if (!socket_ || !message_) throw std::bad_alloc();
    check(genl_connect(socket_.get()), "reach the nbd driver");
    const int family = genl_ctrl_resolve(socket_.get(), NBD_GENL_FAMILY_NAME);
    check(family, "reach the nbd driver");
    genlmsg_put(message(), NL_AUTO_PORT, NL_AUTO_SEQ, family, 0, 0, command, NBD_GENL_VERSION);
  }

  NbdCommand(uint8_t command, const std::string& device) : NbdCommand(command) {
    nla_put_u32(message(), NBD_ATTR_INDEX,
                to_unsigned(device.substr(kNbdDevicePrefix.size())).value());
  }

  nl_msg* message() const { return message_.get(); }

  // Returns the index of the device, if the reply names one.
  std::optional<uint32_t> send(const std::string& action) {
    std::optional<uint32_t> index;
    nl_socket_modify_cb(socket_.get(), NL_CB_VALID, NL_CB_CUSTOM, take_index, &index);
    check(nl_send_auto(socket_.get(), message()), action);
    check(nl_wait_for_ack(socket_.get()), action);
    return index;
  }

 private:
  static void check(int result, const std::string& action) {
    if (result < 0) throw Error(fmt::format("cannot {}: {}", action, nl_geterror(result)));
  }

  static int take_index(nl_msg* reply, void* index) {
    if (nlattr* found = nlmsg_find_attr(nlmsg_hdr(reply), GENL_HDRLEN, NBD_ATTR_INDEX))
      *static_cast<std::optional<uint32_t>*>(index) = nla_get_u32(found);
    return NL_OK;
  }

  const std::unique_ptr<nl_sock, void (*)(nl_sock*)> socket_{nl_socket_alloc(), nl_socket_free};
  const std::unique_ptr<nl_msg, void (*)(nl_msg*)> message_{nlmsg_alloc(), nlmsg_free};
};

}  // namespace

std::string nbd_driver_obstacle() {
  try {
    const NbdCommand probe(NBD_CMD_STATUS);
    return {};
  } catch (const Error& error) {
    return error.what();
  }
}

std::string connect_nbd_device(const std::string& socket, uint64_t size_bytes,
                               uint32_t sector_bytes) {
  std::array<NbdConnection, kNbdConnections> connections;
  for (NbdConnection& connection : connections) connection = shake_hands(socket);
  // Given no index, the kernel picks a free device, or makes one.
  NbdCommand command(NBD_CMD_CONNECT);
  nl_msg* message = command.message();
  nla_put_u64(message, NBD_ATTR_SIZE_BYTES, size_bytes);
  nla_put_u64(message, NBD_ATTR_BLOCK_SIZE_BYTES, sector_bytes);
  nla_put_u64(message, NBD_ATTR_SERVER_FLAGS, connections[0].flags);
  nla_put_u64(message, NBD_ATTR_TIMEOUT, kNbdRequestTimeout.count());
  nlattr* sockets = nla_nest_start(message, NBD_ATTR_SOCKETS);
  for (const NbdConnection& connection : connections) {
    nlattr* item = nla_nest_start(message, NBD_SOCK_ITEM);
    nla_put_u32(message, NBD_SOCK_FD, connection.socket.get());
    nla_nest_end(message, item);
  }
  nla_nest_end(message, sockets);
  const auto index = command.send("connect an nbd device");
  if (!index) throw Error("the nbd driver named no device");
  return fmt::format("{}{}", kNbdDevicePrefix, *index);
}

void resize_nbd_device(const std::string& device, uint64_t bytes) {
  NbdCommand command(NBD_CMD_RECONFIGURE, device);
  nla_put_u64(command.message(), NBD_ATTR_SIZE_BYTES, bytes);
  command.send("resize " + device);
}

void disconnect_nbd_device(const std::string& device) {
  NbdCommand(NBD_CMD_DISCONNECT, device).send("disconnect " + device);
}

}  // namespace lull
