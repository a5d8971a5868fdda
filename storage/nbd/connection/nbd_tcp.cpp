#include "storage/nbd/connection/nbd_tcp.h"

#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/socket.h>

#include <algorithm>

namespace lull {
namespace {

// TCP_RTO_MAX_MS, which Linux has since 6.15. Without it the probes of a shut window come up to two
// minutes apart, and a host that dies in that state is noticed so much later.
constexpr int kLongestResendGapOption = 44;
// They take the second half of the silence. One or two may be lost by chance.
constexpr int kKeepAliveProbes = 3;
// Gives up on an address after 15 s. Later tries would be so far apart that a new attempt is
// quicker to find a host that has come back.
constexpr int kConnectResends = 3;
// The latest one may still be on its way.
constexpr int kUnansweredResends = 2;

}  // namespace

void watch_for_silence(int socket, Duration silence) {
  const auto set = [&](int level, int name, int64_t value) {
    const int narrow = static_cast<int>(value);
    setsockopt(socket, level, name, &narrow, sizeof(narrow));
  };
  const Duration probe_gap = std::max<Duration>(silence / (2 * kKeepAliveProbes), 1s);
  set(IPPROTO_TCP, TCP_SYNCNT, kConnectResends);
  set(IPPROTO_TCP, kLongestResendGapOption, probe_gap / 1ms);
  set(IPPROTO_TCP, TCP_KEEPIDLE, kKeepAliveProbes * probe_gap / 1s);
  set(IPPROTO_TCP, TCP_KEEPINTVL, probe_gap / 1s);
  set(IPPROTO_TCP, TCP_KEEPCNT, kKeepAliveProbes);
  set(SOL_SOCKET, SO_KEEPALIVE, 1);
}

bool has_gone_silent(int socket, Duration silence) {
  tcp_info state{};
  socklen_t size = sizeof(state);
  if (getsockopt(socket, IPPROTO_TCP, TCP_INFO, &state, &size) != 0) return false;
  const std::chrono::milliseconds quiet(
      std::min(state.tcpi_last_ack_recv, state.tcpi_last_data_recv));
  return state.tcpi_state == TCP_ESTABLISHED && quiet >= silence &&
         std::max(state.tcpi_retransmits, state.tcpi_probes) >= kUnansweredResends;
}

void drop_unsent_on_close(int socket) {
  const linger none{.l_onoff = 1, .l_linger = 0};
  setsockopt(socket, SOL_SOCKET, SO_LINGER, &none, sizeof(none));
}

}  // namespace lull
