#pragma once

#include <span>

#include "storage/nbd/connection/nbd_connection.h"
#include "storage/storage.h"

namespace lull {

// One request on one connection, sent in as many commands as the server's limits call for. It must
// not move or end while it has commands in flight, unless the connection has ended first.
class NbdJob {
 public:
  explicit NbdJob(IoRequest& request) : request_(&request) {}

  IoRequest& request() const { return *request_; }

  // Whether send_next() has something to do now.
  bool wants_to_send() const;
  // `zeroes` is the payload for a server that cannot zero.
  void send_next(NbdConnection& connection, uint32_t block_size, std::span<const std::byte> zeroes);
  // Sends no more, and ends with `error`, which may be 0.
  void settle(int error);
  // Forgets all progress, once the connection has ended.
  void start_over();

  bool in_flight() const { return pending_ > 0; }
  bool finished() const { return pending_ == 0 && (all_sent_ || error_ != 0); }
  int error() const { return error_; }

 private:
  static int on_reply(void* context, int* error);
  static int on_extents(void* context, const char* name, uint64_t offset, uint32_t* entries,
                        size_t count, int* error);

  IoRequest* request_;
  uint64_t sent_bytes_ = 0;
  bool all_sent_ = false;
  int pending_ = 0;
  int error_ = 0;
};

}  // namespace lull
