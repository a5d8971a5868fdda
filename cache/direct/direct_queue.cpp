#include "cache/direct/direct_queue.h"

namespace lull {
namespace {

constexpr std::array kDirections{DeadlineRule::kReads, DeadlineRule::kWrites};

DeadlineRule::Direction direction_of(const DiskRequest& request) {
  return request.op == IoOp::kRead ? DeadlineRule::kReads : DeadlineRule::kWrites;
}

}  // namespace

void DirectQueue::push(DiskRequest& request) {
  request.arrival = arrivals_++;
  by_arrival_[direction_of(request)].emplace(request.arrival, &request);
  by_address_[direction_of(request)].emplace(std::pair{request.offset, request.arrival}, &request);
}

DiskRequest* DirectQueue::pop(QueueOrder order, TimePoint now, bool changes_may_go) {
  DiskRequest* const read = oldest(DeadlineRule::kReads);
  if (changes_may_go ? empty() : read == nullptr) return nullptr;
  DiskRequest& request = !changes_may_go                  ? *read
                         : order == QueueOrder::kDeadline ? next_by_deadline(now)
                         : order == QueueOrder::kElevator ? next_in_sweep()
                                                          : first_come();
  remove(request);
  head_ = request.bytes().end();
  return &request;
}

DiskRequest* DirectQueue::behind(const DiskRequest& request) const {
  DiskRequest* const next = first_from(direction_of(request), request.bytes().end());
  return next != nullptr && next->offset == request.bytes().end() ? next : nullptr;
}

DiskRequest* DirectQueue::in_front_of(const DiskRequest& request) const {
  const auto& waiting = by_address_[direction_of(request)];
  auto found = waiting.lower_bound({request.offset, 0});
  if (found == waiting.begin()) return nullptr;
  return (--found)->second->bytes().end() == request.offset ? found->second : nullptr;
}

void DirectQueue::remove(const DiskRequest& request) {
  by_arrival_[direction_of(request)].erase(request.arrival);
  by_address_[direction_of(request)].erase({request.offset, request.arrival});
}

DiskRequest* DirectQueue::oldest(Direction direction) const {
  return by_arrival_[direction].empty() ? nullptr : by_arrival_[direction].begin()->second;
}

DiskRequest* DirectQueue::first_from(Direction direction, uint64_t offset) const {
  const auto found = by_address_[direction].lower_bound({offset, 0});
  return found != by_address_[direction].end() ? found->second : nullptr;
}

DiskRequest& DirectQueue::first_come() const {
  DiskRequest* const read = oldest(DeadlineRule::kReads);
  DiskRequest* const write = oldest(DeadlineRule::kWrites);
  return write == nullptr || (read != nullptr && read->arrival < write->arrival) ? *read : *write;
}

DiskRequest& DirectQueue::next_in_sweep() const {
  DiskRequest* best = nullptr;
  for (const Direction direction : kDirections) {
    DiskRequest* const ahead = first_from(direction, head_);
    DiskRequest* const next = ahead != nullptr ? ahead : first_from(direction, 0);
    // The differences wrap, as the elevator does.
    if (next != nullptr && (best == nullptr || next->offset - head_ < best->offset - head_))
      best = next;
  }
  LULL_CHECK(best != nullptr);
  return *best;
}

DiskRequest& DirectQueue::next_by_deadline(TimePoint now) {
  std::array<DeadlineRule::Waiting, 2> waiting;
  std::array<DiskRequest*, 2> ahead{};
  for (const Direction direction : kDirections) {
    ahead[direction] = first_from(direction, deadline_.position(direction));
    if (const DiskRequest* const first = oldest(direction))
      waiting[direction] = {first->queued_at, ahead[direction] != nullptr};
  }
  const DeadlineRule::Choice choice = deadline_.choose(now, waiting);
  DiskRequest& request = choice.oldest ? *oldest(choice.direction) : *ahead[choice.direction];
  deadline_.started(choice, request.offset);
  return request;
}

}  // namespace lull
