#pragma once

#include <deque>
#include <functional>

#include <list>
#include <map>
#include <string>
#include <vector>

#include "cache/engine.h"
#include "common/loop/virtual_loop.h"
#include "journal/writing/writer.h"
#include "storage/memory_storage.h"

namespace lull::test {

// Memory that takes a set time for each request, serves a set number at once, and keeps a record.
class RecordingStorage final : public Storage {
 public:
  struct Entry {
    IoOp op;
    ByteRange bytes;
    TimePoint at;  // When it was submitted.
  };

  RecordingStorage(EventLoop& loop, uint64_t size);

  const StorageInfo& info() const override { return traits; }
  void submit(IoRequest& request) override;

  std::vector<Entry> entries(IoOp op) const;

  StorageInfo traits;  // Says that it serves one request at a time.
  uint32_t servers = 1;
  std::function<Duration(const IoRequest&)> service_time = [](const IoRequest&) { return 5ms; };
  // An errno value for a request that is to fail.
  std::function<int(const IoRequest&)> fault = [](const IoRequest&) { return 0; };
  std::vector<Entry> record;

 private:
  void serve();

  EventLoop& loop_;
  MemoryStorage memory_;
  std::deque<IoRequest*> waiting_;
  std::multimap<TimePoint, IoRequest*> serving_;
  Timer timer_;
};

// A request that remembers when it was done.
struct TestRequest final : Request {
  void complete() override;

  EventLoop* loop = nullptr;
  std::vector<std::byte> buffer;
  std::function<void(TestRequest&)> then;
  bool done = false;
  TimePoint submitted;
  TimePoint finished;

  Duration latency() const { return finished - submitted; }
};

// The real engine over a RecordingStorage, on the virtual clock.
class Rig {
 public:
  // `words` are settings. With `journal=`, the journal is on `log`.
  // `prepare` may change the storage before the engine sees it.
  explicit Rig(const std::vector<std::string>& words, uint64_t disk_bytes = kGiB,
               const std::function<void(RecordingStorage&)>& prepare = {});

  // Submits a request, which lives as long as the rig. A write's bytes are all `fill`.
  TestRequest& start(Op op, ByteRange bytes = {}, uint8_t fill = 0, bool fua = false);
  // Runs the clock until the request is done. Throws if nothing is left to happen before that.
  TestRequest& finish(TestRequest& request);

  // These wait, and return 0 or an errno value.
  int write(ByteRange bytes, uint8_t fill = 1) {
    return finish(start(Op::kWrite, bytes, fill)).error;
  }
  int flush() { return finish(start(Op::kFlush)).error; }
  int drain() { return finish(start(Op::kDrain)).error; }
  std::vector<std::byte> read(ByteRange bytes) { return finish(start(Op::kRead, bytes)).buffer; }

  VirtualLoop loop;
  RecordingStorage storage;
  Settings settings;
  std::vector<uint64_t> bursts;
  RecordingStorage log;

 private:
  Journal* open_journal();

  std::list<TestRequest> requests_;
  std::optional<JournalWriter> journal_;

 public:
  Engine engine;
};

inline std::vector<std::byte> filled(uint64_t length, uint8_t fill) {
  return std::vector<std::byte>(length, std::byte{fill});
}

}  // namespace lull::test
