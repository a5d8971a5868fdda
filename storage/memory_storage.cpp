#include "storage/memory_storage.h"

#include <cerrno>
#include <cstring>

namespace lull {

MemoryStorage::MemoryStorage(EventLoop& loop, uint64_t size)
    : info_{.size = size, .name = "memory", .identity = "memory"}, timer_(loop, [this] {
        completing_.swap(done_);
        for (IoRequest* request : completing_) request->complete();
        completing_.clear();
      }) {}

void MemoryStorage::submit(IoRequest& request) {
  request.error = 0;
  try {
    if (request.op == IoOp::kZero || request.op == IoOp::kDiscard) {
      zero({request.offset, request.length});
    } else if (request.op == IoOp::kExtents) {
      map(request);
    } else if (request.data != nullptr) {
      transfer(request);
    }
  } catch (const std::bad_alloc&) {
    request.error = ENOSPC;
  }
  done_.push_back(&request);
  if (!timer_.armed()) timer_.arm(TimePoint());
}

void MemoryStorage::transfer(const IoRequest& request) {
  for (uint64_t done = 0, length = 0; done < request.length; done += length) {
    const uint64_t within = (request.offset + done) % kChunk;
    const uint64_t start = request.offset + done - within;
    length = std::min(kChunk - within, request.length - done);
    auto chunk = chunks_.find(start);
    if (request.op == IoOp::kWrite) {
      if (chunk == chunks_.end()) {
        chunk = chunks_.emplace(start, std::make_unique<std::array<std::byte, kChunk>>()).first;
      }
      std::memcpy(chunk->second->data() + within, request.data + done, length);
    } else if (chunk != chunks_.end()) {
      std::memcpy(request.data + done, chunk->second->data() + within, length);
    } else {
      std::memset(request.data + done, 0, length);
    }
  }
}

void MemoryStorage::zero(ByteRange bytes) {
  auto chunk = chunks_.lower_bound(round_down(bytes.offset, kChunk));
  while (chunk != chunks_.end() && chunk->first < bytes.end()) {
    const ByteRange part = intersection(bytes, {chunk->first, kChunk});
    if (part.length == kChunk) {
      chunk = chunks_.erase(chunk);
    } else {
      std::memset((chunk++)->second->data() + part.offset % kChunk, 0, part.length);
    }
  }
}

void MemoryStorage::map(const IoRequest& request) {
  const uint64_t end = request.offset + request.length;
  uint64_t at = request.offset;
  auto chunk = chunks_.lower_bound(round_down(at, kChunk));
  for (int pieces = 0; at < end && pieces < 1024; ++pieces) {
    const bool hole = chunk == chunks_.end() || chunk->first > at;
    uint64_t next = chunk == chunks_.end() ? end : chunk->first;
    for (; !hole && next < end && chunk != chunks_.end() && chunk->first == next; ++chunk)
      next += kChunk;
    next = std::min(next, end);
    request.extents->push_back({at, next - at, hole, hole});
    at = next;
  }
}

}  // namespace lull
