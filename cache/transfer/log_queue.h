#pragma once

#include <deque>

#include "cache/dirty/disk_queue.h"

namespace lull {

// The way to a log that is on the storage's own disk. Its writes and flushes wait here until the
// scheduler gives them a turn, one at a time and in pieces that a read can wait behind. For the
// loop's thread.
class LogQueue final : public Storage {
 public:
  LogQueue(const EventLoop& clock, Wakeup& wakeup, DiskQueue& queue, Storage& log)
      : clock_(clock), wakeup_(wakeup), queue_(queue), piece_(*this) {
    piece_.log = &log;
  }

  const StorageInfo& info() const override { return piece_.log->info(); }
  void submit(IoRequest& request) override {
    waiting_.push_back({&request, clock_.now()});
    wakeup_.notify();
  }

  bool busy() const { return busy_; }
  // When the request came that could start now, or kNever.
  TimePoint waiting_since() const {
    return busy_ || waiting_.empty() ? kNever : waiting_.front().since;
  }

  void start_piece(uint64_t max_bytes) {
    constexpr uint64_t kAlignment = 4096;
    LULL_CHECK(waiting_since() != kNever);
    const IoRequest& request = *waiting_.front().request;
    piece_.op = request.op;
    piece_.offset = request.offset + done_;
    piece_.length =
        std::min(request.length - done_, std::max(round_down(max_bytes, kAlignment), kAlignment));
    piece_.data = request.data != nullptr ? request.data + done_ : nullptr;
    piece_.queued_at = waiting_.front().since;
    busy_ = true;
    queue_.start(piece_);
  }

 private:
  struct Waiting {
    IoRequest* request;
    TimePoint since;
  };
  struct Piece final : DiskRequest {
    explicit Piece(LogQueue& queue) : owner(queue) {}
    void complete() override { owner.completed(); }

    LogQueue& owner;
  };

  void completed() {
    queue_.finish(piece_);
    busy_ = false;
    wakeup_.notify();
    IoRequest& request = *waiting_.front().request;
    done_ += piece_.length;
    if (piece_.error == 0 && done_ < request.length) return;
    done_ = 0;
    waiting_.pop_front();
    request.error = piece_.error;
    request.complete();
  }

  const EventLoop& clock_;
  Wakeup& wakeup_;
  DiskQueue& queue_;
  std::deque<Waiting> waiting_;
  Piece piece_;
  uint64_t done_ = 0;  // Of the first request.
  bool busy_ = false;
};

}  // namespace lull
