#pragma once

#include <cstddef>
#include <cstdint>

#include "common/bytes.h"
#include "common/time.h"

// The named numbers of the adaptive policy and its estimators. docs/terms.md and docs/adaptive.md
// define the terms.
//
// A name ends in its unit, unless its type is Duration. A *share* is a part of the storage's time,
// a *fraction* a part of something else, and a *factor* a multiple. "Tuned" marks a value that is
// not derived from anything: the reason says which way it pulls, and a value nearby may do as well.
// `scripts/bench adaptive` shows the effect of a change.
namespace lull::adaptive {

// ---- The deadline

// The rest of max-age is the margin for wrong estimates. Tuned.
inline constexpr double kDeadlineFractionOfMaxAge = 0.9;
// A write may just miss one flush, and is then durable at the end of the next.
inline constexpr double kFlushesAfterDeadline = 2;
// Slow flushes must not leave the writes no time at all. Tuned.
inline constexpr double kLeastDeadlineFractionOfMaxAge = 0.5;
// Keeps the need finite once the deadline has passed.
inline constexpr double kLeastSecondsLeft = 1e-6;

// ---- Batches

// Even the smallest batch starts a little early, so that it can wait for a lull. Tuned.
inline constexpr double kBatchAgeFractionOfDeadline = 0.85;
// Flushes come at uneven times, and most should find the data written. Tuned.
inline constexpr double kBatchAgeFractionOfFlushInterval = 0.25;
// A batch starts early enough to be written in a third of the time that reads leave free. Tuned.
inline constexpr double kBatchLeadFactorOfWork = 3;
// Readers that leave nothing free must not make every write a batch of its own. Tuned.
inline constexpr double kLeastFreeShare = 0.2;
// How long the reads' load is remembered: longer than a burst, far shorter than max-age. Tuned.
inline constexpr double kReadLoadMemorySeconds = 4;
// A guess from reads can be far too low, as on flash. So this many runs are written to find out.
inline constexpr uint64_t kRunsToLearnFrom = 32;
// Less of the free memory than this may be a burst that ends, and is no ground for a forecast.
// Tuned.
inline constexpr double kForecastFromFill = 1.0 / 16;
// Work that adds less than this to a flush is best done with it. Tuned.
inline constexpr double kEarlyFromFractionOfFlush = 0.5;
// The timer is rounded to nanoseconds, and must not find its batch just short of due.
inline constexpr double kBatchAgeToleranceSeconds = 1e-6;
// Starting a batch walks all that waits, so it is not done at every turn. Tuned.
inline constexpr double kMostBatchesPerMaxAge = 50;
// Younger data that is being rewritten stays out of a batch, and has time for the next. Tuned.
inline constexpr double kHotAgeFractionOfMaxAge = 0.4;

// ---- The writes' share

// Below this need, writes also make way for reads that are only foreseen. Tuned.
inline constexpr double kAtEaseBelowShare = 0.5;
// With more of the memory unwritten than this, the next burst might not fit. Tuned.
inline constexpr double kAtEaseBelowFractionOfMemory = 0.25;
// Writes claim nothing while the need is below both this share and the lulls. Tuned.
inline constexpr double kClaimFromShare = 0.7;
// Writes claim more than they need, so that the need falls. Both tuned.
inline constexpr double kClaimFactorOfNeed = 2;
inline constexpr double kMostShareBeyondNeed = 0.1;
// Reads never starve. Tuned.
inline constexpr double kMostClaimedShare = 0.92;
// A need of this much that has lasted this long cannot be met. Both tuned.
inline constexpr double kHopelessFromShare = 2;
inline constexpr double kHopelessAfterSeconds = 1;
// When both readers and writers wait, neither side's time counts for more.
inline constexpr double kWaitersShare = 0.5;
// Beyond this many reads, a waiting writer's share shrinks no further. Tuned.
inline constexpr double kMostCountedReads = 8;
// A client that writes in a loop waits on and off, and keeps its share across the gaps. Tuned.
inline constexpr double kWaitingMemorySeconds = 0.1;
// A client that is nearly served waits for no less than this many times its next request. Tuned.
inline constexpr double kLeastRequestsForLastStep = 4;
// Writes take their turn only when this much is owed, so a short run of reads is left in peace. It
// is about five requests of a hard disk. Tuned.
inline constexpr double kPatienceSeconds = 0.06;
// The same where only a waiting client gives writes a share. Twice this is the longest that it
// waits.
inline constexpr double kWaitersPatienceSeconds = 0.07;
// Under a short max-age, that wait would use up the margin. Tuned.
inline constexpr double kLeastPatiencesPerMaxAge = 100;
// What is owed is capped at the sum of these, which bounds one turn of the writes. Tuned.
inline constexpr double kMostOwedPatiences = 4;
inline constexpr double kMostOwedWrites = 2;

// ---- Choosing a request

// Bounds the search for the depth where neither the user nor the storage names one. Tuned.
inline constexpr uint32_t kMostRequestsInFlight = 64;
// Up to this depth, the storage may well serve one request at a time.
inline constexpr uint32_t kNarrowDepth = 2;
// For this long after a read, another is thought likely. Tuned.
inline constexpr Duration kReadsAboutFor = 5s;
// A write needs a gap longer than its mean cost, since single writes vary. Tuned.
inline constexpr double kGapFactorOfWriteCost = 1.6;
// The stamps of one moment differ by nanoseconds, and belong to one sweep.
inline constexpr Duration kSweepTolerance = 100us;
// Bounds the cost of looking past ranges that belong to the next sweep.
inline constexpr int kMostRangesSkipped = 16;
// After a read, the dearer place to go on from is still tried now and then. Tuned.
inline constexpr uint32_t kChoicesPerTrial = 64;
// A write that is quicker than a turn of the fastest disks has missed none.
inline constexpr double kLeastRevolutionSeconds = 0.004;
// How many writes of each stride are compared, and how much a gap must gain. Both tuned.
inline constexpr uint32_t kStrideTrialWrites = 8;
inline constexpr double kSkipBelowFractionOfAdjacent = 0.92;

// ---- The length of a write

// While reads are about, a write may always take this much longer than a short one. Tuned.
inline constexpr double kShortWriteFactorOfStart = 1.8;
// On wide storage a read waits only for transfers, and for those of all writes in flight. Tuned.
inline constexpr double kWideWriteFactorOfStart = 1.2;
// On quick storage, shorter writes would cost throughput and gain a reader little. Tuned.
inline constexpr double kWriteLeastSeconds = 0.001;
// With no reads about, starts take at most a twentieth of the time.
inline constexpr double kLongWriteFactorOfStart = 20;
// The first read after a quiet time can bear this wait. Tuned.
inline constexpr double kLongWriteLeastSeconds = 0.05;
// Above kSmallRequestBytes, or the cost of a byte would never be learnt.
inline constexpr uint64_t kLeastWriteLimitBytes = 32 * kKiB;
// These two keep the limit finite where bytes seem to cost nothing.
inline constexpr uint64_t kMostWriteLimitBytes = kGiB;
inline constexpr double kLeastSecondsPerByte = 1e-12;
// The length that is assumed for a write of zeroes when merging is off.
inline constexpr uint64_t kUnmergedZeroesBytes = kMiB;

// ---- Storage flushes

// A flush may have to wait for a write in flight and one more, so it is wanted that much earlier.
inline constexpr double kFlushLeadWrites = 2;
// When writing has stopped, the flush waits this part of max-age for more to share it. Tuned.
inline constexpr double kLingersPerMaxAge = 30;
// A flush of up to this many reads is not worth a pause. Tuned.
inline constexpr double kPauseFromReads = 4;
// Reads may come between, so a pause gets this many times the deferred work before it ends. Tuned.
inline constexpr double kPauseFactorOfDeferred = 2;
// A timer must not find its moment just short of come.
inline constexpr Duration kTimerTolerance = 1us;
// Memory comes free only with a flush, also where nothing is deferred. Tuned.
inline constexpr uint64_t kMostUnflushedWrites = 4096;
// A read may wait behind the deferred work, which should add only part of its own time. Tuned.
inline constexpr double kMostDeferredFractionOfRead = 0.5;
// A flush has a cost of its own, which should be small beside the work that it does. Tuned.
inline constexpr double kLeastDeferredFactorOfEmptyFlush = 3;

// ---- Slowing writers

// Writers are free until the backlog fills this much of the time that is left, and are slowed over
// the next part. They settle in its middle, where reads keep almost half of the storage. Tuned.
inline constexpr double kFreeFractionOfTimeLeft = 0.45;
inline constexpr double kPacedFractionOfTimeLeft = 0.1;
// Writers are also slowed from this need on, and over the next part. Both tuned.
inline constexpr double kBehindFromShare = 0.5;
inline constexpr double kPacedShareBehind = 0.1;
// Readers that pause do not slow down for writes, so beside them the backlog also has to fit this
// part of the time that they leave free. Those that take the next share never pause. Both tuned.
inline constexpr double kFreeFractionOfLulls = 0.5;
inline constexpr double kSaturatingFromShare = 0.8;
// That is for a burst. Writers that keep waiting get this part less, so that the lulls suffice.
inline constexpr double kLessFractionForSteadyWriters = 0.38;
// No hard disk or network reads as quickly as this.
inline constexpr double kFlashReadSeconds = 0.0015;
// The first writes to flash find open erase blocks and are too quick, so trust grows slowly. Tuned.
inline constexpr uint64_t kRunsForEachWriteSeen = 4;
// Writers are free, and then slowed, while unwritten data fills these parts of the memory. The rest
// holds what is written and not yet flushed.
// Tuned.
inline constexpr double kFreeFractionOfMemory = 0.625;
inline constexpr double kPacedFractionOfMemory = 0.25;
// Keeps the pace finite where slowing begins.
inline constexpr double kLeastExcess = 1e-3;
// With any backlog, writers add this part of what the storage does. It falls, and they move. Tuned.
inline constexpr double kLeastPaceFractionOfStorage = 0.25;
// Slowed writers go on in steps of this time, and keep what they earn in a pause of this one.
// Tuned.
inline constexpr double kPaceStepSeconds = 0.001;
inline constexpr double kSavedPaceSeconds = 0.02;
// A short backlog is just under one merged write, so that a flush needs no second for the rest.
inline constexpr uint64_t kShortBacklogEighthsOfWrite = 7;
// On quick storage, a shorter one would slow writers and gain a reader little. Tuned.
inline constexpr double kShortBacklogLeastSeconds = 0.01;
// Keeps the allowance finite where writes seem to cost nothing.
inline constexpr double kLeastSecondsPerRun = 1e-7;

// ---- StorageCosts

// Until there are samples: a hard disk's random request, and a slow stick's bandwidth.
inline constexpr double kUnknownRequestSeconds = 0.012;
inline constexpr double kUnknownSecondsPerByte = 1 / 1e6;
// Where a late write is safe meanwhile, a cautious guess would wake a
// sleeping disk for nothing. So the guess is a hard disk on USB 2.
inline constexpr double kHopedSecondsPerByte = 1 / 40e6;
// Storage whose small writes are quick is taken to move at least this much in the time of one.
inline constexpr uint64_t kLeastBytesPerWriteTime = 16 * kKiB;
// Flash writes several times as slowly as it reads. Tuned.
inline constexpr double kWriteFactorOfReadTransfer = 4;
// Above any flush that is worth comparing with, so the first real one replaces it.
inline constexpr double kUnknownShortestFlushSeconds = 1;
// Up to this length, a request's time is taken to be all start and no transfer. Tuned.
inline constexpr uint64_t kSmallRequestBytes = 24 * kKiB;
// Up to this length, a write shows what any write must cost. It is above kLeastWriteLimitBytes.
inline constexpr uint64_t kShortWriteBytes = 64 * kKiB;
// One or two samples of a seek say little.
inline constexpr int kLeastSamples = 3;
// Enough to even out the platter's rotation, and few enough to follow a change. Tuned.
inline constexpr int kMemorySamples = 48;
// Seek time grows slowly with distance, so each band is 16 times as wide as the last.
inline constexpr int kDistanceBandBits = 4;
// Noise must not make the start seem the whole of a large write, and its bytes free. Tuned.
inline constexpr double kMostStartFractionOfWrite = 0.75;
// The best speed that was seen is half forgotten after about a hundred large writes. Tuned.
inline constexpr double kBestSpeedFadeFactor = 1.007;

// ---- DeferredWork

// Flushes come early after series of 2, 16, 128 and 1,024 writes, to see what those leave. Each
// can hold up reads once, so there are few. The last is beyond the caches of drives. Tuned.
inline constexpr double kFirstSampledUnits = 2;
inline constexpr double kSampleGrowthFactor = 8;
inline constexpr double kLongestSampledUnits = 512;
// How far beyond the longest sample the work is taken to go on growing. Tuned.
inline constexpr double kMostExtrapolationFactor = 2;
// A flush that takes this much longer than the writes before it has done their work. Tuned.
inline constexpr double kDefersFromFactorOfWriting = 2;
// About as many small writes fill a drive's cache as megabytes of large ones do. Tuned.
inline constexpr double kSmallWritesLikeOneLarge = 4;
// A series with more idle time than the sum of these was partly worked off unseen. The first is for
// lull's own time between two requests. Both tuned.
inline constexpr double kPauseToleranceSeconds = 0.001;
inline constexpr double kPausedFromFraction = 0.25;
// Any drive makes a read wait for the write that it is doing, so less work than this tells nothing.
inline constexpr double kTellingDeferredReads = 6;
// One slow read may be chance. After a while the storage gets the benefit of the doubt. Both tuned.
inline constexpr int kLeastReadsHeldUp = 2;
inline constexpr Duration kHoldsUpReadsFor = 10min;

// ---- ReadWidth and EventRate

// Enough reads to even out how they bunch. Tuned.
inline constexpr uint32_t kReadsForWidth = 64;
// One arm gets through up to about 2.5 times as many reads by choosing their order.
inline constexpr double kLeastWidthFromReads = 3;
// Enough to even out random arrivals, and few enough to follow a change. Tuned.
inline constexpr int kRememberedEvents = 16;

// ---- DepthFinder

// A round times one write for each place in flight, but no fewer than this. Tuned.
inline constexpr uint32_t kLeastRoundWrites = 4;
// It goes on until the mean is known this well, or has this many. Both tuned.
inline constexpr double kMostErrorFractionOfMean = 0.08;
inline constexpr uint32_t kEnoughRoundWrites = 48;
// Bounds the list of timed writes, in case some never complete at the offset they started from.
inline constexpr size_t kMostTimedFactorOfDepth = 2;
// A trial is given up after this many times its depth of writes that did not fill it. Tuned.
inline constexpr uint32_t kMostUntimedFactorOfDepth = 16;
// So that rounds with different lengths compare, this many bytes count as one more request. It is
// about what a hard disk moves in the time of a seek.
inline constexpr uint64_t kBytesWorthOneRequest = kMiB;
// Keeps the throughput finite where writes seem to take no time.
inline constexpr double kLeastRoundSeconds = 1e-9;
// A trial of twice or half the depth costs a read little on storage that gains nothing from it.
inline constexpr uint32_t kTrialFactor = 2;
// While each trial gains in full, the steps are longer, so that three reach kMostRequestsInFlight.
inline constexpr uint32_t kClimbFactor = 4;
// Two servers give twice the throughput. Noise, or a drive that only reorders, gives less. Tuned.
inline constexpr double kDeeperNeedsGainFactor = 1.45;
// A second write also hides the time between the end of one and the start of the next, which on a
// slow processor is a good part of each. It costs a read less than it gains the writers. Tuned.
inline constexpr double kSecondNeedsGainFactor = 1.25;
// Where writes take no longer than this at a depth, a read loses little behind them. Such storage
// is often a shared one, whose speed wanders from one moment to the next and rises slowly with
// depth. So a trial there lasts a while, needs only the gain of a second write, and is followed up
// at once. The first is about a hard disk's read. The second was tuned on Ceph.
inline constexpr double kQuickWriteSeconds = 0.010;
inline constexpr double kLeastQuickRoundSeconds = 0.040;
// With no reads about, depth costs nobody anything, and a gain only has to be no noise. It is just
// more than a shallower trial would give back.
inline constexpr double kUnreadNeedsGainFactor = 1.12;
// Less than this is no sign of a wide storage. Tuned.
inline constexpr double kClimbFromGainFactor = 1.75;
// A smaller depth is better for reads, and is worth a small loss. Tuned.
inline constexpr double kShallowerNeedsGainFactor = 0.9;
// A gain that noise made a little too small must not end the climb. Tuned.
inline constexpr double kGainToleranceFactor = 1.05;
// Trials disturb reads, so each that changes nothing makes the rest before the next longer. Tuned.
inline constexpr uint32_t kLeastRestRounds = 16;
inline constexpr uint32_t kRestGrowthFactor = 4;
inline constexpr uint32_t kMostRestRounds = 4096;

// ---- ReadForecast

// Enough to show a rhythm, and few enough to scan before each write. Tuned.
inline constexpr size_t kRememberedGaps = 32;
// With fewer gaps seen, or fewer that agree, a rhythm may be chance. Both tuned.
inline constexpr size_t kLeastSeenGaps = 8;
inline constexpr int kLeastAgreeingGaps = 4;
// The wait ends just after the foreseen read is due, so that the read comes first.
inline constexpr Duration kAfterForeseenRead = 1us;
// A reader that is silent for this long has stopped. Tuned.
inline constexpr Duration kReadingBreak = 1s;
// Longer than the reads of a mount or of a probe of the disk take. Tuned.
inline constexpr Duration kSteadyReadingFrom = 500ms;

}  // namespace lull::adaptive
