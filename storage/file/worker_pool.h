#pragma once

#include <condition_variable>
#include <deque>
#include <thread>

#include "common/loop/event_loop.h"
#include "common/system/locks.h"
#include "storage/file/image_file.h"

namespace lull {

// Does requests with blocking calls, on threads that start as they are needed, and completes them
// on the loop's thread.
class WorkerPool {
 public:
  WorkerPool(EventLoop& loop, const ImageFile& file);
  ~WorkerPool();

  // Until this is called, submit() does each request itself.
  void allow_threads() { most_threads_ = 32; }
  void submit(IoRequest& request, uint64_t done = 0);

 private:
  void work();
  // Lets go of the lock meanwhile.
  void perform_next() LULL_REQUIRES(mutex_);

  const ImageFile& file_;
  Mutex mutex_;
  std::condition_variable_any news_;
  std::deque<std::pair<IoRequest*, uint64_t>> waiting_ LULL_GUARDED_BY(mutex_);
  std::vector<IoRequest*> finished_ LULL_GUARDED_BY(mutex_);
  size_t most_threads_ = 0;
  size_t idle_ LULL_GUARDED_BY(mutex_) = 0;
  bool stopping_ LULL_GUARDED_BY(mutex_) = false;
  Wakeup wakeup_;
  std::vector<std::thread> threads_;
};

}  // namespace lull
