#pragma once

#include <poll.h>

#include <thread>

#include "common/loop/event_loop.h"
#include "common/system/locks.h"
#include "common/system/unique_fd.h"

namespace lull {

class FdWatch;

// The monotonic clock, with file descriptors. With no timer armed it sleeps without waking.
// It may be created before a fork() and started in the child.
class RealLoop final : public EventLoop {
 public:
  RealLoop();  // Throws Error.
  ~RealLoop() override;

  TimePoint now() const override { return std::chrono::steady_clock::now(); }

  // Runs the loop on a thread of its own, which takes no signals, until stop().
  void start();
  void stop();

  // While started: runs `function` on the loop's thread, waits, and rethrows what it threw.
  // For any other thread.
  void call(const std::function<void()>& function);

  // While not started: runs the loop on the calling thread until `done()` holds.
  void run_until_true(const std::function<bool()>& done);

 private:
  friend class FdWatch;

  void interrupt() override;
  void run_due();
  void poll_descriptors();

  UniqueFd event_fd_;
  std::atomic<bool> sleeping_{false};
  std::vector<FdWatch*> watches_;  // Null where one was destroyed since the last poll.
  std::vector<pollfd> polled_;
  Mutex call_mutex_;
  std::atomic<const std::function<void()>*> call_{nullptr};
  Wakeup call_wakeup_;
  bool stopping_ = false;
  std::thread thread_;
};

// Calls `on_ready` with poll()'s revents while a descriptor is ready. For the loop's thread.
class FdWatch {
 public:
  FdWatch(RealLoop& loop, std::function<void(short)> on_ready);
  ~FdWatch();
  FdWatch(const FdWatch&) = delete;
  FdWatch& operator=(const FdWatch&) = delete;

  // A negative descriptor pauses the watch.
  void watch(int fd, short events) {
    fd_ = fd;
    events_ = events;
  }

 private:
  friend class RealLoop;

  RealLoop& loop_;
  std::function<void(short)> on_ready_;
  int fd_ = -1;
  short events_ = 0;
};

}  // namespace lull
