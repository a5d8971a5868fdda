#pragma once

#include <absl/container/btree_map.h>

#include <array>
#include <memory>

#include "common/loop/event_loop.h"
#include "storage/storage.h"

namespace lull {

// Sparse memory, for either clock. A request without a buffer moves and keeps nothing.
class MemoryStorage final : public Storage {
 public:
  MemoryStorage(EventLoop& loop, uint64_t size);

  const StorageInfo& info() const override { return info_; }
  void submit(IoRequest& request) override;
  void grow(std::optional<uint64_t> bytes, const OnLoop& on_loop) override {
    on_loop([&] { info_.size = bytes.value_or(info_.size); });
  }

 private:
  static constexpr uint64_t kChunk = 4096;

  void transfer(const IoRequest& request);
  void zero(ByteRange bytes);
  void map(const IoRequest& request);

  StorageInfo info_;
  absl::btree_map<uint64_t, std::unique_ptr<std::array<std::byte, kChunk>>> chunks_;  // By offset.
  std::vector<IoRequest*> done_;
  std::vector<IoRequest*> completing_;
  Timer timer_;
};

}  // namespace lull
