#pragma once

#include <list>

#include "common/loop/virtual_loop.h"
#include "common/random.h"
#include "devmodel/modelled_storage.h"
#include "storage/memory_storage.h"

namespace lull::test {

// A built-in device on the virtual clock, with loads like fio's.
class ModelledDevice {
 public:
  struct Job {
    IoOp op = IoOp::kRead;
    bool sequential = false;
    uint64_t length = 4096;
    uint32_t depth = 1;
    uint64_t offset = 0;  // Of a sequential job.
  };

  // By default it has the size of its profile.
  explicit ModelledDevice(const std::string& name, uint64_t size = 0)
      : size_(size > 0 ? size : load_device(name).head.sectors * kSectorBytes),
        storage_(with_model(loop, std::make_unique<MemoryStorage>(loop, size_), find_model(name))) {
  }

  const StorageInfo& info() const { return storage_->info(); }

  // Runs the jobs together, and returns how many requests each did in a second. `first_times` gets
  // the time of each request of the first job.
  std::vector<double> rates(std::vector<Job> jobs, Duration duration,
                            std::vector<Duration>* first_times = nullptr) {
    const TimePoint end = loop.now() + duration;
    std::vector<double> done(jobs.size());
    std::list<Call> calls;
    for (size_t i = 0; i < jobs.size(); ++i) {
      for (uint32_t n = 0; n < jobs[i].depth; ++n) {
        Call& call = calls.emplace_back();
        call.then = [&, i] {
          done[i] += loop.now() < end ? 1 / to_seconds(duration) : 0;
          if (i == 0 && first_times != nullptr) first_times->push_back(loop.now() - call.sent);
          if (loop.now() < end) send(call, jobs[i]);
        };
        send(call, jobs[i]);
      }
    }
    loop.run_until_true([&] { return std::ranges::none_of(calls, &Call::busy); });
    return done;
  }
  double rate(const Job& job, Duration duration = 30s) { return rates({job}, duration)[0]; }
  double megabytes_per_second(const Job& job, Duration duration = 10s) {
    return rate(job, duration) * static_cast<double>(job.length) / 1e6;
  }

  // The time of one request.
  Duration time(IoOp op, uint64_t offset = 0, uint64_t length = 4096) {
    const TimePoint start = loop.now();
    Call call;
    Job job{op, true, op == IoOp::kFlush ? 0 : length, 1, offset};
    send(call, job);
    loop.run_until_true([&] { return !call.busy; });
    return loop.now() - start;
  }
  Duration write_anywhere() { return time(IoOp::kWrite, random_.below(size_ / 4096) * 4096); }

  VirtualLoop loop;

 private:
  struct Call final : IoRequest {
    void complete() override {
      busy = false;
      if (then) then();
    }
    std::function<void()> then;
    bool busy = false;
    TimePoint sent;
  };

  void send(Call& call, Job& job) {
    call.op = job.op;
    call.length = job.length;
    call.offset = job.sequential ? std::exchange(job.offset, job.offset + job.length)
                                 : random_.below(size_ / job.length) * job.length;
    call.busy = true;
    call.sent = loop.now();
    storage_->submit(call);
  }

  const uint64_t size_;
  const std::unique_ptr<Storage> storage_;
  Random random_{1};
};

}  // namespace lull::test
