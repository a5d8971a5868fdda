#pragma once

#include <optional>
#include <vector>

#include "common/system/unique_fd.h"
#include "lab/traces/trace_event.h"

namespace lull {

// The requests of a trace in a nameless temporary file, in the order of time. So a pipe can be
// replayed many times, and a trace of any length and order takes the same memory. Throws Error.
class Spool {
 public:
  struct Record {
    Duration time;
    ByteRange bytes;
    uint32_t device;
    Op op;
    Stage stage;
    bool fua : 1;
    bool preflush : 1;
    bool after_flush : 1;
    bool requeued : 1;
  };

  // Reads a stretch of records. Any number may do so at once, on any threads.
  class Reader {
   public:
    Reader(int fd, uint64_t from, uint64_t to) : fd_(fd), next_(from), end_(to) {}

    // Null at the end.
    const Record* front();
    void pop() { ++taken_; }

   private:
    int fd_;
    uint64_t next_;
    uint64_t end_;
    std::vector<Record> batch_;
    size_t taken_ = 0;
  };

  Spool();

  void add(const Record& record);
  // Those with equal times keep their order.
  void sort();
  Reader read() const { return {file_.get(), 0, size_}; }

 private:
  void write_earliest(size_t count);
  void merge_runs();

  UniqueFd file_;
  std::vector<Record> pending_;
  uint64_t size_ = 0;
  // Where each sorted stretch of the file begins.
  std::vector<uint64_t> runs_;
  Duration last_time_ = Duration::max();
};

}  // namespace lull
