#include "storage/nbd/connection/nbd_connection.h"

#include <poll.h>
#include <sys/socket.h>

#include <algorithm>
#include <utility>

#include "common/bytes.h"
#include "common/error.h"
#include "common/log.h"
#include "storage/nbd/connection/nbd_tcp.h"
#include "text/units.h"

namespace lull {
namespace {

// What the protocol advises for a server that states no limit.
constexpr uint64_t kLargestNbdPayloadBytes = 32 * kMiB;
// A length has 32 bits.
constexpr uint64_t kLargestNbdRangeBytes = kGiB;
// A user starts to wonder after so long.
constexpr Duration kWaitWorthAMessage = 5s;
// Enough for a round trip to anywhere, and no burden on a stop.
constexpr Duration kWaitForServerToClose = 500ms;

std::string last_nbd_error() {
  const char* text = nbd_get_error();
  return text != nullptr ? text : "the connection was closed";
}

NbdExport read_offer(nbd_handle* nbd) {
  const auto minimum =
      static_cast<uint32_t>(std::max<int64_t>(1, nbd_get_block_size(nbd, LIBNBD_SIZE_MINIMUM)));
  const int64_t maximum = nbd_get_block_size(nbd, LIBNBD_SIZE_MAXIMUM);
  const uint64_t limit = maximum > 0 ? static_cast<uint64_t>(maximum) : UINT64_MAX;
  const bool writable = nbd_is_read_only(nbd) != 1;
  const bool can_zero = writable && nbd_can_zero(nbd) == 1;
  return {.size = round_down(static_cast<uint64_t>(nbd_get_size(nbd)), minimum),
          .minimum_block = minimum,
          .largest_payload = std::min(limit, kLargestNbdPayloadBytes),
          // The limit is for payloads, but some servers hold every command to it.
          .largest_range = std::min(limit, kLargestNbdRangeBytes),
          .read_only = !writable,
          .rotational = nbd_is_rotational(nbd) == 1,
          .can_flush = nbd_can_flush(nbd) == 1,
          .can_trim = writable && nbd_can_trim(nbd) == 1,
          .can_zero = can_zero,
          .can_fast_zero = can_zero && nbd_can_fast_zero(nbd) == 1,
          .can_map = nbd_can_meta_context(nbd, LIBNBD_CONTEXT_BASE_ALLOCATION) == 1,
          .can_multi_conn = nbd_can_multi_conn(nbd) == 1};
}

}  // namespace

NbdConnection::NbdConnection(const std::string& uri, Duration silence)
    : silence_(silence), handle_(nbd_create(), nbd_close) {
  if (!handle_) throw Error(last_nbd_error());
  nbd_add_meta_context(handle(), LIBNBD_CONTEXT_BASE_ALLOCATION);
  nbd_set_uri_allow_local_file(handle(), true);  // TLS keys: the URI is the user's own.
  nbd_set_pread_initialize(handle(), false);
  // The last block of a disk may be short. Everything else is aligned.
  nbd_set_strict_mode(handle(), nbd_get_strict_mode(handle()) & ~LIBNBD_STRICT_ALIGN);
  if (nbd_aio_connect_uri(handle(), uri.c_str()) != 0 || broken()) throw Error(last_nbd_error());
  note_progress(0);
}

NbdConnection::~NbdConnection() {
  if (greeted_ && !left_ && !broken()) nbd_aio_disconnect(handle(), 0);
}

int NbdConnection::fd() const {
  return broken() ? -1 : nbd_aio_get_fd(handle());
}

short NbdConnection::events() const {
  const unsigned direction = nbd_aio_get_direction(handle());
  return static_cast<short>(((direction & LIBNBD_AIO_DIRECTION_READ) != 0 ? POLLIN : 0) |
                            ((direction & LIBNBD_AIO_DIRECTION_WRITE) != 0 ? POLLOUT : 0));
}

void NbdConnection::notify(short revents) {
  const bool readable = (revents & ~POLLOUT) != 0 && (events() & POLLIN) != 0;
  note_progress(readable ? nbd_aio_notify_read(handle()) : nbd_aio_notify_write(handle()));
}

void NbdConnection::note_progress(int result) {
  // libnbd keeps only the thread's latest message.
  if (result != 0) failure_ = last_nbd_error();
  if (greeted_ || broken()) return;
  // At each step, since libnbd makes a new socket for each of the host's addresses.
  watch_for_silence(fd(), silence_);
  greeted_ = nbd_aio_is_ready(handle()) == 1;
  if (greeted_) offer_ = read_offer(handle());
}

void NbdConnection::check_for_silence() {
  if (broken() || !has_gone_silent(fd(), silence_)) return;
  drop_unsent_on_close(fd());
  silent_ = true;
  failure_ = "its host has been silent for " + format_duration(silence_);
}

bool NbdConnection::accepted() const {
  sockaddr_storage peer{};
  socklen_t size = sizeof(peer);
  return getpeername(fd(), reinterpret_cast<sockaddr*>(&peer), &size) == 0;
}

bool NbdConnection::broken() const {
  return silent_ || nbd_aio_is_dead(handle()) == 1 || nbd_aio_is_closed(handle()) == 1;
}

std::string NbdConnection::failure() const {
  return failure_.empty() ? "the connection was closed" : failure_;
}

void NbdConnection::poll_once(Duration longest) {
  pollfd socket{fd(), events(), 0};
  if (poll(&socket, 1, static_cast<int>(longest / 1ms)) > 0) notify(socket.revents);
}

bool NbdConnection::await(const std::function<bool()>& done, const std::string& what) {
  TimePoint mention_at = std::chrono::steady_clock::now() + kWaitWorthAMessage;
  while (!done()) {
    if (broken()) return false;
    poll_once(1s);
    check_for_silence();
    if (std::chrono::steady_clock::now() < mention_at) continue;
    log::warn("waiting for {}", what);
    mention_at = kNever;
  }
  return true;
}

bool NbdConnection::await_greeting(const std::string& what, Duration patience) {
  const TimePoint start = std::chrono::steady_clock::now();
  return await([&] { return greeted_ || std::chrono::steady_clock::now() - start >= patience; },
               what) &&
         greeted_;
}

int NbdConnection::await_reply(int64_t cookie, const std::string& what) {
  const auto last_errno = [] { return nbd_get_errno() != 0 ? nbd_get_errno() : EIO; };
  if (cookie < 0) return last_errno();
  int state = 0;
  if (!await([&] { return (state = nbd_aio_command_completed(handle(), cookie)) != 0; }, what))
    return ENOTCONN;
  return state == 1 ? 0 : last_errno();
}

void NbdConnection::leave() {
  if (broken() || std::exchange(left_, true) || nbd_aio_disconnect(handle(), 0) != 0) return;
  const TimePoint deadline = std::chrono::steady_clock::now() + kWaitForServerToClose;
  for (TimePoint now; !broken() && (now = std::chrono::steady_clock::now()) < deadline;)
    poll_once(deadline - now + 1ms);
}

}  // namespace lull
