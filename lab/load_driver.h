#pragma once

#include <deque>
#include <functional>
#include <list>
#include <memory>

#include "common/loop/event_loop.h"
#include "common/random.h"
#include "common/recycler.h"
#include "lab/run_result.h"
#include "lab/traces/trace.h"
#include "lab/workload.h"

namespace lull {

// What a run sends: a workload, or else a trace.
struct LabLoad {
  Workload workload;
  std::shared_ptr<const Trace> trace;
  uint64_t seed = 1;
};

// Sends a load on either clock, and times each request from when it was due.
class LoadDriver {
 public:
  // As Engine::submit(). Requests carry no buffer.
  using Submit = std::function<bool(Request&)>;

  LoadDriver(EventLoop& loop, const LabLoad& load, Submit submit, RunResult& result);

  bool done() const;
  // Puts the latencies into the result. Throws Error if a request has failed.
  void report();

 private:
  struct Source;
  struct Call final : Request {
    Call(LoadDriver& driver, uint32_t index) : owner(driver), id(index) {}
    void complete() override { owner.completed(*this); }

    LoadDriver& owner;
    const uint32_t id;
    Source* source = nullptr;
    TimePoint due;
    std::optional<TraceEvent> then;  // What waits for this flush.
  };
  // Each has its own generator, so its requests are the same whatever the others do.
  struct Source {
    Source(LoadDriver& driver, const Workload::Stream& given, uint64_t seed)
        : stream(given),
          random(seed),
          timer(driver.loop_, [&driver, this] { driver.send_stream(*this); }) {}

    const Workload::Stream stream;
    Random random;
    Timer timer;
    TimePoint due;  // Of the burst that is being sent.
    // In a closed loop of single requests each place pauses by itself. These are the ends of that.
    std::deque<TimePoint> pauses;
    uint64_t sent_of_burst = 0;
    uint64_t sent = 0;
    uint64_t in_flight = 0;
    bool flushing = false;
    bool finished = false;
  };

  void send_stream(Source& source);
  void end_burst(Source& source);
  void send_trace();
  void send(const TraceEvent& what, TimePoint due, Source* source,
            const std::optional<TraceEvent>& then = {});
  void completed(Call& call);

  EventLoop& loop_;
  const Submit submit_;
  RunResult& result_;
  const TimePoint started_;
  TimePoint ends_;
  std::list<Source> sources_;
  std::optional<Trace::Replay> trace_;
  std::optional<TraceEvent> next_event_;
  Timer trace_timer_;
  Recycler<Call> calls_;
  uint64_t in_flight_ = 0;
  int error_ = 0;
  Histogram reads_;
  Histogram writes_;
  Histogram flushes_;
};

}  // namespace lull
