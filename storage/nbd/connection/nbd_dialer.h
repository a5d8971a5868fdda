#pragma once

#include <thread>

#include "common/loop/real_loop.h"
#include "storage/nbd/connection/nbd_connection.h"

namespace lull {

// Makes new connections to an NBD server without holding up the loop: one attempt at a time, and
// only when asked. For the loop's thread.
class NbdDialer {
 public:
  // `on_news` is called from the loop whenever an attempt has moved on or failed.
  NbdDialer(RealLoop& loop, std::string uri, Duration silence, std::function<void()> on_news);
  // Waits for a name look-up that is under way, since none can be cancelled.
  ~NbdDialer();

  // Until this is called, dial() looks the name up itself.
  void allow_threads() { threads_allowed_ = true; }
  // Starts an attempt, unless one is under way that may still succeed.
  void dial();
  // Gives up the attempt, without waiting for a name look-up.
  void abandon();
  // The connection, once its handshake is over.
  std::unique_ptr<NbdConnection> take();

  // Whether the server has accepted the present attempt, and has yet to finish the handshake.
  bool is_answered() const { return attempt_ && attempt_->accepted(); }
  // Why the latest attempt has not succeeded, or nothing if it has.
  std::string obstacle() const;

 private:
  void connect();
  void adopt();
  void follow();

  RealLoop& loop_;
  const std::string uri_;
  const Duration silence_;
  const std::function<void()> on_news_;
  bool threads_allowed_ = false;
  bool abandoned_ = false;
  std::unique_ptr<NbdConnection> attempt_;
  TimePoint attempt_started_;
  // It doubles whenever it runs out, so that no server is too slow and none that hangs is final.
  Duration handshake_limit_;
  std::string failure_;
  FdWatch watch_;
  Wakeup connected_;
  std::thread connector_;
  // What connect() leaves. They belong to `connector_` while that runs.
  std::unique_ptr<NbdConnection> made_;
  std::string not_made_because_;
};

}  // namespace lull
