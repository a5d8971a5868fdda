#include "lab/virtual_run.h"

#include <bit>
#include <deque>

#include "cache/engine.h"
#include "common/loop/virtual_loop.h"
#include "devmodel/modelled_storage.h"
#include "journal/recovery/recovery.h"
#include "journal/writing/writer.h"
#include "storage/memory_storage.h"

namespace lull {
namespace {

// The journal's device, which keeps nothing. As flash, it takes 100 us a request and moves 1 GB/s.
// Otherwise it takes no time, for a model to go in front of it.
class LabLog final : public Storage {
 public:
  LabLog(EventLoop& loop, uint64_t size, bool flash)
      : loop_(loop),
        flash_(flash),
        info_{.size = size, .name = "the journal"},
        timer_(loop, [this] {
          IoRequest& request = *requests_.front().second;
          requests_.pop_front();
          timer_.arm(requests_.empty() ? kNever : requests_.front().first);
          request.complete();
        }) {}

  const StorageInfo& info() const override { return info_; }
  // Requests overlap, except for their transfers.
  void submit(IoRequest& request) override {
    transferred_at_ = std::max(transferred_at_, loop_.now()) + Duration(request.length);
    requests_.emplace_back(flash_ ? transferred_at_ + 100us : loop_.now(), &request);
    timer_.arm(requests_.front().first);
  }

 private:
  EventLoop& loop_;
  const bool flash_;
  const StorageInfo info_;
  std::deque<std::pair<TimePoint, IoRequest*>> requests_;
  TimePoint transferred_at_;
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
  const bool shares_disk = !settings.journal.empty() && settings.journal_shares_disk == true;
  StoragePair both{std::make_unique<LabLog>(loop, settings.new_journal_bytes(), !shares_disk),
                   std::make_unique<MemoryStorage>(loop, load.workload.disk_bytes)};
  if (shares_disk) {
    both = with_shared_model(loop, std::move(both), find_model(settings.model));
  } else {
    both.second = with_model(loop, std::move(both.second), find_model(settings.model));
  }
  const auto& [log, storage] = both;
  std::optional<JournalWriter> journal;
  if (!settings.journal.empty()) {
    BlockingIo io(*log, run_until);
    journal.emplace(loop, *log, begin_journal_run(io, storage->info(), {}, 1));
  }
  bool draining = false;
  const auto on_burst = [&](TimePoint, uint64_t ranges) {
    result.bursts[std::bit_ceil(ranges)] += !draining;
  };
  Engine engine(loop, *storage, settings,
                {journal ? &*journal : nullptr, false, on_burst, shares_disk});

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
