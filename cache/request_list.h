#pragma once

#include <atomic>
#include <utility>

#include "cache/request.h"

namespace lull {

// A first-in, first-out list of requests. A request is in one list at a time.
class RequestList {
 public:
  bool empty() const { return head_ == nullptr; }
  Request& front() const { return *head_; }

  void push_back(Request& request) {
    request.progress.next = nullptr;
    (head_ == nullptr ? head_ : tail_->progress.next) = &request;
    tail_ = &request;
  }
  void push_front(Request& request) {
    if (head_ == nullptr) tail_ = &request;
    request.progress.next = std::exchange(head_, &request);
  }
  Request& pop_front() { return *std::exchange(head_, head_->progress.next); }

 private:
  Request* head_ = nullptr;
  Request* tail_ = nullptr;
};

// The requests that are done. Their clients are told before the loop's turn ends.
class Outbox {
 public:
  void finish(Request& request, int error = 0) {
    if (error != 0) request.error = error;
    done_.push_back(request);
  }
  void finish_all(RequestList& requests, int error = 0) {
    while (!requests.empty()) finish(requests.pop_front(), error);
  }
  bool empty() const { return done_.empty(); }
  Request& take() { return done_.pop_front(); }

 private:
  RequestList done_;
};

// Carries requests from any thread to the loop's, without a lock.
class Inbox {
 public:
  void put(Request& request) {
    request.progress.next = newest_.load(std::memory_order_relaxed);
    while (!newest_.compare_exchange_weak(request.progress.next, &request)) {
    }
  }

  RequestList take() {
    RequestList list;
    if (newest_.load() == nullptr) return list;
    for (Request* request = newest_.exchange(nullptr); request != nullptr;) {
      list.push_front(*std::exchange(request, request->progress.next));
    }
    return list;
  }

 private:
  std::atomic<Request*> newest_{nullptr};
};

}  // namespace lull
