#pragma once

#include <algorithm>

#include "policies/adaptive/constants.h"

namespace lull::adaptive {

// The account of the storage's time that writes may take from waiting reads. While writes have a
// share, the time owed to them grows at that rate, and each write or flush pays some of it off.
class WriteShare {
 public:
  struct Demand {
    double needed_share = 0;    // To meet the deadline. Above 1 if that cannot be done.
    bool client_waits = false;  // For a flush, a drain or a FUA write.
    // They are slowed to keep the backlog short, so it never needs a share for its own sake.
    bool writers_wait_for_short_backlog = false;
    bool may_write = true;
    double write_seconds = 0;  // The cost of a small write.
  };

  WriteShare(double max_age_seconds, TimePoint now)
      : patience_seconds_(std::min(kPatienceSeconds, max_age_seconds / kLeastPatiencesPerMaxAge)),
        updated_(now) {}

  // Credits the time since the last call at the old share, and sets the new one. Without a share,
  // or while nothing may be written, the debt lapses.
  void update(TimePoint now, const Demand& demand) {
    if (now > updated_) owed_seconds_ += share_ * to_seconds(now - updated_);
    updated_ = now;

    needed_share_ = demand.needed_share;
    share_ = claims() ? std::min(kClaimFactorOfNeed * needed_share_, kMostClaimedShare) : 0;
    if (demand.writers_wait_for_short_backlog) writers_wait_until_ = now + kWaitingWritersMemory;
    if (demand.client_waits || now < writers_wait_until_) share_ = std::max(share_, kWaitersShare);

    if (share_ == 0 || !demand.may_write) owed_seconds_ = 0;
    owed_seconds_ = std::min(owed_seconds_, kMostOwedPatiences * kPatienceSeconds +
                                                kMostOwedWrites * demand.write_seconds);
  }

  // A write, zero or flush has taken this much of the storage's time.
  void pay(double seconds) { owed_seconds_ = std::max(owed_seconds_ - seconds, 0.0); }

  // The part of the storage's time that writes are guaranteed.
  double share() const { return share_; }
  // Whether so much is owed that a write goes before a waiting read.
  bool writes_turn() const { return owed_seconds_ > patience_seconds_; }
  // Whether the deadline, and not only a waiting client, gives writes a share.
  bool claims() const { return needed_share_ >= kClaimFromShare; }
  // Whether the deadline is so far off that writes can also make way for reads yet to come.
  bool at_ease() const { return needed_share_ < kAtEaseBelowShare; }

 private:
  const double patience_seconds_;
  TimePoint updated_;
  TimePoint writers_wait_until_ = TimePoint::min();
  double needed_share_ = 0;
  double share_ = 0;
  double owed_seconds_ = 0;
};

}  // namespace lull::adaptive
