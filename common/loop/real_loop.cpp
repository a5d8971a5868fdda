#include "common/loop/real_loop.h"

#include <pthread.h>
#include <sys/eventfd.h>
#include <sys/prctl.h>

#include <algorithm>
#include <csignal>
#include <future>

#include "common/error.h"

namespace lull {

RealLoop::RealLoop()
    : event_fd_(eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK)), call_wakeup_(*this, [this] {
        if (const auto* function = call_.exchange(nullptr)) (*function)();
      }) {
  if (!event_fd_) throw_errno("cannot create an eventfd");
}

RealLoop::~RealLoop() {
  stop();
}

void RealLoop::start() {
  stopping_ = false;
  sigset_t all;
  sigset_t before;
  sigfillset(&all);
  pthread_sigmask(SIG_SETMASK, &all, &before);
  thread_ = std::thread([this] {
    pthread_setname_np(pthread_self(), "lull-loop");
    // The default slack of 50 us would be added to every modelled request.
    prctl(PR_SET_TIMERSLACK, 1000UL);
    run_until_true([this] { return stopping_; });
  });
  pthread_sigmask(SIG_SETMASK, &before, nullptr);
}

void RealLoop::stop() {
  if (!thread_.joinable()) return;
  call([this] { stopping_ = true; });
  thread_.join();
}

void RealLoop::call(const std::function<void()>& function) {
  const Lock lock(call_mutex_);
  auto task = std::make_shared<std::packaged_task<void()>>(function);
  auto result = task->get_future();
  // The loop's thread takes its own reference, since this frame may end before the task returns.
  const std::function<void()> run = [&task] { (*std::shared_ptr(task))(); };
  call_.store(&run);
  call_wakeup_.notify();
  result.get();
}

void RealLoop::run_until_true(const std::function<bool()>& done) {
  while (!done()) {
    run_due();
    if (!done()) poll_descriptors();
  }
}

void RealLoop::interrupt() {
  if (sleeping_.load()) eventfd_write(event_fd_.get(), 1);
}

void RealLoop::run_due() {
  // Bounded, so that callbacks which keep making work cannot starve the descriptors.
  constexpr int kMostPerTurn = 256;
  // A poll takes microseconds, and a finished read should not wait much longer for it.
  constexpr Duration kLongestTurn = 1ms;
  TimePoint stop = kNever;
  for (int i = 0; i < kMostPerTurn; ++i) {
    if (i == 1) stop = now() + kLongestTurn;
    if (i > 1 && now() >= stop) return;
    const bool woken = run_wakeups();
    if (next_timer() != kNever && next_timer() <= now()) {
      fire_next_timer();
    } else if (!woken) {
      return;
    }
  }
}

void RealLoop::poll_descriptors() {
  std::erase(watches_, nullptr);
  polled_.clear();
  for (const FdWatch* watch : watches_) polled_.push_back({watch->fd_, watch->events_, 0});
  polled_.push_back({event_fd_.get(), POLLIN, 0});

  sleeping_.store(true);
  const TimePoint due = wakeups_pending() ? TimePoint() : next_timer();
  const Duration wait = due == kNever ? 0ns : std::max(due - now(), 0ns);
  const timespec timeout{wait / 1s, (wait % 1s).count()};
  const int ready =
      ppoll(polled_.data(), polled_.size(), due == kNever ? nullptr : &timeout, nullptr);
  sleeping_.store(false);
  if (ready <= 0) return;

  if (eventfd_t count = 0; polled_.back().revents != 0) eventfd_read(event_fd_.get(), &count);
  for (size_t i = 0; i + 1 < polled_.size(); ++i) {
    FdWatch* watch = watches_[i];
    if (polled_[i].revents != 0 && watch != nullptr && watch->fd_ == polled_[i].fd) {
      watch->on_ready_(polled_[i].revents);
    }
  }
}

FdWatch::FdWatch(RealLoop& loop, std::function<void(short)> on_ready)
    : loop_(loop), on_ready_(std::move(on_ready)) {
  loop_.watches_.push_back(this);
}

FdWatch::~FdWatch() {
  *std::find(loop_.watches_.begin(), loop_.watches_.end(), this) = nullptr;
}

}  // namespace lull
