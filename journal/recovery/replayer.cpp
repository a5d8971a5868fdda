#include "journal/recovery/replayer.h"

#include <fmt/core.h>

#include <cstring>

namespace lull {

using namespace journal_format;

namespace {

void copy_or_clear(std::byte* target, const std::byte* source, uint64_t bytes) {
  source != nullptr ? std::memcpy(target, source, bytes) : std::memset(target, 0, bytes);
}

}  // namespace

TooMuchIsStuck::TooMuchIsStuck(const StorageInfo& storage, uint64_t first_offset, int error)
    : Error(
          fmt::format("{} refuses more than lull can go on with, from offset {} on ({}). All else "
                      "is replayed, and the journal is unchanged",
                      storage.name, first_offset, errno_text(error))) {}

void Replayer::apply(const Entry& entry, std::span<const std::byte> data) {
  // Version 1 was also offered the end of an export that is no whole block, and cannot be written.
  const ByteRange bytes = intersection(entry.bytes(), {0, storage_.info().size});
  if (entry.has_data()) return write(bytes, data.data());
  // A discard is only a hint, and newer data may have gone to the storage without an entry.
  if (entry.kind == EntryKind::kZero || entry.kind == EntryKind::kTrim)
    zero(bytes, entry.kind == EntryKind::kTrim);
}

ByteRange Replayer::block_at(uint64_t offset) const {
  return intersection({round_down(offset, block_), block_}, {0, storage_.info().size});
}

void Replayer::write(ByteRange bytes, const std::byte* data) {
  for (uint64_t at = bytes.offset; at < bytes.end(); at = block_at(at).end()) {
    const ByteRange block = block_at(at);
    const ByteRange part = intersection(bytes, block);
    const std::byte* const source = data != nullptr ? data + (at - bytes.offset) : nullptr;
    if (block.offset < held_.offset || block.offset > held_.end() ||
        block.offset - held_.offset >= kJoined) {
      write_held();
      held_.offset = block.offset;
    }
    std::byte* const target = buffer_.data() + (block.offset - held_.offset);
    if (block.offset == held_.end() && !stuck_.contains(block.offset)) {
      const int error = part != block ? storage_.attempt(IoOp::kRead, block, target) : 0;
      if (error == 0) held_.length += block.length;
      if (error != 0 && !get_stuck(block, error)) continue;
    }
    if (stuck_.contains(block.offset)) {
      change_stuck(part, source);
    } else {
      copy_or_clear(target + (at - block.offset), source, part.length);
    }
  }
}

void Replayer::zero(ByteRange bytes, bool may_trim) {
  uint64_t from = std::min(round_up(bytes.offset, block_), bytes.end());
  const uint64_t to = std::max(round_down(bytes.end(), block_), from);
  write({bytes.offset, from - bytes.offset}, nullptr);
  write_held();
  while (from < to) {
    const auto stuck = stuck_.lower_bound(from);
    const uint64_t end = stuck != stuck_.end() ? std::min(stuck->first, to) : to;
    if (end > from) put({from, end - from}, nullptr, may_trim);
    if (end < to) change_stuck(block_at(end), nullptr);
    from = end + block_;
  }
  write({to, bytes.end() - to}, nullptr);
}

void Replayer::write_held() {
  if (held_.length > 0) put(held_, buffer_.data(), false);
  held_ = {};
}

// What fails is tried in halves, down to single blocks.
void Replayer::put(ByteRange blocks, std::byte* data, bool may_trim) {
  const int error = data != nullptr ? storage_.attempt(IoOp::kWrite, blocks, data)
                                    : storage_.attempt_zero(blocks, may_trim);
  if (error == 0) return;
  if (blocks.length <= block_ || !storage_.trouble().empty()) {
    if (get_stuck(blocks, error)) change_stuck(blocks, data);
    return;
  }
  const uint64_t half = round_up(blocks.length / 2, block_);
  put({blocks.offset, half}, data, may_trim);
  put({blocks.offset + half, blocks.length - half}, data != nullptr ? data + half : nullptr,
      may_trim);
}

bool Replayer::get_stuck(ByteRange block, int error) {
  // Beyond this many refusals, the storage is full or broken, and not just worn.
  constexpr uint64_t kHopeless = 16384;
  error_ = error;
  first_refused_ = std::min(first_refused_, block.offset);
  if (forgotten_ > kHopeless || !storage_.trouble().empty()) {
    throw Error(fmt::format("cannot write {}: {}; the journal keeps its data, so try again",
                            storage_.info().name, errno_text(error)));
  }
  if ((stuck_.size() + 1) * block_ > most_stuck_) {
    ++forgotten_;
    return false;
  }
  stuck_[block.offset] = {std::vector<std::byte>(block.length), std::vector<bool>(block.length)};
  return true;
}

void Replayer::change_stuck(ByteRange part, const std::byte* data) {
  StuckBlock& stuck = stuck_.at(round_down(part.offset, block_));
  const uint64_t within = part.offset % block_;
  copy_or_clear(&stuck.data[within], data, part.length);
  std::fill_n(stuck.known.begin() + static_cast<ptrdiff_t>(within), part.length, true);
}

std::vector<Journal::Piece> Replayer::finish() {
  write_held();
  std::vector<Journal::Piece> pieces;
  for (const auto& [offset, stuck] : stuck_) {
    // A drive replaces a sector that it cannot read once all of it is written.
    if (std::ranges::find(stuck.known, false) == stuck.known.end()) {
      std::ranges::copy(stuck.data, buffer_.data());
      if (storage_.attempt(IoOp::kWrite, block_at(offset), buffer_.data()) == 0) continue;
    }
    append_known(offset, stuck.data, stuck.known, pieces);
  }
  storage_.flush();
  if (forgotten_ > 0) throw TooMuchIsStuck(storage_.info(), first_refused_, error_);
  return pieces;
}

}  // namespace lull
