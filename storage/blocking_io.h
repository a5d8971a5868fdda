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
  // Adjoining extents from the start of `bytes`, perhaps not to its end. None if that fails.
  std::vector<Extent> map(ByteRange bytes) {
    std::vector<Extent> found;
    extents = &found;
    if (attempt(IoOp::kExtents, bytes) != 0) found.clear();
    return found;
  }

  // Returns 0 or an errno value in place of throwing.
  int attempt(IoOp operation, ByteRange bytes, std::byte* buffer = nullptr) {
    op = operation;
    offset = bytes.offset;
    length = bytes.length;
    data = buffer;
    error = 0;
    done_ = false;
    storage_.submit(*this);
    run_until_([this] { return done_; });
    return error;
  }
  int attempt_zero(ByteRange bytes, bool trim) {
    may_trim = trim;
    return attempt(IoOp::kZero, bytes);
  }
  std::string trouble() const { return storage_.trouble(); }

 private:
  void complete() override { done_ = true; }
  void perform(IoOp operation, ByteRange bytes, std::byte* buffer, const char* verb) {
    if (attempt(operation, bytes, buffer) != 0)
      throw Error(std::string("cannot ") + verb + " " + info().name + ": " + errno_text(error));
  }

  Storage& storage_;
  RunUntil run_until_;
  bool done_ = false;
};

}  // namespace lull
