#include "lab/load_driver.h"

#include <algorithm>
#include <cmath>

#include "common/error.h"

namespace lull {
namespace {

// Beyond this, a trace's requests wait in the file. They are still timed from when they were due.
constexpr uint64_t kMostTraceRequests = 65536;

}  // namespace

LoadDriver::LoadDriver(EventLoop& loop, const LabLoad& load, Submit submit, RunResult& result)
    : loop_(loop),
      submit_(std::move(submit)),
      result_(result),
      started_(loop.now()),
      ends_(load.workload.duration > 0s ? started_ + load.workload.duration : kNever),
      trace_timer_(loop, [this] { send_trace(); }) {
  Random seeds(load.seed);
  for (const Workload::Stream& stream : load.workload.streams) {
    Source& source = sources_.emplace_back(*this, stream, seeds.next());
    source.timer.arm(source.due = std::min(started_ + stream.start, ends_));
  }
  if (!load.trace) return;
  result_.scheduled_s = to_seconds(std::min(ends_ - started_, load.trace->summary().duration));
  next_event_ = trace_.emplace(*load.trace).next();
  trace_timer_.arm(started_);
}

bool LoadDriver::done() const {
  return in_flight_ == 0 && !next_event_ && std::ranges::all_of(sources_, &Source::finished);
}

void LoadDriver::send_stream(Source& source) {
  const Workload::Stream& stream = source.stream;
  const bool closed = stream.interval == 0s;
  const TimePoint now = loop_.now();
  while (!source.flushing) {
    if (source.sent_of_burst == stream.burst) {
      if (stream.flush && source.in_flight > 0) return;
      end_burst(source);
      continue;
    }
    source.finished = (now >= ends_ && (closed || source.due >= ends_)) ||
                      (stream.count > 0 && source.sent == stream.count);
    if (source.finished) break;
    if (source.due > now) return source.timer.arm(std::min(source.due, ends_));
    if (source.in_flight == stream.depth) return;
    while (!source.pauses.empty() && source.pauses.front() <= now) source.pauses.pop_front();
    if (source.in_flight + source.pauses.size() >= stream.depth)
      return source.timer.arm(std::min(source.pauses.front(), ends_));

    const uint64_t stride = stream.stride > 0 ? stream.stride : stream.size;
    const uint64_t places = (stream.region.length - stream.size) / stride + 1;
    const uint64_t place = stream.sequential ? source.sent % places : source.random.below(places);
    ++source.sent;
    ++source.sent_of_burst;
    using Kind = Workload::Stream::Op;
    const Op op = stream.op == Kind::kWrite  ? Op::kWrite
                  : stream.op == Kind::kTrim ? Op::kTrim
                                             : Op::kRead;
    send({.bytes = {stream.region.offset + place * stride, stream.size}, .op = op},
         closed ? now : source.due, &source);
  }

  const auto counted_on = [](const Source& s) { return s.stream.count > 0 && !s.finished; };
  if (source.finished && stream.count > 0 && now < ends_ &&
      std::ranges::none_of(sources_, counted_on)) {
    ends_ = now;
    for (Source& each : sources_) each.timer.arm(now);
  }
}

void LoadDriver::end_burst(Source& source) {
  const Workload::Stream& stream = source.stream;
  source.sent_of_burst = 0;
  source.due += stream.poisson
                    ? from_seconds(source.random.exponential(to_seconds(stream.interval)))
                    : stream.interval;
  source.flushing = stream.flush;
  if (stream.flush) send({.op = Op::kFlush}, loop_.now(), &source);
}

void LoadDriver::send_trace() {
  while (next_event_ && in_flight_ < kMostTraceRequests) {
    const TimePoint due = started_ + next_event_->time;
    if (due >= ends_) return next_event_.reset();
    if (due > loop_.now()) return trace_timer_.arm(due);
    const TraceEvent event = *std::exchange(next_event_, trace_->next());
    const bool awaited = event.op == Op::kFlush && next_event_ && next_event_->after_flush;
    send(event, due, nullptr, awaited ? std::exchange(next_event_, trace_->next()) : std::nullopt);
  }
}

void LoadDriver::send(const TraceEvent& what, TimePoint due, Source* source,
                      const std::optional<TraceEvent>& then) {
  Call& call = calls_.take(*this);
  call.op = what.op;
  call.fua = what.fua;
  call.offset = what.bytes.offset;
  call.length = what.bytes.length;
  call.then = then;
  call.due = due;
  call.source = source;
  ++in_flight_;
  if (source != nullptr) ++source->in_flight;
  if (submit_(call)) completed(call);
}

void LoadDriver::completed(Call& call) {
  const TimePoint now = loop_.now();
  const Op op = call.op;
  const ByteRange bytes{call.offset, call.length};
  Source* const source = call.source;
  if (call.error != 0) error_ = call.error;
  (op == Op::kRead ? reads_ : op == Op::kFlush ? flushes_ : writes_).record(now - call.due);
  (op == Op::kRead ? result_.read_ms : result_.write_ms)
      .add(call.due - started_, to_ms(now - call.due));
  const std::optional<TraceEvent> then = call.then;
  calls_.give_back(call);
  if (in_flight_-- == kMostTraceRequests && trace_) trace_timer_.arm(now);
  if (then) send(*then, now, nullptr);
  if (source == nullptr) return;

  --source->in_flight;
  if (op == Op::kRead && source->stream.op == Workload::Stream::Op::kUpdate)
    return send({.bytes = bytes, .op = Op::kWrite}, now, source);
  if (op == Op::kFlush) source->flushing = false;
  if (const Workload::Stream& stream = source->stream; stream.interval == 0s) {
    if (stream.burst == 1 && !stream.flush) {
      source->pauses.push_back(now + stream.think);
    } else {
      source->due = std::max(source->due, now + stream.think);
    }
  }
  source->timer.arm(now);
}

void LoadDriver::report() {
  if (error_ != 0) throw Error("a request failed: " + errno_text(error_));
  result_.stats.read = reads_.summary();
  result_.stats.write = writes_.summary();
  result_.stats.flush = flushes_.summary();
  result_.elapsed_s = to_seconds(loop_.now() - started_);
  for (int step = 0; reads_.count() > 0; ++step) {
    const double share = std::pow(10, -step / 12.0);
    if (share * static_cast<double>(reads_.count()) < 1) break;
    result_.read_tail.emplace_back(share, to_ms(reads_.quantile(1 - share)));
  }
}

}  // namespace lull
