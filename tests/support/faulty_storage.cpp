#include "tests/support/faulty_storage.h"

#include <cerrno>
#include <cstring>

#include "common/error.h"

namespace lull::test {
namespace {

bool changes_data(const IoRequest& request) {
  return request.op == IoOp::kWrite || request.op == IoOp::kZero || request.op == IoOp::kDiscard;
}

}  // namespace

FaultyStorage::FaultyStorage(EventLoop& loop, uint64_t seed, std::vector<std::byte> contents,
                             uint32_t block_size)
    : traits{.size = contents.size(),
             .block_size = block_size,
             .name = "faulty storage",
             .identity = "faulty"},
      loop_(loop),
      random_(seed),
      durable_(contents),
      visible_(std::move(contents)),
      timer_(loop, [this] { step(); }) {}

void FaultyStorage::submit(IoRequest& request) {
  const ByteRange bytes{request.offset, request.length};
  if (bytes.offset % traits.block_size != 0 || bytes.end() > traits.size ||
      (bytes.end() % traits.block_size != 0 && bytes.end() != traits.size)) {
    throw Error("a request is not aligned");
  }
  for (const auto& [time, job] : jobs_) {
    if (changes_data(request) && changes_data(*job.request) &&
        bytes.overlaps({job.request->offset, job.request->length})) {
      throw Error("two writes to one sector are in flight");
    }
  }
  if (request.op == IoOp::kDiscard && !traits.can_discard)
    throw Error("a discard goes to storage that has none");
  if (observer) observer(request);
  reads_ += request.op == IoOp::kRead;
  request.error = 0;
  schedule({&request, false, completions_});
}

void FaultyStorage::schedule(const Job& job) {
  jobs_.emplace(loop_.now() + Duration(1 + random_.below(stalls && random_.chance(0.02) ? 50'000'000
                                                                                        : 300'000)),
                job);
  timer_.arm(jobs_.begin()->first);
}

void FaultyStorage::step() {
  const Job job = jobs_.begin()->second;
  jobs_.erase(jobs_.begin());
  if (!job.took_effect) {
    take_effect(job);
    return schedule({job.request, true, job.covers});
  }
  timer_.arm(jobs_.empty() ? kNever : jobs_.begin()->first);
  ++completions_;
  for (Unflushed& write : cache_) {
    if (write.in_flight == job.request)
      write = {write.offset, std::move(write.bytes), nullptr, completions_};
  }
  job.request->complete();
}

void FaultyStorage::take_effect(const Job& job) {
  IoRequest& request = *job.request;
  if (random_.chance(failure_rate))
    request.error = request.op == IoOp::kFlush && random_.chance(0.3) ? ESTALE
                    : random_.chance(0.5)                             ? EIO
                                                                      : ENOSPC;
  uint64_t reachable = request.length;
  for (const uint64_t bad : bad_sectors) {
    if (!ByteRange{request.offset, request.length}.overlaps({bad, kSectorBytes})) continue;
    if (changes_data(request) || (request.op == IoOp::kRead && bad_for_reads)) request.error = EIO;
    reachable = std::min(reachable, bad - request.offset);
  }
  if (request.op == IoOp::kRead && unreadable.overlaps({request.offset, request.length}))
    request.error = EIO;
  const auto at = visible_.begin() + static_cast<ptrdiff_t>(request.offset);
  if (request.op == IoOp::kRead) {
    std::memset(request.data, 0xee, request.length);
    if (request.error == 0) std::copy_n(at, request.length, request.data);
  } else if (request.op == IoOp::kExtents) {
    const uint64_t length =
        std::min<uint64_t>(request.length, traits.block_size * random_.between(1, 16));
    const bool zero = std::all_of(at, at + static_cast<ptrdiff_t>(length),
                                  [](std::byte b) { return b == std::byte{}; });
    request.extents->push_back({request.offset, length, zero, zero});
  } else if (changes_data(request)) {
    change(request, reachable);
  } else if (request.error != 0) {
    if (on_loss) on_loss();
    lose_cache();
  } else {
    std::erase_if(cache_, [&](const Unflushed& write) {
      if (write.completion <= job.covers)
        std::ranges::copy(write.bytes, durable_.begin() + static_cast<ptrdiff_t>(write.offset));
      return write.completion <= job.covers;
    });
  }
}

// A request that fails changes some of its first `reachable` bytes.
void FaultyStorage::change(IoRequest& request, uint64_t reachable) {
  std::vector<std::byte> bytes(
      request.error == 0 || request.length == 0
          ? request.length
          : std::min(reachable, round_down(random_.below(request.length), kSectorBytes)));
  if (request.op == IoOp::kWrite) std::copy_n(request.data, bytes.size(), bytes.begin());
  if (request.op == IoOp::kDiscard) {
    if (random_.chance(0.3)) return;
    if (random_.chance(0.5)) std::ranges::fill(bytes, std::byte{0xfe});
  }
  std::ranges::copy(bytes, visible_.begin() + static_cast<ptrdiff_t>(request.offset));
  cache_.push_back({request.offset, std::move(bytes), &request, UINT64_MAX});
}

void FaultyStorage::lose_cache() {
  for (const Unflushed& write : cache_) {
    const double kept =
        random_.chance(0.5) ? random_.uniform() : static_cast<double>(random_.below(2));
    for (size_t at = 0; at < write.bytes.size(); at += kSectorBytes) {
      if (random_.chance(kept))
        std::memcpy(&durable_[write.offset + at], &write.bytes[at],
                    std::min<size_t>(kSectorBytes, write.bytes.size() - at));
    }
  }
  cache_.clear();
  visible_ = durable_;
}

std::vector<std::byte> FaultyStorage::cut_power() {
  jobs_.clear();
  timer_.cancel();
  lose_cache();
  return durable_;
}

}  // namespace lull::test
