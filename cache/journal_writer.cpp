#include "cache/journal_writer.h"

#include <sched.h>

#include <cstring>
#include <utility>

#include "cache/journal_recovery.h"

namespace lull {

using namespace journal_format;

JournalWriter::JournalWriter(EventLoop& loop, Storage& log, const Header& header)
    : log_(log),
      header_(header),
      log_bytes_(header.log_bytes),
      record_limit_(std::min(kLargestRecord, round_down(log_bytes_ / 4, kBlock))),
      memory_(2 * record_limit_ + kBlock),
      wakeup_(loop, [this] { run(); }),
      lazy_commit_(loop, [this] { request_commit(); }),
      retry_(loop, [this] { issue(); }) {}

bool JournalWriter::reserve(size_t payload_bytes) {
  {
    const std::lock_guard guard(mutex_);
    const uint64_t record = filled_ + reserved_ + sizeof(Entry) + payload_bytes;
    // At worst each reserved append comes after a seal, and is padded as a record of its own.
    const uint64_t padding = (reservations_ + 2) * (kBlock + sizeof(Record));
    if (record <= record_limit_ && head_ + record + padding <= tail_ + log_bytes_) {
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

Journal::Position JournalWriter::append_zero(ByteRange range, bool trim) {
  return append({range.offset, static_cast<uint32_t>(range.length),
                 trim ? EntryKind::kTrim : EntryKind::kZero},
                {});
}

Journal::Position JournalWriter::append(const Entry& entry, std::span<const std::byte> payload) {
  const uint64_t bytes = sizeof(Entry) + payload.size();
  std::unique_lock guard(mutex_);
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
  sealed_ = appended();
  guard.unlock();
  lazy_commit_.cancel();
  while (copying_[index] != 0) sched_yield();

  std::byte* const bytes = buffer(index);
  std::memcpy(bytes, &record, sizeof(record));
  std::memset(bytes + record.bytes, 0, padded - record.bytes);
  seal({bytes, record.bytes});
  const uint64_t at = record.position % log_bytes_;
  const uint64_t first = std::min(padded, log_bytes_ - at);
  steps_.push_back({IoOp::kWrite, {kLogStart + at, first}, bytes});
  if (first < padded) steps_.push_back({IoOp::kWrite, {kLogStart, padded - first}, bytes + first});
  commits_.push_back({sealed_, record.position + padded});
}

// The tail moves by whole records. Replaying the rest of one again does no harm.
void JournalWriter::plan_tail() {
  releasing_ = std::min(to_release_, committed_);
  for (; !commits_.empty() && commits_.front().through <= releasing_; commits_.pop_front()) {
    header_.tail = commits_.front().log_end;
  }
  std::byte* const block = buffer(2);
  steps_.push_back({IoOp::kWrite, encode_next_header(header_, block), block});
}

void JournalWriter::issue() {
  const Step& step = steps_[step_];
  op = step.op;
  offset = step.bytes.offset;
  length = step.bytes.length;
  data = step.data;
  error = 0;
  log_.submit(*this);
}

void JournalWriter::complete() {
  if (error == 0) return ++step_ < steps_.size() ? issue() : succeeded();
  step_ = 0;
  ++error_count_;
  error_ = error;
  retry_.arm_after(back_off_ = std::clamp<Duration>(2 * back_off_, 10ms, 2s));
  if (listener_) listener_(error);
}

void JournalWriter::succeeded() {
  steps_.clear();
  step_ = 0;
  back_off_ = {};
  error_ = 0;
  commit_count_ += std::exchange(committed_, sealed_) != sealed_;
  released_ = releasing_;
  {
    const std::lock_guard guard(mutex_);
    tail_ = header_.tail;
  }
  wakeup_.notify();
  if (listener_) listener_(0);
}

double JournalWriter::fullness() const {
  return static_cast<double>(statistics().used_bytes) / static_cast<double>(log_bytes_);
}

Statistics::Journal JournalWriter::statistics() const {
  const std::lock_guard guard(mutex_);
  return {log_bytes_, head_ - tail_ + filled_ - sizeof(Record), commit_count_, error_count_};
}

}  // namespace lull
