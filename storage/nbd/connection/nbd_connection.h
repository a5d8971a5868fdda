#pragma once

#include <libnbd.h>

#include <functional>
#include <memory>
#include <string>

#include "common/time.h"

namespace lull {

// What a server says of its export in the handshake.
struct NbdExport {
  uint64_t size = 0;  // Without a tail of less than `minimum_block`, which no command can reach.
  uint32_t minimum_block = 1;
  uint64_t largest_payload = 0;  // In one read or write.
  uint64_t largest_range = 0;    // In one of the other commands.
  bool read_only = false;
  bool rotational = false;
  bool can_flush = false;
  bool can_trim = false;
  bool can_zero = false;
  // Only that NBD_CMD_FLAG_FAST_ZERO is understood: each such zero may still be refused.
  bool can_fast_zero = false;
  bool can_map = false;  // Block status in the context base:allocation.
  bool can_multi_conn = false;

  bool operator==(const NbdExport&) const = default;
};

// One connection to an NBD server, from the name look-up to the disconnect. For one thread at a
// time. Commands go through handle(), whose owner polls fd() for events() and calls notify().
class NbdConnection {
 public:
  // Starts to connect, and blocks while a host's name is looked up. A TCP host counts as gone after
  // `silence`. Throws Error.
  NbdConnection(const std::string& uri, Duration silence);
  // Sends NBD_CMD_DISC if that is possible at once. Commands in flight get no more callbacks than
  // those made from here.
  ~NbdConnection();

  nbd_handle* handle() const { return handle_.get(); }
  int fd() const;
  short events() const;
  // Only with what a poll has found. Told of a reply that is not there, libnbd sends no more
  // commands until one comes.
  void notify(short revents);
  // Polls and notifies, for a connection that no loop watches.
  void poll_once(Duration longest);
  // Breaks the connection if its host has gone silent. Call it now and then while waiting.
  void check_for_silence();

  // Whether something at the other end has taken the connection, even if it has not spoken yet.
  bool accepted() const;
  // Whether the handshake is over.
  bool greeted() const { return greeted_; }
  // Once greeted().
  const NbdExport& offer() const { return offer_; }
  bool broken() const;
  // Once broken().
  std::string failure() const;

  // These block, so they are for opening and closing. The first two log a long wait, as one for
  // `what`.

  // Returns false if the connection is broken, or if `patience` runs out.
  bool await_greeting(const std::string& what, Duration patience = Duration::max());
  // Takes what an nbd_aio_ command has returned, and returns 0 or an errno value.
  int await_reply(int64_t cookie, const std::string& what);
  // With no command in flight: disconnects, and gives the server a moment to close its end, so that
  // one which takes a single client is free for the next.
  void leave();

 private:
  void note_progress(int result);
  bool await(const std::function<bool()>& done, const std::string& what);

  const Duration silence_;
  const std::unique_ptr<nbd_handle, decltype(&nbd_close)> handle_;
  NbdExport offer_;
  bool greeted_ = false;
  bool left_ = false;
  bool silent_ = false;
  std::string failure_;
};

}  // namespace lull
