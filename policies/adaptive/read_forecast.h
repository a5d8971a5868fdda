#pragma once

#include <algorithm>
#include <array>

#include "policies/adaptive/constants.h"

namespace lull::adaptive {

// Foresees reads that come at a steady pace, or that follow at once on the end of the last.
class ReadForecast {
 public:
  void on_arrival(TimePoint now, bool storage_had_no_read) {
    if (last_arrival_ != kNever) between_arrivals_.add(now - last_arrival_);
    if (storage_had_no_read && last_end_ != kNever) after_end_.add(now - last_end_);
    if (now >= reading_until_) reading_since_ = now;
    reading_until_ = now + kReadingBreak;
    last_arrival_ = now;
  }
  void on_end(TimePoint now) { last_end_ = now; }

  bool reads_within(TimePoint now, Duration span) const {
    return last_arrival_ != kNever && now - last_arrival_ < span;
  }

  // Reads may be held back on their way, so their absence is no break.
  void on_stall(TimePoint now) {
    if (now < reading_until_) reading_until_ = now + kReadingBreak;
  }
  // For longer than a mount or a probe of the disk takes.
  bool reads_keep_coming(TimePoint now) const {
    return now < reading_until_ && last_arrival_ - reading_since_ >= kSteadyReadingFrom;
  }

  // If a read will probably come during the next `span`: by when. Otherwise `now`.
  TimePoint expected_by(TimePoint now, Duration span) const {
    return std::max(between_arrivals_.expected_by(last_arrival_, now, span),
                    after_end_.expected_by(last_end_, now, span));
  }

 private:
  // The latest times from some kind of event to the arrival of a read.
  class Gaps {
   public:
    void add(Duration gap) { gaps_[count_++ % gaps_.size()] = std::max(gap, 1ns); }

    TimePoint expected_by(TimePoint start, TimePoint now, Duration span) const {
      if (count_ < kLeastSeenGaps) return now;
      const Duration elapsed = now - start;
      int longer = 0;
      int within = 0;
      Duration latest{};
      for (const Duration gap : gaps_) {
        if (gap == 0ns || gap < elapsed) continue;
        ++longer;
        if (gap > elapsed + span) continue;
        ++within;
        latest = std::max(latest, gap);
      }
      // Of the gaps that lasted as long as this one has, most must have ended within the span.
      return within >= kLeastAgreeingGaps && 2 * within > longer
                 ? start + latest + kAfterForeseenRead
                 : now;
    }

   private:
    std::array<Duration, kRememberedGaps> gaps_{};
    size_t count_ = 0;
  };

  Gaps between_arrivals_;
  Gaps after_end_;
  TimePoint last_arrival_ = kNever;
  TimePoint last_end_ = kNever;
  TimePoint reading_since_;
  TimePoint reading_until_ = TimePoint::min();
};

}  // namespace lull::adaptive
