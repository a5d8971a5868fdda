#include <fmt/core.h>

#include <utility>

#include "policies/adaptive/depth_finder.h"
#include "policies/adaptive/read_forecast.h"
#include "policies/adaptive/storage_costs.h"
#include "policies/adaptive/writer_throttle.h"
#include "policies/dispatching_policy.h"
#include "policies/makers.h"
#include "text/units.h"

namespace lull {
namespace {

// Reads first, writes in the lulls, and max-age as a deadline. docs/adaptive.md has the reasoning.
// Times without a type of their own are seconds.
class Adaptive final : public DispatchingPolicy {
 public:
  Adaptive(const Settings& settings, TimePoint now)
      : max_age_(to_seconds(settings.max_age)),
        flush_stalls_reads_(settings.flush_stalls_reads),
        updated_(now) {}

  void attach(QueueView& view) override { view_ = &view; }

  void on_completion(const Completion& completion) override {
    const double charge = costs_.learn(completion);
    depth_.on_completion(completion);

    if (completion.kind == Completion::Kind::kRead) {
      forecast_.on_end(completion.finished);
      read_load_ += charge / kReadLoadMemory;
      ++reads_ended_;
    } else {
      owed_ = std::max(owed_ - charge, 0.0);
    }
  }

  Dispatch next(TimePoint now, Backlog& backlog) override {
    const Load& load = backlog.load();
    update(now, backlog);

    const uint32_t in_flight =
        traffic().reads_in_flight + traffic().writes_in_flight + traffic().flush_in_flight;
    const uint32_t most = traffic().queue_depth.value_or(kMostInFlight);
    wake_ = kNever;
    if (in_flight >= most) return {};

    const bool flush = wants_flush(now, load);
    const bool has_work = flush || (traffic().may_write && load.queued_ranges > 0);
    const bool overdue = flush && age(now, traffic().oldest_unflushed) > deadline();
    const bool their_turn = has_work && (overdue || owed_ > std::min(kPatience, max_age_ / 100));
    if (traffic().reads_waiting > 0 && !their_turn) return {Dispatch::Kind::kRead};
    if (!has_work) return {};
    if ((their_turn ? in_flight - traffic().reads_in_flight : in_flight) >= depth_.depth()) {
      // A wide storage has room for reads beside the writes that are owed.
      return traffic().reads_waiting > 0 && depth_.depth() > 1 && traffic().reads_in_flight == 0
                 ? Dispatch{Dispatch::Kind::kRead}
                 : Dispatch{};
    }
    if (flush) return {Dispatch::Kind::kFlush};

    const DirtyRange range = pick(now);
    const uint64_t max_bytes = largest_write(
        forecast_.reads_within(now, 5s),
        range.kind == DirtyRange::Kind::kZero ? costs_.per_zero_byte() : costs_.per_byte());
    if (!their_turn && at_ease()) {
      const double bytes =
          std::min<double>(max_bytes, static_cast<double>(load.queued_bytes) /
                                          std::max<double>(1, traffic().queued_runs));
      const double cost =
          costs_.write_at(costs_.distance_to(range.bytes.offset)) + bytes * costs_.per_byte();
      wake_ = forecast_.expected_by(now, from_seconds(1.6 * cost));
      if (wake_ > now) return {};
    }
    depth_.on_start(range.bytes.offset, in_flight + 1, most);
    return {Dispatch::Kind::kWrite, range.id, max_bytes};
  }

  TimePoint run(TimePoint now, Backlog& backlog) override {
    // While the storage works, its completions bring the next turn.
    TimePoint wake = wake_ > now ? wake_ : kNever;
    if (const auto oldest = backlog.oldest_waiting()) {
      const TimePoint due =
          std::max(next_batch_, oldest->since + from_seconds(batch_age(backlog.load())));
      wake = std::min(wake, due > now ? due : now + from_seconds(max_age_ / 50));
    }
    return wake;
  }

  // Writers may add what can still be written in time, in the share of the storage that reads
  // leave.
  uint64_t allowance(TimePoint now, const Backlog& backlog) override {
    const Load& load = backlog.load();
    const auto oldest = backlog.oldest_waiting();
    const double time_left = deadline() - (oldest ? age(now, oldest->since) : 0);
    // However busy the readers are, a modest backlog is allowed: it can claim the time it needs.
    const double modest = std::min(0.2 * deadline(), 0.6 * time_left);
    const double work = work_left(load);
    double limit = throttle_.limit(now, std::max(modest, 0.6 * (1 - read_load_) * time_left), work,
                                   traffic().writers_wait);
    const double each = per_run(load) + (traffic().barriers > 0 ? costs_.flush() : 0);
    if (keeps_flushes_short(now)) {
      // Just under one merged write, so that a flush does not need a second for the rest.
      limit = std::min(limit, each + std::max(work_of(load, 1, merged_bytes(load) / 8 * 7), 0.01));
    }
    const double room = std::max(0.0, limit - work) / std::max(each, 1e-7);
    // Memory comes free only with a flush, all at once. Writers stop short of that, and go on
    // with each write that starts.
    const uint64_t most_unwritten = load.capacity_bytes / 16 * 13;
    const uint64_t pages =
        (most_unwritten - std::min(most_unwritten, traffic().unwritten_bytes)) / load.page_bytes;
    // What has failed may never be written, so writers cannot be made to wait for it.
    const bool caught_up = traffic().unwritten_runs <= traffic().failed_ranges;
    return std::min(static_cast<uint64_t>(room), pages) + (caught_up ? 1 : 0);
  }

  std::string activity(TimePoint now, const Backlog& backlog) const override {
    const Load& load = backlog.load();
    const std::string work = format_duration(from_seconds(work_left(load)));
    if (traffic().backing_off) return "backing off: the storage has failed a write";
    if (traffic().client_waits_since != kNever)
      return fmt::format("flushing between reads: a client waits, with {} of writing left", work);
    if (traffic().writers_wait && keeps_flushes_short(now))
      return "slowing writers to keep flushes short: reads would wait behind them";
    if (traffic().writers_wait)
      return fmt::format("slowing writers: the storage is {} of writing behind", work);
    if (need_ >= kClaimFrom)
      return fmt::format("claiming {:.0f}% of the storage for writes: {} of them must meet max-age",
                         100 * share_, work);
    if (load.queued_ranges + traffic().writes_in_flight > 0)
      return fmt::format("writing in the lulls: {} of writing left, ahead of max-age", work);
    if (const auto oldest = backlog.oldest_waiting()) {
      const double wait = std::max(0.0, batch_age(load) - age(now, oldest->since));
      return fmt::format("holding {} to absorb rewrites: the next batch starts within {}",
                         format_size(load.waiting_bytes), format_duration(from_seconds(wait)));
    }
    return "idle: nothing waits to be written";
  }

 private:
  static constexpr uint32_t kMostInFlight = 64;
  // Writes claim time from waiting reads once they need this share of what is left to the deadline.
  static constexpr double kClaimFrom = 0.7;
  static constexpr double kShareForWaiters = 0.4;
  // They claim it when this much is owed to them, so a short run of reads is left in peace.
  static constexpr double kPatience = 0.06;
  static constexpr double kReadLoadMemory = 2;

  const Traffic& traffic() const { return view_->traffic(); }

  static double age(TimePoint now, TimePoint since) {
    return since < now ? to_seconds(now - since) : 0;
  }

  // The age by which data should be written, which leaves room for the flush and for error.
  double deadline() const { return std::max(0.9 * max_age_ - 2 * costs_.flush(), max_age_ / 2); }

  double per_run(const Load& load) const {
    const double cost = std::max(
        costs_.write(), costs_.write_at(load.disk_bytes /
                                        (traffic().unwritten_runs / (traffic().barriers + 1) + 1)));
    return cost + (traffic().barriers > 0 ? 0 : costs_.deferred());
  }

  double work_of(const Load& load, uint64_t runs, uint64_t bytes) const {
    const auto beyond_a_page = static_cast<double>(bytes - std::min(bytes, runs * load.page_bytes));
    const double each_start =
        std::max(per_run(load), costs_.large_write_start() + costs_.deferred());
    return static_cast<double>(runs) * per_run(load) +
           beyond_a_page *
               (costs_.per_byte() + each_start / static_cast<double>(merged_bytes(load)));
  }

  double work_left(const Load& load) const {
    return work_of(load,
                   traffic().unwritten_runs -
                       std::min(traffic().unwritten_runs, traffic().unwritten_zeroes),
                   traffic().unwritten_bytes) +
           static_cast<double>(traffic().unwritten_patches) * costs_.read() +
           static_cast<double>(traffic().unwritten_zeroes) * costs_.zero() + zeroing_work(load) +
           static_cast<double>(traffic().barriers) * costs_.flush();
  }

  // Memory does not bound these, so they are costed as if readers had already come.
  double zeroing_work(const Load& load) const {
    if (traffic().zero_bytes_to_write == 0) return 0;
    const uint64_t each = std::min(largest_write(true, costs_.per_zero_byte()),
                                   load.cluster_bytes > 0 ? load.cluster_bytes : kMiB);
    return static_cast<double>(traffic().zero_bytes_to_write) *
           std::max(costs_.per_zero_byte() + costs_.write() / static_cast<double>(each),
                    costs_.seen_per_zero_byte());
  }

  uint64_t merged_bytes(const Load& load) const {
    return std::max<uint64_t>(
        std::min(largest_write(forecast_.reads_within(updated_, 5s), costs_.per_byte()),
                 load.cluster_bytes),
        load.page_bytes);
  }

  bool keeps_flushes_short(TimePoint now) const {
    return flush_stalls_reads_ && traffic().client_flushes && forecast_.reads_keep_coming(now);
  }

  // A write is as long as a read can afford to wait; with no reads about, long enough to be
  // efficient.
  uint64_t largest_write(bool reads_about, double per_byte) const {
    const double start = std::max(costs_.write(), costs_.large_write_start()) + costs_.deferred();
    const double seconds = reads_about ? std::max(0.8 * start, 0.001) : std::max(20 * start, 0.05);
    return static_cast<uint64_t>(
        std::clamp<double>(seconds / std::max(per_byte, 1e-12), 32 * kKiB, kGiB));
  }

  // The age at which a batch starts: late enough to absorb rewrites, early enough for the lulls.
  double batch_age(const Load& load) const { return 0.85 * deadline() - 4 * work_left(load); }

  bool at_ease() const {
    return need_ < kClaimFrom * 0.8 && traffic().client_waits_since == kNever &&
           !traffic().writers_wait && depth_.depth() == 1;
  }

  void update(TimePoint now, Backlog& backlog) {
    const Load& load = backlog.load();
    const uint64_t reads = reads_ended_ + traffic().reads_in_flight + traffic().reads_waiting;
    if (reads > reads_seen_) forecast_.on_arrival(now, reads_seen_ == reads_ended_);
    reads_seen_ = reads;
    if (traffic().client_waits_since != kNever) forecast_.on_stall(now);
    const double elapsed = age(now, std::exchange(updated_, now));
    read_load_ = std::min(1.0, read_load_ / (1 + elapsed / kReadLoadMemory));
    owed_ += share_ * elapsed;

    start_batch(now, backlog);
    need_ = 0;
    const double work = work_left(load);
    const auto consider = [&](const std::optional<DirtyRange>& oldest, double seconds) {
      if (oldest)
        need_ = std::max(need_, seconds / std::max(deadline() - age(now, oldest->since), 1e-6));
    };
    const bool mixed =
        traffic().barriers + traffic().unwritten_patches + traffic().unwritten_zeroes > 0;
    consider(view_->oldest_unwritten(),
             mixed ? work
                   : work_of(load, traffic().queued_runs,
                             std::min(load.queued_bytes, traffic().unwritten_bytes)));
    consider(backlog.oldest_waiting(), work);
    share_ = need_ >= kClaimFrom ? std::min(1.15 * need_, 0.92) : 0;
    // A backlog that is kept short never needs a share for its own sake.
    if (traffic().writers_wait && keeps_flushes_short(now)) writers_share_until_ = now + 100ms;
    if (traffic().client_waits_since != kNever || now < writers_share_until_)
      share_ = std::max(share_, kShareForWaiters);
    if (share_ == 0 || !traffic().may_write) owed_ = 0;
    owed_ = std::min(owed_, 4 * kPatience + 2 * costs_.write());
  }

  void start_batch(TimePoint now, Backlog& backlog) {
    const Load& load = backlog.load();
    auto range = backlog.oldest_waiting();
    if (!range) return;
    if (const auto queued = view_->first_queued();
        queued && !queued->failed && queued->since <= batch_through_)
      return;
    const bool crowded = load.pressure || traffic().writers_wait;
    if (!crowded && (now < next_batch_ || age(now, range->since) < batch_age(load) - 1e-6)) return;
    while (range) {
      const DirtyRange each = *std::exchange(range, backlog.next_younger(range->id));
      batch_through_ = each.since;
      const bool hot =
          !crowded && age(now, each.since) < 0.4 * max_age_ && view_->take_rewritten(each.id);
      if (!hot) backlog.queue(each.id);
    }
    next_batch_ = now + from_seconds(max_age_ / 50);
  }

  bool wants_flush(TimePoint now, const Load& load) const {
    if (traffic().flush_in_flight || traffic().oldest_unflushed == kNever) return false;
    if (traffic().flush_needed || load.queued_ranges + traffic().writes_in_flight == 0) return true;
    if (age(now, traffic().oldest_unflushed) > deadline() - 2 * costs_.write()) return true;
    // What the storage holds in a cache of its own, a read may have to wait behind.
    const double held = static_cast<double>(costs_.unflushed_writes()) * costs_.deferred();
    // The first flush comes early, to find out how much that is.
    return costs_.unflushed_writes() >= (costs_.knows_deferred() ? 4096U : 2U) ||
           held > std::max(forecast_.reads_within(now, 5s) ? 0.5 * costs_.read() : max_age_ / 20,
                           3 * costs_.shortest_flush());
  }

  // The range nearest to the head, among those that were queued when the current sweep began.
  DirtyRange pick(TimePoint now) {
    take_awaited_ = !take_awaited_ || need_ < kClaimFrom;
    if (const auto awaited = take_awaited_ ? view_->awaited() : std::nullopt) return *awaited;
    const DirtyRange first = *view_->first_queued();
    // What has failed is tried when its turn comes, however old or near it is.
    if (first.failed) return first;
    const auto oldest = view_->oldest_unwritten();
    if (oldest && !oldest->failed && age(now, oldest->since) > deadline()) return *oldest;
    if (first.since > sweep_through_) sweep_through_ = std::max(now, first.since) + 100us;

    auto range = view_->queued_from(costs_.head());
    for (uint64_t back = kMiB; !range; back *= 4)
      range = view_->queued_from(costs_.head() - std::min(back, costs_.head()));
    for (int tries = 0; range && tries < 16; ++tries) {
      if (range->since <= sweep_through_ && !range->failed) return *range;
      range = view_->queued_from(range->bytes.end());
    }
    return first;
  }

  const double max_age_;
  const bool flush_stalls_reads_;

  QueueView* view_ = nullptr;
  StorageCosts costs_;
  DepthFinder depth_;
  ReadForecast forecast_;
  WriterThrottle throttle_;

  TimePoint updated_;
  uint64_t reads_seen_ = 0;
  uint64_t reads_ended_ = 0;
  double read_load_ = 0;  // The share of the storage's time that reads have lately taken.
  double need_ = 0;       // The share that writes need in order to meet the deadline.
  double share_ = 0;      // The share that they are guaranteed.
  double owed_ = 0;       // How far they are behind that.

  TimePoint batch_through_ = TimePoint::min();
  TimePoint next_batch_ = TimePoint::min();
  TimePoint sweep_through_ = TimePoint::min();
  TimePoint writers_share_until_ = TimePoint::min();
  TimePoint wake_ = kNever;
  bool take_awaited_ = false;
};

}  // namespace

std::unique_ptr<Policy> make_adaptive(const Settings& settings, TimePoint now) {
  return std::make_unique<Adaptive>(settings, now);
}

}  // namespace lull
