#include "journal/writing/writer.h"

#include <fmt/core.h>
#include <sched.h>

namespace lull {

using namespace journal_format;

namespace {

// An append that nobody waits for is committed after this, with all that has come meanwhile.
constexpr Duration kLazyCommit = 200ms;
// After this long without a commit, one more write is unlikely to delay any.
constexpr Duration kQuiet = 2s;
// A record that begins costs its index, and the one before it some padding.
constexpr uint64_t kRecordOverhead = kBlock;

}  // namespace

JournalWriter::JournalWriter(EventLoop& loop, Storage& log, const JournalRun& start)
    : Journal{*this, *this, *this},
      clock_(loop),
      log_(log),
      target_(&log),
      run_(start.header.run),
      salt_(start.salt),
      pairing_(start.header.pairing),
      first_sequence_(start.header.sequence),
      has_witnesses_(has_witness_in(start.witnesses, {0, kPiB})),
      log_bytes_(start.header.log_bytes),
      record_limit_(record_limit(log_bytes_)),
      memory_(kBuffers * record_limit_),
      tail_position_(start.header.tail),
      appended_(start.end().entries),
      link_(start.end().link),
      committed_(start.end().entries),
      committed_end_(start.end().position),
      tail_(start),
      wakeup_(loop, [this] { run(); }),
      lazy_commit_(loop, [this] { request_commit(); }),
      quiet_(loop,
             [this] {
               tail_.note_quiet();
               run();
             }),
      retry_(loop, [this] { run(); }) {
  buffers_[0].position = committed_end_;
  for (Buffer& each : buffers_) each.writes[0].owner = each.writes[1].owner = this;
  header_write_.owner = flush_.owner = this;
}

void JournalWriter::share_disk(Storage& queue) {
  target_ = &queue;
  filter_.emplace(log_bytes_, appended());
}

// All that is reserved has to fit the record that is filling, or else the one after it.
bool JournalWriter::fits(uint64_t entries, uint64_t data_bytes, uint64_t spared) const {
  entries += reservations_;
  data_bytes += reserved_bytes_;
  const bool has_spare_buffer = filling_ + 1 < first_busy_ + kBuffers;
  const bool in_memory =
      buffer(filling_).layout.has_room(entries, data_bytes, record_limit_) ||
      (has_spare_buffer && RecordLayout().has_room(entries, data_bytes, record_limit_));
  // At worst each reserved append comes after a commit, and begins a record of its own.
  return in_memory &&
         used_bytes() + data_bytes + (reservations_ + 1) * kRecordOverhead + spared <= log_bytes_;
}

uint64_t JournalWriter::used_bytes() const {
  const Buffer& open = buffer(filling_);
  return open.position + (open.layout.empty() ? 0 : open.layout.bytes()) - tail_position_;
}

void JournalWriter::make_room_for(uint64_t entries, uint64_t data_bytes) {
  if (!buffer(filling_).layout.has_room(entries, data_bytes, record_limit_)) close_filling();
}

void JournalWriter::close_filling() {
  Buffer& closed = buffer(filling_++);
  LULL_CHECK(!closed.layout.empty() && filling_ < first_busy_ + kBuffers);
  closed.through = appended();
  closed.logged_through = logged_bytes_;
  buffer(filling_).layout = {};
  buffer(filling_).position = closed.position + closed.layout.bytes();
  LULL_CHECK(buffer(filling_).position <= tail_position_ + log_bytes_);
}

bool JournalWriter::claim(size_t payload_bytes, uint64_t spared) {
  const uint64_t bytes = RecordLayout::most_bytes_for(payload_bytes);
  {
    const Lock guard(mutex_);
    if (fits(1, bytes, spared)) {
      reserved_bytes_ += bytes;
      ++reservations_;
      return true;
    }
  }
  if (last_error() == 0) request_commit();
  return false;
}

void JournalWriter::unreserve(size_t payload_bytes) {
  const Lock guard(mutex_);
  reserved_bytes_ -= RecordLayout::most_bytes_for(payload_bytes);
  --reservations_;
}

Journal::Appended JournalWriter::append_write(uint64_t offset, std::span<const std::byte> data) {
  return append({offset, static_cast<uint32_t>(data.size()), EntryKind::kWrite}, data);
}

Journal::Position JournalWriter::append_zero(ByteRange range, Zeroing zeroing) {
  const EntryKind kind = zeroing == Zeroing::kDiscard     ? EntryKind::kDiscard
                         : zeroing == Zeroing::kFreeSpace ? EntryKind::kTrim
                                                          : EntryKind::kZero;
  return append({range.offset, static_cast<uint32_t>(range.length), kind}, {}).position;
}

Journal::Appended JournalWriter::append(const Entry& entry, std::span<const std::byte> payload) {
  const uint64_t bytes = RecordLayout::most_bytes_for(payload.size());
  Lock guard(mutex_);
  LULL_CHECK(reservations_ > 0 && reserved_bytes_ >= bytes);
  make_room_for(1, bytes);
  reserved_bytes_ -= bytes;
  --reservations_;
  const uint64_t record = filling_;
  Buffer& open = buffer(record);
  const RecordLayout::Place place = open.layout.add(payload.size());
  const uint64_t data_position = open.position + place.data;
  const Position position = ++appended_;
  logged_bytes_ += payload.size();
  // Discards are never replayed.
  if (filter_ && entry.kind != EntryKind::kDiscard)
    filter_->note(entry.bytes(), position, tail_appends_);
  ++open.copying;
  guard.unlock();

  const uint32_t checksum = store_entry(bytes_of(record), place, entry, payload);
  --open.copying;
  // Either the record before is full, or this one needs its lazy commit.
  if (place.index == 0) wakeup_.notify();
  return {position, slot_at(log_bytes_, data_position, payload.size(), checksum)};
}

std::optional<Journal::Position> JournalWriter::carry(std::span<const Piece> pieces) {
  const uint64_t bytes = carried_bytes(pieces) + kBlock;
  std::optional<Position> position;
  if (const Lock guard(mutex_);
      carried_bytes(pieces) <= carry_limit() && fits(pieces.size(), bytes, 0)) {
    make_room_for(pieces.size(), bytes);
    store_carried(bytes_of(filling_), buffer(filling_).layout, pieces);
    position = appended_ += pieces.size();
    for (const Piece& piece : pieces) {
      if (filter_)
        filter_->note({piece.offset, piece.data.size() + piece.lost_bytes}, *position,
                      tail_appends_);
    }
  }
  wakeup_.notify();
  if (last_error() == 0) request_commit();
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

bool JournalWriter::look_for_loss() {
  const bool gone = !log_.loss().empty();
  if (lost_.exchange(gone) != gone && news_ != nullptr) news_->notify();
  return gone;
}

void JournalWriter::release(Position position) {
  LULL_CHECK(position <= appended());
  tail_.release(position);
  wakeup_.notify();
}

void JournalWriter::forget(ByteRange bytes) {
  if (tail_.forget(bytes)) wakeup_.notify();
}

void JournalWriter::remember(const Piece& sector) {
  tail_.remember(sector);
  wakeup_.notify();
}

void JournalWriter::run() {
  if (retry_now_.exchange(false)) retry_.cancel();
  if (attempt_error_ != 0 || retry_.armed()) return;
  write_records();
  write_header();
  flush();
}

void JournalWriter::write_records() {
  // Appends that come while one record is on its way join in the next. On a shared disk, a second
  // record would only cost a second revolution.
  const uint64_t most_in_flight = filter_ ? 1 : kMostRecordsInFlight;
  Lock guard(mutex_);
  const RecordLayout& open = buffer(filling_).layout;
  const bool is_wanted = std::max(wanted_.load(), tail_.wanted()) > appended() - open.entries();
  if (is_wanted && filling_ - first_busy_ < most_in_flight) close_filling();
  const uint64_t closed = filling_;
  const bool more = !buffer(filling_).layout.empty();
  guard.unlock();
  if (!more) {
    lazy_commit_.cancel();
  } else if (!lazy_commit_.armed()) {
    lazy_commit_.arm_after(kLazyCommit);
  }

  for (; sent_ < closed && sent_ - written_ < kMostRecordsInFlight; ++sent_) {
    Buffer& record = buffer(sent_);
    if (record.position + record.layout.bytes() > tail_.reach()) return;
    if (sent_ == sealed_) seal_next();
    const auto [first, second] = places_in_log(log_bytes_, record.position, record.layout.bytes());
    submit(record.writes[0], IoOp::kWrite, first, bytes_of(sent_));
    if (second.length > 0)
      submit(record.writes[1], IoOp::kWrite, second, bytes_of(sent_) + first.length);
  }
}

void JournalWriter::seal_next() {
  const Buffer& record = buffer(sealed_);
  while (record.copying != 0) sched_yield();
  link_ = seal_record(bytes_of(sealed_),
                      {.run = run_,
                       .position = record.position,
                       .link = link_,
                       .committed = committed_end_,
                       .salt = salt_},
                      record.layout, {pairing_, tail_.tail(), first_sequence_});
  tail_.add_record(bytes_of(sealed_++), record.through, link_);
}

void JournalWriter::write_header() {
  if (header_state_ == HeaderState::kStored) {
    const auto place = tail_.next_header(committed_, committed_end_, header_block_.data());
    if (!place) return;
    header_place_ = *place;
    header_state_ = HeaderState::kToWrite;
  }
  if (header_state_ != HeaderState::kToWrite) return;
  header_state_ = HeaderState::kWriting;
  submit(header_write_, IoOp::kWrite, header_place_, header_block_.data());
}

void JournalWriter::flush() {
  const bool has_header = header_state_ == HeaderState::kWriting && !header_write_.busy;
  if (flush_.busy || (written_ == flushing_ && !has_header)) return;
  flushing_ = written_;
  if (has_header) header_state_ = HeaderState::kFlushing;
  submit(flush_, IoOp::kFlush, {}, nullptr);
}

void JournalWriter::submit(Io& io, IoOp op, ByteRange bytes, std::byte* data) {
  LULL_CHECK(!io.busy);
  io.op = op;
  io.offset = bytes.offset;
  io.length = bytes.length;
  io.data = data;
  io.error = 0;
  io.busy = true;
  if (in_flight_++ == 0) heard_at_ = clock_.now();
  target_->submit(io);
}

void JournalWriter::completed(Io& io) {
  io.busy = false;
  --in_flight_;
  heard_at_ = clock_.now();
  if (attempt_error_ == 0) attempt_error_ = io.error;
  if (attempt_error_ != 0) {
    if (idle()) start_over();
    return;
  }
  if (&io == &flush_) flushed();
  while (written_ < sent_ && !buffer(written_).writes[0].busy && !buffer(written_).writes[1].busy)
    ++written_;
  run();
}

void JournalWriter::flushed() {
  if (flushing_ > std::exchange(flushed_, flushing_)) {
    const Buffer& last = buffer(flushing_ - 1);
    committed_ = last.through;
    committed_bytes_ = last.logged_through;
    committed_end_ = last.position + last.layout.bytes();
    ++commit_count_;
  }
  if (header_state_ == HeaderState::kFlushing) {
    header_state_ = HeaderState::kStored;
    tail_.header_stored();
  }
  {
    const Lock guard(mutex_);
    first_busy_ = flushing_;
    tail_position_ = tail_.tail();
  }
  tail_appends_ = tail_.tail_appends();
  // A header that keeps failing is a failing journal, although records may get through.
  if (header_state_ == HeaderState::kStored) {
    back_off_ = {};
    error_ = 0;
    failing_since_ = kNever;
  }
  quiet_.arm(committed_end_ > tail_.noted_end() ? clock_.now() + kQuiet : kNever);
  look_for_loss();
  if (news_ != nullptr) news_->notify();
}

// A failed flush may have dropped any write since the last good one.
void JournalWriter::start_over() {
  sent_ = written_ = flushing_ = flushed_;
  if (header_state_ != HeaderState::kStored) header_state_ = HeaderState::kToWrite;
  error_ = failure_ = std::exchange(attempt_error_, 0);
  ++error_count_;
  failing_since_ = std::min(failing_since_, clock_.now());
  retry_.arm_after(back_off_ = std::clamp<Duration>(2 * back_off_, 10ms, 2s));
  if (news_ != nullptr) news_->notify();
}

double JournalWriter::fullness() const {
  const Lock guard(mutex_);
  return std::min(
      1.0, static_cast<double>(used_bytes()) / static_cast<double>(log_bytes_ - record_limit_));
}

JournalStatistics JournalWriter::statistics() const {
  const Lock guard(mutex_);
  return {.size_bytes = log_bytes_,
          .used_bytes = used_bytes(),
          .commits = commit_count_,
          .errors = error_count_,
          .shares_disk = filter_.has_value(),
          .logged_bytes = logged_bytes_,
          .index_bytes = tail_.memory_bytes() + (filter_ ? filter_->bytes() : 0),
          .uncommitted_bytes = logged_bytes_ - committed_bytes_};
}

std::string JournalWriter::trouble() const {
  if (const std::string loss = log_.loss(); !loss.empty())
    return "the journal " + loss + ", so flushes wait for the storage";
  if (last_error() != 0)
    return fmt::format("writing to the journal failed: {}: {}", log_.info().name,
                       errno_text(last_error()));
  if (idle() || clock_.now() - heard_at_ < kLongSilence) return {};
  return fmt::format("the journal {} has not answered for {} s", log_.info().name,
                     (clock_.now() - heard_at_) / 1s);
}

}  // namespace lull
