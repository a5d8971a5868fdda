#include "lab/virtual_run.h"

#include <bit>

#include "cache/engine.h"
#include "common/loop/virtual_loop.h"
#include "devmodel/modelled_storage.h"
#include "journal/recovery/recovery.h"
#include "journal/writer.h"
#include "storage/memory_storage.h"

namespace lull {
namespace {

// The journal's device: flash that takes 100 us a request and 1 GB/s, and keeps nothing.
class FlashStorage final : public Storage {
 public:
  FlashStorage(EventLoop& loop, uint64_t size)
      : info_{.size = size, .name = "the journal"},
        timer_(loop, [this] { request_->complete(); }) {}

  const StorageInfo& info() const override { return info_; }
  // The journal has one request in flight at a time.
  void submit(IoRequest& request) override {
    request_ = &request;
    timer_.arm_after(100us + Duration(request.length));
  }

 private:
  const StorageInfo info_;
  IoRequest* request_ = nullptr;
  Timer timer_;
};

struct DrainCall final : Request {
  void complete() override { done = true; }
  bool done = false;
};

}  // namespace

RunResult run_virtual(const Settings& settings, const LabLoad& load,
                      const std::function<void()>& poll) {
  VirtualLoop loop;
  uint64_t steps = 0;
  const auto run_until = [&](auto done) {
    while (!done()) {
      if (!loop.step()) throw Error("the simulation is stuck under " + settings.policy);
      if (++steps % 65536 == 0 && poll) poll();
    }
  };
  RunResult result{.policy = settings.policy};
  auto storage = with_model(loop, std::make_unique<MemoryStorage>(loop, load.workload.disk_bytes),
                            find_model(settings.model));
  FlashStorage flash(loop, settings.journal_size);
  std::optional<JournalWriter> journal;
  if (!settings.journal.empty()) {
    BlockingIo io(flash, run_until);
    journal.emplace(loop, flash, begin_journal_run(io, storage->info(), {}, 1));
  }
  bool draining = false;
  const auto on_burst = [&](TimePoint, uint64_t ranges) {
    result.bursts[std::bit_ceil(ranges)] += !draining;
  };
  Engine engine(loop, *storage, settings, {journal ? &*journal : nullptr, false, on_burst});

  const TimePoint started = loop.now();
  TimePoint next_sample = started;
  LoadDriver driver(
      loop, load,
      [&](Request& request) {
        if (loop.now() >= next_sample) {
          result.dirty_bytes.add(loop.now() - started, static_cast<double>(engine.dirty_bytes()));
          next_sample = loop.now() + result.dirty_bytes.step() / 4;
        }
        return engine.submit(request);
      },
      result);
  run_until([&] { return driver.done(); });
  result.stats = engine.statistics();
  driver.report();

  draining = true;
  DrainCall drain;
  drain.op = Op::kDrain;
  drain.done = engine.submit(drain);
  run_until([&] { return drain.done; });
  result.drain_s = to_seconds(loop.now() - started) - result.elapsed_s;
  result.add_drain(engine.statistics());
  return result;
}

}  // namespace lull
