#pragma once

#include <deque>

#include "cache/dirty/disk_queue.h"

namespace lull {

// A second storage on the same drive, such as a log. Its writes and flushes go through the disk
// queue one at a time. Where a write is cut short for the sake of reads, the rest is queued again.
// For the loop's thread.
class QueuedStorage final : public Storage, private DiskRequest {
 public:
  QueuedStorage(const EventLoop& clock, Wakeup& wakeup, DiskQueue& queue, Storage& target)
      : clock_(clock), wakeup_(wakeup), queue_(queue) {
    log = &target;
  }

  const StorageInfo& info() const override { return log->info(); }
  void submit(IoRequest& request) override {
    waiting_.emplace_back(&request, clock_.now());
    if (waiting_.size() == 1) queue_the_rest();
    wakeup_.notify();
  }

 private:
  void queue_the_rest() {
    const IoRequest& first = *waiting_.front().first;
    op = first.op;
    offset = first.offset + done_;
    length = first.length - done_;
    data = first.data != nullptr ? first.data + done_ : nullptr;
    queue_.push(*this, waiting_.front().second);
  }

  void complete() override {
    queue_.finish(*this);
    wakeup_.notify();
    IoRequest& first = *waiting_.front().first;
    done_ += length;
    if (error == 0 && done_ < first.length) return queue_the_rest();
    first.error = error;
    done_ = 0;
    waiting_.pop_front();
    if (!waiting_.empty()) queue_the_rest();
    first.complete();
  }

  const EventLoop& clock_;
  Wakeup& wakeup_;
  DiskQueue& queue_;
  std::deque<std::pair<IoRequest*, TimePoint>> waiting_;
  uint64_t done_ = 0;  // Of the first.
};

}  // namespace lull
