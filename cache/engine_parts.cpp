#include "cache/engine_parts.h"

#include <cerrno>

#include "common/error.h"
#include "common/log.h"
#include "text/text.h"
#include "text/units.h"

namespace lull {

int Engine::Parts::refuse(const Request& request) const {
  if (request.op == Op::kFlush || request.op == Op::kDrain) return 0;
  if (changes_data(request.op) && read_only) return EROFS;
  const uint64_t size = disk_bytes.load(std::memory_order_relaxed);
  return request.offset > size || request.length > size - request.offset ? EINVAL : 0;
}

bool Engine::Parts::try_on_callers_thread(Request& request) {
  const ClientGate::Visit visit(gate);
  if (!visit || !handover.cache_is_open()) return false;
  switch (request.op) {
    case Op::kRead:
      return access.read_cached(request);
    case Op::kWrite:
      return access.write_from_client(request) == WriteOutcome::kDone &&
             !write_through.load(std::memory_order_relaxed) &&
             (!request.fua || flush_rule.answer_at_once(Caller::kClient));
    case Op::kFlush:
      return flush_rule.answer_at_once(Caller::kClient);
    default:
      return false;
  }
}

void Engine::Parts::run() {
  handover.direct() ? run_direct() : run_cache();
  resizer.run();
  if (RequestList held = handover.run(); !held.empty()) {
    accept(held);
    wakeup.notify();
  }
}

void Engine::Parts::run_direct() {
  // First, so that what a client sends in reply can take its place in the order.
  answer_clients();
  accept(inbox.take());
  direct_flusher.run(handover.changing());
  if (const TimePoint wake = direct_path.run(); wake != timer.due()) timer.arm(wake);
  if (!outbox.empty()) wakeup.notify();
}

void Engine::Parts::run_cache() {
  const int commit_error = journal != nullptr ? journal->commits.take_failure() : 0;
  if (commit_error != 0) flush_rule.commit_failed(commit_error);
  write_back.pass_gates(commit_error);
  pass_on_failures();
  collector.collect();
  read_path.run();
  bool writers_may_go_on = false;
  if (write_path.anyone_waits() || !fetcher.writes_to_resume().empty()) {
    scheduler.regulate();
    writers_may_go_on = write_path.run();
  }
  // Twice, so that what a client sends in reply is known before the storage gets more work.
  for (int round = 0; round < 2; ++round) {
    accept(inbox.take());
    fua_path.run();
    flush_rule.run();
    if (outbox.empty()) break;
    answer_clients();
  }

  patches.shrink();
  collector.collect();
  if (journal != nullptr) {
    if (bypass) bypass->offer_sample();
    tail->run(flush_rule.drained());
    throttle.follow_log();
    spiller->run();
  }
  if ((hurrying || handover.changing() || resizer.empties_cache()) && !dirty.empty() &&
      !dirty.pushing())
    push_all();
  // A server that stops waits for its requests, and these would never end.
  if (hurrying && error() != 0) write_path.fail_waiting(error());
  // A client that has come to wait is a reason to try again now.
  if (flush_rule.take_newcomer()) write_back.retry_now();
  TimePoint wake = scheduler.run();
  pass_on_failures();
  writers_may_go_on |= scheduler.regulate();
  report_progress();

  if (!outbox.empty() || !dirty.changed().empty() ||
      (writers_may_go_on && write_path.anyone_waits())) {
    wakeup.notify();
  }
  // Whoever found no page while other threads held them has no event to wait for.
  if ((read_path.starved() || write_path.anyone_waits()) && queue.in_flight() == 0) {
    wake = std::min(wake, loop.now() + (error() != 0 ? 1s : 5ms));
  }
  if (wake != timer.due()) timer.arm(wake);
}

void Engine::Parts::pass_on_failures() {
  for (const Failure& failure : write_back.failures()) {
    flush_rule.write_back_failed(failure.error, failure.since);
    fua_path.write_back_failed(failure);
  }
  write_back.failures().clear();
}

void Engine::Parts::push_all() {
  dirty.push_through(collector.queue_all());
}

void Engine::Parts::accept(RequestList arrivals) {
  while (!arrivals.empty()) {
    Request& request = arrivals.pop_front();
    if (!handover.admit(request)) continue;
    handover.direct() && request.op != Op::kExtents ? direct_path.submit(request)
                                                    : give_to_cache(request);
  }
  while (!write_path.accepted().empty()) {
    fua_path.acknowledge(write_path.accepted().pop_front(), write_through);
  }
}

void Engine::Parts::give_to_cache(Request& request) {
  switch (request.op) {
    case Op::kRead:
      return read_path.read(request);
    case Op::kPrefetch:
      return read_path.prefetch(request);
    case Op::kExtents:
      return extent_path.map(request);
    case Op::kFlush:
      return flush_rule.flush(request);
    case Op::kDrain:
      return flush_rule.drain(request);
    case Op::kWrite:
    case Op::kTrim:
    case Op::kZero:
      // The allowance that turned it away may have been given for a costlier backlog.
      if (request.progress.done < request.length && !write_path.writers_wait()) {
        collector.collect();
        scheduler.regulate();
      }
      write_path.write(request);
      if (write_path.anyone_waits() && request.progress.done > 0) wakeup.notify();
  }
}

void Engine::Parts::answer_clients() {
  const TimePoint now = loop.now();
  while (!outbox.empty()) {
    Request& request = outbox.take();
    handover.answered(request);
    // Under flush=durable every flush comes by here, whichever policy follows the loss.
    if (request.op == Op::kDrain ||
        (request.op == Op::kFlush && settings.flush == FlushMode::kDurable)) {
      if (const int loss = direct_flusher.loss()) request.error = loss;
    }
    meters.count_request(request, now);
    request.complete();
  }
}

void Engine::Parts::report_progress() {
  if (const uint64_t burst = dirty.take_burst(); burst > 0) {
    meters.storage.largest_burst = std::max(meters.storage.largest_burst, burst);
    if (options.on_burst) options.on_burst(loop.now(), burst);
  }
  // Only a policy that schedules every request promises the age; the others start writing at it.
  const uint64_t overruns = meters.cache.age_overruns;
  if (overruns == overruns_logged) return;
  if (backlog.policy().dispatcher() != nullptr) {
    if (loop.now() < next_overrun_log && !dirty.empty()) return;
    next_overrun_log = loop.now() + 10s;
    log::warn("{} writes became durable later than max-age ({})", overruns - overruns_logged,
              format_duration(tuning.max_age));
  }
  overruns_logged = overruns;
}

// What can fail comes first, and more room than is used does no harm.
void Engine::Parts::fit_cache_to(uint64_t bytes) {
  Settings next = settings;
  next.cache_size = bytes;
  const Tuning fitted(next, storage.info(), geometry, journal != nullptr);
  patches.shrink();
  staging.resize(fitted.staging_bytes);
  pool.resize(fitted.pages);
  try {
    intake.resize(fitted.pages);
  } catch (const Error&) {
    pool.resize(tuning.pages);
    throw;
  }
  dirty.resize();
  if (journal != nullptr) notes.resize(pool.size());
  quota.resize(fitted.dirty_page_limit, fitted.pages);
  patches.set_limit(fitted.patch_limit);
  settings = next;
  tuning = fitted;
  intake.retune(tuning);
  queue.retune(backlog.policy());
}

JournalStatistics Engine::Parts::journal_statistics() const {
  if (journal == nullptr) return {};
  // Once it is said that the journal is lost, what it holds is on its way to the storage.
  journal->commits.look_for_loss();
  JournalStatistics statistics = journal->space.statistics();
  statistics.held_bytes = dirty.bytes(RangeKind::kLogged);
  statistics.index_bytes += logged.memory_bytes();
  if (!bypass) return statistics;
  statistics.bypassed_bytes = bypass->bypassed_bytes();
  dirty.for_each([&](const Range& range) {
    if (bypass->has_unlogged_data(range)) statistics.uncommitted_bytes += range.length;
  });
  return statistics;
}

// Of the storage or the journal, for as long as it lasts.
int Engine::Parts::error() const {
  return write_back.error() != 0 ? write_back.error() : recorder.error();
}

std::string Engine::Parts::trouble() const {
  const std::string loss = storage.loss();
  std::vector<std::string> lines{loss.empty() ? write_back.trouble() : loss, storage.trouble(),
                                 recorder.trouble(), direct_flusher.trouble()};
  std::erase(lines, "");
  if (const Duration silence = queue.silence(); silence >= kLongSilence) {
    lines.push_back(fmt::format("{} has not answered for {} s", storage.info().name, silence / 1s));
  }
  return join(lines, "; ");
}

}  // namespace lull
