#include "journal/writer.h"

#include <fmt/core.h>
#include <sched.h>

#include <cstring>
#include <utility>

#include "journal/identity/witnesses.h"

namespace lull {

using namespace journal_format;

JournalWriter::JournalWriter(EventLoop& loop, Storage& log, const JournalRun& start)
    : clock_(loop),
      log_(log),
      header_(start.header),
      log_bytes_(header_.log_bytes),
      record_limit_(record_limit(log_bytes_)),
      memory_(2 * record_limit_ + kBlock),
      head_(start.head),
      tail_(header_.tail),
      tail_witnesses_(start.witnesses),
      head_witnesses_(start.witnesses),
      wakeup_(loop, [this] { run(); }),
      lazy_commit_(loop, [this] { request_commit(); }),
      retry_(loop, [this] { issue(); }) {}

bool JournalWriter::fits(uint64_t bytes, uint64_t spared) const {
  const uint64_t record = filled_ + reserved_ + bytes;
  // At worst each reserved append comes after a seal, and is padded as a record of its own.
  const uint64_t padding = (reservations_ + 2) * (kBlock + sizeof(Record));
  return record <= record_limit_ && head_ + record + padding + spared <= tail_ + log_bytes_;
}

bool JournalWriter::claim(size_t payload_bytes, uint64_t spared) {
  {
    const std::lock_guard guard(mutex_);
    if (fits(sizeof(Entry) + payload_bytes, spared)) {
      reserved_ += sizeof(Entry) + payload_bytes;
      ++reservations_;
      return true;
    }
  }
  if (last_error() == 0) request_commit();
  return false;
}

void JournalWriter::unreserve(size_t payload_bytes) {
  const std::lock_guard guard(mutex_);
  reserved_ -= sizeof(Entry) + payload_bytes;
  --reservations_;
}

Journal::Position JournalWriter::append_write(uint64_t disk_offset,
                                              std::span<const std::byte> bytes) {
  return append({disk_offset, static_cast<uint32_t>(bytes.size()), EntryKind::kWrite}, bytes);
}

Journal::Position JournalWriter::append_zero(ByteRange range, Zeroing zeroing) {
  const EntryKind kind = zeroing == Zeroing::kDiscard     ? EntryKind::kDiscard
                         : zeroing == Zeroing::kFreeSpace ? EntryKind::kTrim
                                                          : EntryKind::kZero;
  return append({range.offset, static_cast<uint32_t>(range.length), kind}, {});
}

std::optional<Journal::Position> JournalWriter::carry(std::span<const Piece> pieces) {
  const uint64_t bytes = carried_bytes(pieces);
  std::optional<Position> position;
  if (const std::lock_guard guard(mutex_); bytes <= carry_limit() && fits(bytes, 0)) {
    encode_carried(pieces, buffer(filling_) + std::exchange(filled_, filled_ + bytes));
    position = appended_ += bytes;
  }
  if (last_error() == 0) request_commit();
  return position;
}

Journal::Position JournalWriter::append(const Entry& entry, std::span<const std::byte> payload) {
  const uint64_t bytes = sizeof(Entry) + payload.size();
  std::unique_lock guard(mutex_);
  LULL_CHECK(reservations_ > 0 && reserved_ >= bytes && filled_ + bytes <= record_limit_);
  const int index = filling_;
  const uint64_t at = std::exchange(filled_, filled_ + bytes);
  reserved_ -= bytes;
  --reservations_;
  ++copying_[index];
  const Position position = appended_ += bytes;
  guard.unlock();

  std::memcpy(buffer(index) + at, &entry, sizeof(entry));
  std::ranges::copy(payload, buffer(index) + at + sizeof(entry));
  --copying_[index];
  if (at <= record_limit_ / 2 && at + bytes > record_limit_ / 2) {
    request_commit();
  } else if (at == sizeof(Record)) {
    wakeup_.notify();
  }
  return position;
}

void JournalWriter::request_commit() {
  const Position position = appended();
  Position before = wanted_.load();
  while (before < position && !wanted_.compare_exchange_weak(before, position)) {
  }
  if (last_error() != 0) retry_now_ = true;
  if (before < position || retry_now_) wakeup_.notify();
}

void JournalWriter::release(Position position) {
  LULL_CHECK(position <= appended());
  to_release_ = std::max(to_release_, position);
  wakeup_.notify();
}

void JournalWriter::run() {
  if (retry_now_.exchange(false) && retry_.armed()) {
    retry_.cancel();
    issue();
  }
  if (!idle()) return;
  if (wanted_ > sealed_ || to_release_ > sealed_) plan_record();
  if (std::min(to_release_, committed_) > released_) plan_tail();
  if (appended() > sealed_ && !lazy_commit_.armed()) lazy_commit_.arm_after(200ms);
  if (idle()) return;
  steps_.push_back({IoOp::kFlush, {}, nullptr});
  issue();
}

void JournalWriter::plan_record() {
  std::unique_lock guard(mutex_);
  const int index = std::exchange(filling_, 1 - filling_);
  const Record record{
      .run = header_.run, .position = head_, .bytes = std::exchange(filled_, sizeof(Record))};
  const uint64_t padded = round_up(record.bytes, kBlock);
  head_ += padded;
  LULL_CHECK(head_ <= tail_ + log_bytes_);
  sealed_ = appended();
  guard.unlock();
  lazy_commit_.cancel();
  while (copying_[index] != 0) sched_yield();

  std::byte* const bytes = buffer(index);
  std::memcpy(bytes, &record, sizeof(record));
  std::memset(bytes + record.bytes, 0, padded - record.bytes);
  seal({bytes, record.bytes});
  const auto [first, second] = places_in_log(header_, record.position, padded);
  steps_.push_back({IoOp::kWrite, first, bytes});
  if (second.length > 0) steps_.push_back({IoOp::kWrite, second, bytes + first.length});
  commits_.push_back({sealed_, record.position + padded,
                      note_witnesses({bytes + sizeof(record), record.bytes - sizeof(record)})});
}

// Each record offers one new witness. Returns how many slots have changed.
size_t JournalWriter::note_witnesses(std::span<const std::byte> entries) {
  const Witnesses before = head_witnesses_;
  bool added = false;
  for_each_entry(entries, [&](const Entry& entry, std::span<const std::byte> payload) {
    update_witnesses(head_witnesses_, entry, payload);
    added = added || add_witness(head_witnesses_, witness_turn_, entry, payload);
  });
  witness_turn_ += added;
  const size_t earlier = witness_changes_.size();
  for (size_t slot = 0; slot < before.slots.size(); ++slot) {
    if (head_witnesses_.slots[slot] != before.slots[slot])
      witness_changes_.emplace_back(slot, head_witnesses_.slots[slot]);
  }
  return witness_changes_.size() - earlier;
}

// The tail moves by whole records. Replaying the rest of one again does no harm.
void JournalWriter::plan_tail() {
  releasing_ = std::min(to_release_, committed_);
  for (; !commits_.empty() && commits_.front().through <= releasing_; commits_.pop_front()) {
    header_.tail = commits_.front().log_end;
    for (size_t n = commits_.front().changed_witnesses; n > 0; --n, witness_changes_.pop_front())
      tail_witnesses_.slots[witness_changes_.front().first] = witness_changes_.front().second;
  }
  std::byte* const block = buffer(2);
  steps_.push_back({IoOp::kWrite, encode_next_header(header_, tail_witnesses_, block), block});
}

void JournalWriter::issue() {
  const Step& step = steps_[step_];
  op = step.op;
  offset = step.bytes.offset;
  length = step.bytes.length;
  data = step.data;
  error = 0;
  issued_at_ = clock_.now();
  log_.submit(*this);
}

void JournalWriter::complete() {
  issued_at_ = kNever;
  if (error == 0) return ++step_ < steps_.size() ? issue() : succeeded();
  step_ = 0;
  ++error_count_;
  error_ = error;
  retry_.arm_after(back_off_ = std::clamp<Duration>(2 * back_off_, 10ms, 2s));
  failure_ = error;
  if (news_ != nullptr) news_->notify();
}

void JournalWriter::succeeded() {
  steps_.clear();
  step_ = 0;
  back_off_ = {};
  error_ = 0;
  lost_ = !log_.loss().empty();
  commit_count_ += std::exchange(committed_, sealed_) != sealed_;
  released_ = releasing_;
  {
    const std::lock_guard guard(mutex_);
    LULL_CHECK(tail_ <= header_.tail && header_.tail <= head_);
    tail_ = header_.tail;
  }
  wakeup_.notify();
  if (news_ != nullptr) news_->notify();
}

double JournalWriter::fullness() const {
  return static_cast<double>(statistics().used_bytes) / static_cast<double>(log_bytes_);
}

JournalStatistics JournalWriter::statistics() const {
  const std::lock_guard guard(mutex_);
  return {log_bytes_, head_ - tail_ + filled_ - sizeof(Record), commit_count_, error_count_};
}

std::string JournalWriter::trouble() const {
  if (const std::string loss = log_.loss(); !loss.empty())
    return "the journal " + loss + ", so flushes wait for the storage";
  if (last_error() != 0) return "writing to the journal failed: " + errno_text(last_error());
  if (issued_at_ == kNever || clock_.now() - issued_at_ < kLongSilence) return {};
  return fmt::format("the journal {} has not answered for {} s", log_.info().name,
                     (clock_.now() - issued_at_) / 1s);
}

}  // namespace lull
