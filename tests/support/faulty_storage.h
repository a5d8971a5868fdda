#pragma once

#include <map>

#include "common/loop/event_loop.h"
#include "common/random.h"
#include "storage/storage.h"

namespace lull::test {

// The worst storage that the contract allows. It reorders and stalls requests, touches their
// buffers at any moment, and keeps writes in a volatile cache. A failed flush drops that cache in
// part. It throws Error if the caller breaks the contract.
class FaultyStorage final : public Storage {
 public:
  FaultyStorage(EventLoop& loop, uint64_t seed, std::vector<std::byte> contents,
                uint32_t block_size);

  const StorageInfo& info() const override { return traits; }
  void submit(IoRequest& request) override;

  // Each sector keeps its durable contents, or those of any write since. Requests are abandoned.
  std::vector<std::byte> cut_power();
  const std::vector<std::byte>& durable() const { return durable_; }

  uint64_t reads() const { return reads_; }

  StorageInfo traits;
  // Sees each request as it is submitted.
  std::function<void(const IoRequest&)> observer;
  // Told when a flush fails, and drops part of the cache.
  std::function<void()> on_loss;
  double failure_rate = 0;
  // Offsets of sectors that no change reaches, and whether they cannot be read either.
  std::vector<uint64_t> bad_sectors;
  bool bad_for_reads = false;
  // Reads that touch this fail, and writes work.
  ByteRange unreadable;
  bool stalls = true;

 private:
  struct Job {
    IoRequest* request;
    bool took_effect;
    uint64_t covers;  // For a flush: the completions before it.
  };
  struct Unflushed {
    uint64_t offset;
    std::vector<std::byte> bytes;
    const IoRequest* in_flight;
    uint64_t completion;
  };

  void step();
  void take_effect(const Job& job);
  void change(IoRequest& request, uint64_t reachable);
  void lose_cache();
  void schedule(const Job& job);

  EventLoop& loop_;
  Random random_;
  std::vector<std::byte> durable_;
  std::vector<std::byte> visible_;
  std::vector<Unflushed> cache_;
  uint64_t completions_ = 0;
  uint64_t reads_ = 0;
  std::multimap<TimePoint, Job> jobs_;
  Timer timer_;
};

}  // namespace lull::test
