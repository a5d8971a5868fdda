#pragma once

#include <atomic>

#include "cache/direct/direct_flusher.h"
#include "cache/dirty/dirty_set.h"

namespace lull {

// Decides whether requests go through the cache or past it, and changes over when the policy does.
// The two ways are never in use together: new requests are held until the old way has finished
// with all of its own and the storage has made them durable. A pause holds them in the same way.
// For the loop's thread, except for cache_is_open().
class Handover {
 public:
  struct Parts {
    PagePool& pool;
    Intake& intake;
    const DirtySet& dirty;
    const DiskQueue& queue;
    const DirectFlusher& flusher;
  };

  explicit Handover(const Parts& parts) : parts_(parts) {}

  // Whether clients' threads may use the cache themselves.
  bool cache_is_open() const { return open_.load(std::memory_order_relaxed); }
  bool direct() const { return direct_; }
  bool changing() const { return direct_ != wants_direct_ || paused_; }
  bool paused() const { return paused_; }
  // Whether no request is under way, and the storage has made all durable.
  bool at_rest() const;

  void choose(bool direct);
  void pause(bool paused);
  // Returns false if it holds the request.
  bool admit(Request& request);
  void answered(const Request& request) {
    --admitted_;
    changes_ -= changes_data(request.op);
  }
  // Changes over if the time has come. Returns held requests that should ask again.
  RequestList run();

 private:
  bool holds(const Request& request) const;
  void open_or_close();

  const Parts parts_;
  bool direct_ = false;
  bool wants_direct_ = false;
  bool paused_ = false;
  uint64_t admitted_ = 0;  // And not yet answered.
  uint64_t changes_ = 0;   // Among those.
  RequestList held_;
  std::atomic<bool> open_{true};
};

}  // namespace lull
