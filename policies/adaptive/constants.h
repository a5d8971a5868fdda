#pragma once

#include <cstddef>
#include <cstdint>

#include "common/bytes.h"
#include "common/time.h"

// Every number of the adaptive policy and its estimators. docs/adaptive.md defines the terms.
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
// A batch starts early enough to be written in a quarter of the storage's time. Tuned.
inline constexpr double kBatchLeadFactorOfWork = 4;
// The timer is rounded to nanoseconds, and must not find its batch just short of due.
inline constexpr double kBatchAgeToleranceSeconds = 1e-6;
// Starting a batch walks all that waits, so it is not done at every turn. Tuned.
inline constexpr double kMostBatchesPerMaxAge = 50;
// Younger data that is being rewritten stays out of a batch, and has time for the next. Tuned.
inline constexpr double kHotAgeFractionOfMaxAge = 0.4;

// ---- The writes' share

// Below this need the lulls are trusted to be enough, and reads give up nothing. Tuned.
inline constexpr double kClaimFromShare = 0.7;
// Writes stop making way for foreseen reads a little before they start to claim. Tuned.
inline constexpr double kAtEaseBelowShare = kClaimFromShare * 0.8;
// Writes claim more than they need, so that the need falls. Tuned.
inline constexpr double kClaimFactorOfNeed = 1.15;
// Reads never starve. Tuned.
inline constexpr double kMostClaimedShare = 0.92;
// For a client that waits for writes. It trades a flush's time against the reads beside it. Tuned.
inline constexpr double kWaitersShare = 0.4;
// Slowed writers wait on and off, and keep their share across the gaps. Tuned.
inline constexpr Duration kWaitingWritersMemory = 100ms;
// Writes take their turn only when this much is owed, so a short run of reads is left in peace. It
// is about five requests of a hard disk. Tuned.
inline constexpr double kPatienceSeconds = 0.06;
// Under a short max-age, that wait would use up the margin. Tuned.
inline constexpr double kLeastPatiencesPerMaxAge = 100;
// What is owed is capped at the sum of these, which bounds one turn of the writes. Tuned.
inline constexpr double kMostOwedPatiences = 4;
inline constexpr double kMostOwedWrites = 2;

// ---- Choosing a request

// Bounds the search for the depth where neither the user nor the storage names one. Tuned.
inline constexpr uint32_t kMostRequestsInFlight = 64;
// For this long after a read, another is thought likely. Tuned.
inline constexpr Duration kReadsAboutFor = 5s;
// A write needs a gap longer than its mean cost, since single writes vary. Tuned.
inline constexpr double kGapFactorOfWriteCost = 1.6;
// The stamps of one moment differ by nanoseconds, and belong to one sweep.
inline constexpr Duration kSweepTolerance = 100us;
// With nothing ahead of the head, the search goes back in growing steps. Both only bound its cost.
inline constexpr uint64_t kFirstLookBackBytes = kMiB;
inline constexpr uint64_t kLookBackGrowthFactor = 4;
// Bounds the cost of looking past ranges that belong to the next sweep.
inline constexpr int kMostRangesSkipped = 16;

// ---- The length of a write

// While reads are about, the transfer takes less than the start, so a read waits for less than
// two small writes. Tuned.
inline constexpr double kShortTransferFactorOfStart = 0.8;
// On quick storage, shorter writes would cost throughput and gain a reader little. Tuned.
inline constexpr double kShortTransferLeastSeconds = 0.001;
// With no reads about, starts take at most a twentieth of the time.
inline constexpr double kLongTransferFactorOfStart = 20;
// The first read after a quiet time can bear this wait. Tuned.
inline constexpr double kLongTransferLeastSeconds = 0.05;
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
// The first flush comes early, to find out how much work the storage defers.
inline constexpr uint64_t kWritesBeforeFirstFlush = 2;
// Memory comes free only with a flush, also where nothing is deferred. Tuned.
inline constexpr uint64_t kMostUnflushedWrites = 4096;
// A read may wait behind the deferred work, which should add only part of its own time. Tuned.
inline constexpr double kMostDeferredFractionOfRead = 0.5;
// With no reads about, the deferred work must only fit into half of the deadline's margin.
inline constexpr double kLeastDeferredLoadsPerMaxAge = 20;
// A flush has a cost of its own, which should be small beside the work that it does. Tuned.
inline constexpr double kLeastDeferredFactorOfEmptyFlush = 3;

// ---- Slowing writers

// The backlog may fill this much of the time that is left. It is below kClaimFromShare, so writers
// are slowed before reads have to give way. Tuned.
inline constexpr double kBacklogFractionOfTimeLeft = 0.6;
// Busy readers do not push the limit below this, since a small backlog can claim its time. Tuned.
inline constexpr double kModestBacklogFractionOfDeadline = 0.2;
// How long the reads' load is remembered: longer than a burst, far shorter than max-age. Tuned.
inline constexpr double kReadLoadMemorySeconds = 2;
// Memory comes free only with a flush, all at once. Writers stop short of a full cache, and go on
// with each write that starts. The rest holds what is written and not yet flushed. Tuned.
inline constexpr uint64_t kMostUnwrittenSixteenths = 13;
// A short backlog is just under one merged write, so that a flush needs no second for the rest.
inline constexpr uint64_t kShortBacklogEighthsOfWrite = 7;
// On quick storage, a shorter one would slow writers and gain a reader little. Tuned.
inline constexpr double kShortBacklogLeastSeconds = 0.01;
// Keeps the allowance finite where writes seem to cost nothing.
inline constexpr double kLeastSecondsPerRun = 1e-7;
// Writers that wait with less than this in the backlog are not waiting for the limit. Tuned.
inline constexpr double kThrottledFromFractionOfLimit = 0.5;
// While they are, and for a while after, the limit rises slowly. A jump would let a burst in, and
// a long stall would follow it. Both tuned.
inline constexpr Duration kGentleRiseFor = 1s;
inline constexpr double kGentleRiseSecondsPerSecond = 0.1;

// ---- StorageCosts

// Until there are samples: a hard disk's random request, and a slow stick's bandwidth.
inline constexpr double kUnknownRequestSeconds = 0.012;
inline constexpr double kUnknownSecondsPerByte = 1 / 1e6;
// With a journal, a late write is safe in the log meanwhile, and a cautious guess would wake a
// sleeping disk for nothing. So the guess is a hard disk on USB 2.
inline constexpr double kUnknownSecondsPerByteWithJournal = 1 / 40e6;
// Storage whose small writes are quick is taken to move at least this much in the time of one.
inline constexpr uint64_t kLeastBytesPerWriteTime = 16 * kKiB;
// Above any flush that is worth comparing with, so the first real one replaces it.
inline constexpr double kUnknownShortestFlushSeconds = 1;
// Up to this length, a request's time is taken to be all start and no transfer. Tuned.
inline constexpr uint64_t kSmallRequestBytes = 24 * kKiB;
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
// Flushes are rare, so the deferred work is a mean over only about ten. Tuned.
inline constexpr double kKeptFractionPerFlush = 0.9;
// In a pause as long as the sum of these, the storage works off its own cache unseen. The second is
// for lull's own time between two requests. Both tuned.
inline constexpr double kPauseFractionOfDeferred = 0.5;
inline constexpr Duration kPauseTolerance = 200us;
// A read that is this quick came from the storage's buffer, and gave it no such pause. Tuned.
inline constexpr double kBufferHitFractionOfRead = 0.25;

// ---- DepthFinder

// A round times one write for each place in flight, but no fewer than this. Tuned.
inline constexpr uint32_t kLeastRoundWrites = 4;
// Bounds the list of timed writes, in case some never complete at the offset they started from.
inline constexpr size_t kMostTimedFactorOfDepth = 2;
// So that rounds with different lengths compare, this many bytes count as one more request. It is
// about what a hard disk moves in the time of a seek.
inline constexpr uint64_t kBytesWorthOneRequest = kMiB;
// Keeps the throughput finite where writes seem to take no time.
inline constexpr double kLeastRoundSeconds = 1e-9;
// A first step of one costs a read little on storage that gains nothing from it.
inline constexpr uint32_t kFirstTrialRequests = 2;
// From there, three steps reach kMostRequestsInFlight.
inline constexpr uint32_t kDeeperFactor = 4;
inline constexpr uint32_t kShallowerDivisor = 2;
// Two servers give twice the throughput. Noise, or a drive that only reorders, gives less. Tuned.
inline constexpr double kDeeperNeedsGainFactor = 1.45;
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
