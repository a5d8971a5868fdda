#pragma once

#include <optional>

#include "policies/adaptive/estimators.h"

namespace lull::adaptive {

// The account of the storage's time that writes may take from waiting reads. Each read that is
// served adds to what is owed to the writes, in proportion to their share, and each write or flush
// pays some of it off. Both count by their cost, so one that takes a second pays for a second.
class WriteShare {
 public:
  struct Demand {
    double needed_share = 0;  // To meet the deadline. Above 1 if that cannot be done.
    bool hopeless = false;    // Starving the reads would not save max-age.
    double lulls_share = 1;   // The part of the time in which there has lately been no read.
    // If a client waits for writes: the reads that wait too, for each that is served at once.
    std::optional<double> rival_reads = std::nullopt;
    // The cost of all that could be written now. Reads go first for no longer than that.
    double due_seconds = 0;
  };

  explicit WriteShare(double max_age_seconds)
      : most_patience_seconds_(
            std::min(kBearableSeconds, kMostPatienceFractionOfMaxAge * max_age_seconds)) {}

  void update(const Demand& demand) {
    demand_ = demand;
    const double need = demand.needed_share;
    share_ = need > 0 && need >= std::min(kClaimFromShare, demand.lulls_share)
                 ? std::min(need + std::min(need, kShareBeyondNeed), kMostClaimedShare)
                 : 0;
    // When both sides are late, neither's time counts for more.
    if (demand.hopeless) share_ = 0.5;
    // Each client that waits counts the same, and the writers are one of them.
    const double rivals = std::clamp(demand.rival_reads.value_or(1), 1.0, kMostCountedReads);
    if (demand.rival_reads) share_ = std::max(share_, 1 / (1 + rivals));
  }

  // Without a share the debt lapses, but slowly enough to last from one commit to the next.
  void on_read(double seconds) {
    owed_seconds_ = share_ > 0 ? std::min(owed_seconds_ + seconds * share_ / (1 - share_),
                                          kMostOwedFactor * kBearableSeconds + seconds)
                               : std::max(0.0, owed_seconds_ - seconds);
  }
  // Writing in the lulls earns reads nothing, unless one write took longer than they can bear.
  void on_write(double seconds) {
    owed_seconds_ = std::max(owed_seconds_ - seconds, std::min(0.0, kBearableSeconds - seconds));
  }

  // The part of the storage's time that writes are guaranteed.
  double share() const { return share_; }
  double needed_share() const { return demand_.needed_share; }
  bool hopeless() const { return demand_.hopeless; }
  // Whether a write takes its place among the reads, while those in flight will pay off so much.
  // It waits until enough is owed, so that a short series of reads is left in peace.
  bool writes_turn(double flying_seconds) const {
    return share_ > 0 &&
           owed_seconds_ - flying_seconds >= std::min(most_patience_seconds_, demand_.due_seconds);
  }
  // Whether those places have not been enough, so that reads have to wait.
  bool holds_reads_back() const { return share_ > 0 && owed_seconds_ > 2 * most_patience_seconds_; }

 private:
  const double most_patience_seconds_;
  Demand demand_;
  double share_ = 0;
  double owed_seconds_ = 0;
};

}  // namespace lull::adaptive
