#pragma once

#include <cstdint>

#include "common/bytes.h"
#include "common/time.h"

// A name ends in its unit. A *share* is a part of the storage's time, a *fraction* a part of
// something else, and a *factor* a multiple. "Tuned" marks a value that is not derived from
// anything: the reason says which way it pulls. docs/adaptive.md defines the other terms.
namespace lull::adaptive {

// The longest that a read should wait behind writes or a flush: a few requests of a hard disk. It
// guides a write's length, the writes in flight and the work left for a flush. Tuned.
inline constexpr double kBearableSeconds = 0.05;
// For this long after a read, another is thought likely. Tuned.
inline constexpr double kReadsAboutSeconds = 5;
// Keeps quotients finite, and a timer from finding its moment just short of come.
inline constexpr double kTinySeconds = 1e-6;
// The shortest time that a timer can keep well. Slowed writers go on in such steps.
inline constexpr double kTimerStepSeconds = 0.001;

// ---- Costs
// Until there are samples: a hard disk's random request, and a slow stick's bandwidth.
inline constexpr double kUnknownRequestSeconds = 0.012;
inline constexpr double kUnknownSecondsPerByte = 1 / 1e6;
// Where a late write is safe meanwhile, that caution would wake a sleeping disk for nothing. So the
// guess is a hard disk on USB 2.
inline constexpr double kHopedSecondsPerByte = 1 / 40e6;
// Up to this length, a request's time is taken to be all start and no transfer. Tuned.
inline constexpr uint64_t kSmallRequestBytes = 32 * kKiB;
// Enough to even out the platter's rotation, and few enough to follow a change. Tuned.
inline constexpr int kMemorySamples = 48;
// More writes than a drive's cache hides, or than lie between two stalls of flash.
inline constexpr int kLongMemorySamples = 512;
// Seek time grows slowly with distance, so each band is 16 times as wide as the last.
inline constexpr int kDistanceBandBits = 4;

// ---- Writes in flight
// Bounds the depth where neither the user nor the storage names one.
inline constexpr uint32_t kMostRequestsInFlight = 64;
// How much longer than alone a write may take. The first holds while reads are about: less would be
// lost in the noise of a network. Beyond the second, a longer queue gains a drive little. Tuned.
inline constexpr double kLeastSlowdownFactor = 1.25;
inline constexpr double kMostSlowdownFactor = 8;
// A write that nobody waits for is this long: it gets going, and delays a read little. Tuned.
inline constexpr double kLeastWriteFactorOfStart = 1.5;
// What has failed is then done this much more seldom, or more gently. Tuned.
inline constexpr uint32_t kBackoffFactor = 4;

// ---- Deferred work
// A storage defers if it answers a first write in this part of a read's time. Until a flush has
// shown better, that is also the work that a small write is taken to leave.
inline constexpr double kDeferredFractionOfRead = 0.3;
// About what a hard disk moves in the time of a seek.
inline constexpr uint64_t kBytesWorthOneRequest = kMiB;
// The first guess at the work that a drive's full cache holds. Flushes correct it.
inline constexpr double kUnknownDeferredSeconds = 0.4;
// A flush that finds no work left does not show when it ended. Too low a guess would block reads,
// which is worse than a little idle time. Tuned.
inline constexpr double kUsedFractionOfLongPause = 0.8;

// ---- The deadline, batches and flushes
// The rest of max-age is the margin for wrong estimates. Tuned.
inline constexpr double kDeadlineFractionOfMaxAge = 0.9;
// Even the smallest batch starts a little early, so that it can wait for a lull. Tuned.
inline constexpr double kBatchAgeFractionOfDeadline = 0.85;
// Flushes come at uneven times, and most should find the data written. Tuned.
inline constexpr double kBatchAgeFractionOfFlushInterval = 0.25;
// A batch starts early enough to be written in a third of the time that reads leave free. Tuned.
inline constexpr double kBatchLeadFactorOfWork = 3;
// Less of the free memory than this may be a burst that ends, and is no ground for a forecast.
inline constexpr double kForecastFromFractionOfMemory = 1.0 / 16;
// A guess from reads can be far too low, as on flash. So this many runs are written to find out.
inline constexpr uint64_t kRunsToLearnFrom = 32;
// A sweep leaves its place only where that makes a write this much cheaper, and so beyond noise.
inline constexpr double kClearGainFactor = 1.3;
// Bounds the cost of looking past ranges that belong to the next sweep.
inline constexpr int kMostRangesSkipped = 16;
// When writing has stopped, the flush waits this part of max-age for more to share it. Tuned.
inline constexpr double kLingerFractionOfMaxAge = 1.0 / 30;

// ---- The writes' share
// Writes claim nothing while the need is below both this share and the lulls. Tuned.
inline constexpr double kClaimFromShare = 0.7;
// Writes claim this much more than they need, so that the need falls. Tuned.
inline constexpr double kShareBeyondNeed = 0.1;
// Reads never starve. Tuned.
inline constexpr double kMostClaimedShare = 0.92;
// Work of this many times the time until max-age cannot be done, however wrong its estimate.
inline constexpr double kHopelessFromShare = 2;
// Beyond this many reads, a waiting writer's share shrinks no further. Tuned.
inline constexpr double kMostCountedReads = 8;
// Under a short max-age, letting reads go first for longer would use up the margin.
inline constexpr double kMostPatienceFractionOfMaxAge = 0.01;
// No more than this many times kBearableSeconds is owed to writes, which bounds one turn. Tuned.
inline constexpr double kMostOwedFactor = 5;

// ---- Admission
// Writers are free until the backlog fills this much of the time that is left, and are slowed over
// the next part. They settle in its middle, where reads keep half of the storage. Both tuned.
inline constexpr double kFreeFractionOfTimeLeft = 0.45;
inline constexpr double kPacedFractionOfTimeLeft = 0.1;
// The same for unwritten data in memory. The rest holds what is written and not yet flushed.
inline constexpr double kFreeFractionOfMemory = 0.625;
inline constexpr double kPacedFractionOfMemory = 0.25;
// Those limits are for a burst. Writers that keep waiting gain nothing from a long backlog, and get
// this part less. Tuned.
inline constexpr double kLessFractionForSteadyWriters = 0.38;
// Readers that take this share never pause, and leave no lulls to plan with. Tuned.
inline constexpr double kSaturatingFromShare = 0.8;
// No hard disk or network reads as quickly as this.
inline constexpr double kFlashReadSeconds = 0.0015;
// The first writes to flash find open erase blocks and are too quick, so trust grows slowly. Tuned.
inline constexpr uint64_t kRunsForEachWriteSeen = 4;
// Keeps the pace finite where slowing begins.
inline constexpr double kLeastExcess = 1e-3;
// Slowed writers keep what they earn in a pause of this time. Tuned.
inline constexpr double kSavedPaceSeconds = 0.02;
// With any backlog, writers add this part of what the storage does. It falls, and they move. Tuned.
inline constexpr double kLeastPaceFractionOfStorage = 0.25;
// On quick storage, a shorter backlog would slow writers and gain a reader little. Tuned.
inline constexpr double kShortBacklogLeastSeconds = 0.01;
// Longer than the reads of a mount or of a probe of the disk take. Tuned.
inline constexpr double kSteadyReadingFromSeconds = 0.5;

}  // namespace lull::adaptive
