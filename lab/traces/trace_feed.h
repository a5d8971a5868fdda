#pragma once

#include <future>
#include <vector>

#include "lab/traces/trace_reader.h"

namespace lull {

// A trace that is read a batch ahead on another thread, so that a replay waits neither for the file
// nor for the parser. Throws as TraceReader does.
class TraceFeed {
 public:
  explicit TraceFeed(const std::string& path) : reader_(path) { read_ahead(); }

  std::optional<TraceReader::Event> next() {
    if (taken_ == batch_.size() && coming_.valid()) {
      batch_ = coming_.get();
      taken_ = 0;
      if (batch_.size() == kBatch) read_ahead();
    }
    return taken_ < batch_.size() ? std::optional(batch_[taken_++]) : std::nullopt;
  }

 private:
  using Batch = std::vector<TraceReader::Event>;
  static constexpr size_t kBatch = 8192;

  void read_ahead() {
    coming_ = std::async(std::launch::async, [this] {
      Batch batch;
      batch.reserve(kBatch);
      while (batch.size() < kBatch) {
        const auto event = reader_.next();
        if (!event) break;
        batch.push_back(*event);
      }
      return batch;
    });
  }

  TraceReader reader_;
  alignas(64) Batch batch_;
  size_t taken_ = 0;
  std::future<Batch> coming_;  // Last, since its destruction waits for the thread.
};

}  // namespace lull
