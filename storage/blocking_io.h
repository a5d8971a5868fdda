#pragma once

#include <functional>

#include "common/error.h"
#include "storage/storage.h"

namespace lull {

// Runs the loop on the calling thread until the condition holds. It may throw to give up.
using RunUntil = std::function<void(const std::function<bool()>&)>;

// One request at a time, for start-up and tools. Throws Error, naming the storage.
class BlockingIo final : private IoRequest {
 public:
  BlockingIo(Storage& storage, RunUntil run_until)
      : storage_(storage), run_until_(std::move(run_until)) {}

  const StorageInfo& info() const { return storage_.info(); }
  void read(ByteRange bytes, std::byte* buffer) { perform(IoOp::kRead, bytes, buffer, "read"); }
  void write(ByteRange bytes, std::byte* buffer) { perform(IoOp::kWrite, bytes, buffer, "write"); }
  void flush() { perform(IoOp::kFlush, {}, nullptr, "flush"); }
  void zero(ByteRange bytes, bool trim) {
    may_trim = trim;
    perform(IoOp::kZero, bytes, nullptr, "zero");
  }

 private:
  void complete() override { done_ = true; }
  void perform(IoOp operation, ByteRange bytes, std::byte* buffer, const char* verb) {
    op = operation;
    offset = bytes.offset;
    length = bytes.length;
    data = buffer;
    error = 0;
    done_ = false;
    storage_.submit(*this);
    run_until_([this] { return done_; });
    if (error != 0)
      throw Error(std::string("cannot ") + verb + " " + info().name + ": " + errno_text(error));
  }

  Storage& storage_;
  RunUntil run_until_;
  bool done_ = false;
};

}  // namespace lull
