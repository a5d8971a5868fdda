#pragma once

#include <condition_variable>
#include <deque>
#include <mutex>
#include <thread>

#include "common/loop/event_loop.h"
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
  void perform_next(std::unique_lock<std::mutex>& lock);

  const ImageFile& file_;
  std::mutex mutex_;
  std::condition_variable news_;
  std::deque<std::pair<IoRequest*, uint64_t>> waiting_;
  std::vector<IoRequest*> finished_;
  size_t most_threads_ = 0;
  size_t idle_ = 0;
  bool stopping_ = false;
  Wakeup wakeup_;
  std::vector<std::thread> threads_;
};

}  // namespace lull
