#include "storage/file/worker_pool.h"

#include "common/log.h"

namespace lull {

WorkerPool::WorkerPool(EventLoop& loop, const ImageFile& file)
    : file_(file), wakeup_(loop, [this] {
        Lock lock(mutex_);
        const auto finished = std::exchange(finished_, {});
        lock.unlock();
        for (IoRequest* request : finished) request->complete();
      }) {}

WorkerPool::~WorkerPool() {
  {
    const Lock lock(mutex_);
    stopping_ = true;
  }
  news_.notify_all();
  for (std::thread& thread : threads_) thread.join();
}

void WorkerPool::submit(IoRequest& request, uint64_t done) {
  Lock lock(mutex_);
  waiting_.emplace_back(&request, done);
  try {
    if (waiting_.size() > idle_ && threads_.size() < most_threads_)
      threads_.emplace_back([this] { work(); });
  } catch (const std::system_error&) {
    log::debug("cannot start a thread for {}", file_.info().name);
  }
  // With no thread to be had, holding up the loop is better than losing its data.
  if (threads_.empty()) perform_next();
  lock.unlock();
  news_.notify_one();
}

void WorkerPool::work() {
  Lock lock(mutex_);
  for (;;) {
    ++idle_;
    while (!stopping_ && waiting_.empty()) news_.wait(lock);
    --idle_;
    if (stopping_) return;
    perform_next();
  }
}

void WorkerPool::perform_next() {
  const auto [request, done] = waiting_.front();
  waiting_.pop_front();
  mutex_.unlock();
  request->error = file_.perform(*request, done);
  mutex_.lock();
  finished_.push_back(request);
  wakeup_.notify();
}

}  // namespace lull
