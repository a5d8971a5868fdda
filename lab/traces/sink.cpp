#include "lab/traces/sink.h"

#include <fmt/core.h>

#include <algorithm>

#include "common/error.h"
#include "text/text.h"

namespace lull {
namespace {

constexpr long double kLongestTraceNs = Duration(31 * 24h).count();
// Several processors, or a log of completions, give less disorder than this.
constexpr long double kUsualDisorderNs = Duration(10s).count();
// Ten times the volumes of the largest published trace. Each takes 1 KiB.
constexpr size_t kMostTraceDevices = 65536;

// "8:16" is "8,16", "/dev/sda" is "sda", and "0" is disk 0 of any host.
bool names_device(std::string wanted, std::string_view id) {
  if (equals_ignoring_case(wanted, id) || id.ends_with("_" + wanted)) return true;
  if (wanted.starts_with("/dev/")) return wanted.substr(5) == id;
  std::ranges::replace(wanted, ':', ',');
  return wanted == id;
}

std::string list_of_ids(const std::vector<TraceSummary::Device>& devices) {
  constexpr size_t kMostListed = 12;
  std::vector<std::string> ids;
  for (size_t i = 0; i < std::min(devices.size(), kMostListed); ++i)
    ids.push_back(quoted_text(devices[i].id));
  return join(ids, ", ") + (devices.size() > kMostListed ? " and more" : "");
}

}  // namespace

void TraceSink::begin(std::string_view format, const std::string& name,
                      std::function<std::string()> place) {
  place_ = std::move(place);
  if (begun() && summary_.format != format)
    throw Error(fmt::format("{} is in the format {}, and an earlier file in {}", name, format,
                            summary_.format));
  summary_.format = format;
}

void TraceSink::add(const TraceRow& given) {
  TraceRow row = given;
  if (row.bytes.length == 0 && row.preflush) row.op = Op::kFlush;
  if (row.op == Op::kFlush)
    row = {row.time_ns, row.device, row.op, {}, false, false, false, row.stage, row.requeued};
  row.fua &= row.op != Op::kRead;

  const uint32_t number = number_of(row.device);
  Tally& tally = devices_[number].stages[static_cast<size_t>(row.stage)];
  ++tally.rows;
  if (row.op != Op::kFlush && row.bytes.length == 0) return void(++tally.empty_rows);
  (row.requeued ? tally.requeued : tally.counts).add(row);
  tally.requeued_rows += row.requeued;
  tally.late_rows += row.time_ns < tally.span.last_ns - kUsualDisorderNs;
  tally.end_bytes = std::max(tally.end_bytes, row.bytes.end());
  tally.span.add({row.time_ns, row.time_ns});
  if (devices_[number].wanted && row.stage <= devices_[number].best_stage()) keep(row, number);
}

void TraceSink::add_from_kernel(TraceRow row) {
  if (row.op == Op::kWrite && row.bytes.length > kLargestLabRequest) {
    row.op = Op::kZero;
    note(
        "writes of over 64 MiB were taken for requests to write zeroes, which this trace does not "
        "mark; shorter ones count as writes");
  }
  add(row);
}

void TraceSink::keep(const TraceRow& row, uint32_t device) {
  if (row.bytes.length > kLargestLabRequest && (row.op == Op::kRead || row.op == Op::kWrite))
    fail("the request is larger than the limit of 64 MiB");
  span_.add({row.time_ns, row.time_ns});
  if (!(span_.last_ns - span_.first_ns <= kLongestTraceNs))
    fail("its time makes the trace longer than the limit of 31 days");
  if (spool_ == nullptr) return;
  if (!origin_ns_) origin_ns_ = row.time_ns;
  spool_->add({Duration(std::llrint(row.time_ns - *origin_ns_)), row.bytes, device, row.op,
               row.stage, row.fua, row.preflush, row.after_flush, row.requeued});
}

uint32_t TraceSink::number_of(std::string_view id) {
  if (!devices_.empty() && devices_[last_number_].id == id) return last_number_;
  if (const auto known = numbers_.find(id); known != numbers_.end())
    return last_number_ = known->second;
  constexpr size_t kLongestId = 256;
  if (id.size() > kLongestId || std::ranges::any_of(id, [](uint8_t c) { return c < ' '; }))
    fail(quoted_text(id) + " is no name for a device");
  if (devices_.size() == kMostTraceDevices)
    fail(fmt::format("the trace has more than {} devices", kMostTraceDevices));
  last_number_ = devices_.size();
  numbers_.emplace(id, last_number_);
  devices_.push_back({std::string(id), !wanted_ || names_device(*wanted_, id)});
  return last_number_;
}

Stage TraceSink::Device::best_stage() const {
  size_t stage = 0;
  while (stage + 1 < kStages && stages[stage].counts.requests() == 0) ++stage;
  return static_cast<Stage>(stage);
}

TraceSummary::Skipped& TraceSink::skipped(std::string_view what) {
  const auto known = std::ranges::find(summary_.skipped, what, &TraceSummary::Skipped::what);
  if (known != summary_.skipped.end()) return *known;
  summary_.skipped.push_back({std::string(what)});
  return summary_.skipped.back();
}

void TraceSink::skip(std::string_view what) {
  if (TraceSummary::Skipped& kind = skipped(what); kind.count++ == 0) kind.first = place_();
}

void TraceSink::skip(std::string_view what, uint64_t count, std::string_view first) {
  if (count == 0) return;
  TraceSummary::Skipped& kind = skipped(what);
  if (kind.count == 0) kind.first = first;
  kind.count += count;
}

void TraceSink::note(const std::string& text) {
  if (std::ranges::count(summary_.notes, text) == 0) summary_.notes.push_back(text);
}

ByteRange TraceSink::bytes(uint64_t offset, uint64_t offset_unit, uint64_t length,
                           uint64_t length_unit) const {
  // The kernel gives a request without data any offset.
  if (length == 0) return {};
  if (offset > kPiB / offset_unit || length > (kPiB - offset * offset_unit) / length_unit)
    fail("the request reaches beyond the limit of 1 PiB");
  return {offset * offset_unit, length * length_unit};
}

void TraceSink::sum_up(const Device& device, Span& span) {
  const Tally& best = device.stages[static_cast<size_t>(device.best_stage())];
  TraceCounts counts = best.counts;
  counts -= best.requeued;
  summary_.devices.push_back(
      {device.id, device.best_stage(), device.wanted && counts.requests() > 0, counts});
  for (const Tally& tally : device.stages) {
    if (!device.wanted) {
      skip("rows of other devices", tally.rows);
    } else if (&tally != &best && counts.requests() > 0) {
      skip("events of other stages", tally.rows);
    } else {
      skip("requests of no length", tally.empty_rows);
      skip("repeats of requests that the driver turned away", tally.requeued_rows);
    }
  }
  if (!summary_.devices.back().replayed) return;
  summary_.total += counts;
  summary_.end_bytes = std::max(summary_.end_bytes, best.end_bytes);
  span.add(best.span);
  // Each processor's part of a binary trace begins anew.
  if (best.late_rows > 0 && summary_.format != "blktrace")
    note("some rows are over 10 s earlier than a row above them, and were sorted by time");
}

TraceSummary TraceSink::finish(const std::string& name) {
  Span span;
  for (const Device& device : devices_) sum_up(device, span);
  if (wanted_ && !devices_.empty() && std::ranges::none_of(devices_, &Device::wanted)) {
    throw UsageError(fmt::format(
        "--device: {} has no device {}; {}", name, quoted_text(*wanted_),
        devices_[0].id.empty() ? "it names none" : "it has " + list_of_ids(summary_.devices)));
  }
  if (summary_.total.requests() == 0)
    throw Error(name + " has no requests; " + summary_.skipped_text());
  summary_.duration = Duration(std::llrint(span.last_ns - span.first_ns));
  if (std::ranges::count_if(summary_.devices, &TraceSummary::Device::replayed) > 1)
    note("the requests of all devices go to one disk; --device picks one");
  return summary_;
}

void TraceSink::fail(const std::string& cause) const {
  throw Error(place_() + ": " + cause);
}

}  // namespace lull
