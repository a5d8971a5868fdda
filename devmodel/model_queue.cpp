#include "devmodel/model_queue.h"

#include <algorithm>
#include <utility>

#include "common/error.h"

namespace lull {
namespace {

// A command that has waited for this long is no longer overtaken.
constexpr Duration kLongestOvertaken = 500ms;
// A request that comes this soon after a completion is taken as the answer to it.
constexpr Duration kAnswerWithin = 1ms;
// A timer that is later than this was held up by the machine, and the time is really lost.
constexpr Duration kMostTimerError = 2ms;

}  // namespace

ModelQueue::ModelQueue(EventLoop& loop, std::unique_ptr<DeviceModel> model)
    : loop_(loop),
      model_(std::move(model)),
      traits_(model_->traits()),
      switched_on_(loop.now()),
      servers_(traits_.servers),
      timer_(loop, [this] { on_timer(); }) {
  LULL_CHECK(traits_.servers >= 1 && traits_.servers <= traits_.queue_depth);
}

void ModelQueue::submit(Job& job) {
  const TimePoint now = loop_.now();
  job.arrived = now - reported_at_ < kAnswerWithin ? now - timer_error_ : now;
  waiting_.push_back(&job);
  const auto idle = std::ranges::find(servers_, kNever, &Server::due);
  if (idle == servers_.end()) return;
  serve_next(*idle);
  timer_.arm(first_due().due);
}

void ModelQueue::abandon(const void* owner) {
  std::erase_if(waiting_, [&](const Job* job) { return job->owner == owner; });
  for (Server& server : servers_) {
    if (server.job != nullptr && server.job->owner == owner) server.job = nullptr;
  }
}

void ModelQueue::excuse_timer(const Job& job) {
  reported_at_ = loop_.now();
  timer_error_ = std::min(reported_at_ - job.due, kMostTimerError);
}

// The model orders the commands that the device has accepted, but not past a flush, nor for ever.
std::vector<ModelQueue::Job*>::iterator ModelQueue::choose(const Server& server) {
  auto best = waiting_.begin();
  const uint32_t choices = traits_.queue_depth - traits_.servers + 1;
  if (choices == 1 || loop_.now() - (*best)->arrived > kLongestOvertaken) return best;
  const auto ready_at = [&](const Job* job) {
    return model_->ready_at(server.free_at_ms, job->command);
  };
  for (auto job = best; job != waiting_.end() && job - waiting_.begin() < choices &&
                        (*job)->command.op != IoOp::kFlush;
       ++job) {
    if (ready_at(*job) < ready_at(*best)) best = job;
  }
  return best;
}

void ModelQueue::serve_next(Server& server) {
  const auto chosen = choose(server);
  Job& job = *(server.job = *chosen);
  waiting_.erase(chosen);
  const double start_ms = std::max(server.free_at_ms, to_ms(job.arrived - switched_on_));
  server.free_at_ms = model_->serve(start_ms, job.command);
  server.due = job.due = switched_on_ + from_seconds(server.free_at_ms / 1000);
}

ModelQueue::Server& ModelQueue::first_due() {
  return *std::ranges::min_element(servers_, {}, &Server::due);
}

void ModelQueue::on_timer() {
  Server& server = first_due();
  Job* const job = std::exchange(server.job, nullptr);
  server.due = kNever;
  if (!waiting_.empty()) serve_next(server);
  if (const TimePoint due = first_due().due; due != kNever) timer_.arm(due);
  if (job != nullptr) job->on_modelled();
}

}  // namespace lull
