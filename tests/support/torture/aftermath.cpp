#include "tests/support/torture/aftermath.h"

#include "common/loop/virtual_loop.h"
#include "journal/recovery/decision.h"
#include "journal/recovery/recovery.h"
#include "tests/support/faulty_storage.h"

namespace lull::test {
namespace {

using namespace journal_format;

// Copies of the two, and a reader of the journal.
struct Bench {
  Bench(Bytes image_bytes, Bytes log_bytes, uint32_t block_bytes, ByteRange unreadable = {})
      : storage(loop, 1, std::move(image_bytes), block_bytes),
        log(loop, 2, std::move(log_bytes), kSectorBytes) {
    log.unreadable = unreadable;
    reader.emplace(log_io);
  }
  Decision decision() { return decide(examine(*reader, storage_io, Findings::kThisJournal)); }

  VirtualLoop loop;
  FaultyStorage storage;
  FaultyStorage log;
  const RunUntil run = [this](const auto& done) { loop.run_until_true(done); };
  BlockingIo storage_io{storage, run};
  BlockingIo log_io{log, run};
  std::optional<JournalReader> reader;
};

// The records of a journal before it is damaged, and what the damage does to them.
class Survey {
 public:
  Survey(JournalReader& journal, ByteRange place) : header_(*journal.header()), place_(place) {
    journal.scan();
    uint64_t start = header_.tail;
    for (const RecordEnd& record : journal.records())
      records_.push_back({std::exchange(start, record.position), record.entries});
    entries_ = journal.entries();
  }

  // Whether the damage has wiped out the index of every record from one on that `committed` does
  // not cover. Nothing can tell that from a crash which came before them.
  bool leaves_no_trace(uint64_t committed) const {
    return !records_.empty() && records_.back().start >= committed &&
           harmed({records_.back().start, kBlock}) > kSectorBytes;
  }

  // Each entry that is unharmed must be among those found, up to the last record that is.
  bool all_good_is_in(const JournalReader& journal) const {
    const std::vector<LogEntry>& found = journal.entries();
    uint64_t first = 0;
    for (const Place& record : records_) {
      const bool spared = harmed({record.start, kBlock}) == 0 && record.start < last_proof() &&
                          record.start >= journal.header()->tail;
      if (spared && record.entries > first && !std::ranges::any_of(found, [&](const LogEntry& e) {
            return e.position == entries_[first].position && e.bytes() == entries_[first].bytes();
          })) {
        return false;
      }
      first = record.entries;
    }
    return true;
  }

 private:
  struct Place {
    uint64_t start;
    uint64_t entries;
  };

  uint64_t harmed(ByteRange positions) const {
    const auto [first, second] =
        places_in_log(header_.log_bytes, positions.offset, positions.length);
    return intersection(first, place_).length + intersection(second, place_).length;
  }
  // Records after what an unharmed header calls committed may pass for a torn end.
  uint64_t last_proof() const { return place_.offset >= kLogStart ? header_.committed : 0; }

  const Header header_;
  const ByteRange place_;
  std::vector<Place> records_;
  std::vector<LogEntry> entries_;
};

}  // namespace

void check_foreign_write(const Wreck& wreck, uint64_t sector, Random& random) {
  Bytes image = wreck.image;
  for (uint64_t at = sector; at < sector + 8; ++at) image[at] = std::byte(random.next());
  Bench bench(std::move(image), wreck.log, wreck.block_bytes);
  require(is_refusal(bench.decision()) || bench.reader->scan().records == 0,
          "a journal is replayed over what another program has written");
}

ByteRange place_for_damage(const Wreck& wreck, Random& random) {
  const uint64_t size = wreck.log.size();
  uint64_t offset = random.below(random.chance(0.15) ? kLogStart : size);
  if (Bench whole(wreck.image, wreck.log, wreck.block_bytes);
      random.chance(0.5) && whole.reader->scan().records > 0) {
    const std::vector<RecordEnd>& records = whole.reader->records();
    const size_t back = random.below(std::min<size_t>(records.size(), random.chance(0.5) ? 3 : 99));
    offset = kLogStart + records[records.size() - 1 - back].position % (size - kLogStart);
  }
  const uint64_t longest = std::array{uint64_t{1}, 2 * kBlock, 16 * kBlock, size}[random.below(4)];
  return intersection(
      {round_down(offset, kSectorBytes), round_up(1 + random.below(longest), kSectorBytes)},
      {0, size});
}

bool check_damage(const Wreck& wreck, ByteRange place, Harm harm, const ImageCheck& is_allowed) {
  Bench whole(wreck.image, wreck.log, wreck.block_bytes);
  const Survey survey(*whole.reader, place);
  Bytes log = wreck.log;
  Random garbage(place.offset);
  for (uint64_t at = place.offset; at < place.end() && harm != Harm::kUnreadable; ++at)
    log[at] = std::byte(harm == Harm::kGarbled ? garbage.next() : 0);
  Bench bench(wreck.image, std::move(log), wreck.block_bytes,
              harm == Harm::kUnreadable ? place : ByteRange());
  JournalReader& reader = *bench.reader;
  if (!reader.header()) {
    require(place.offset < kSectorBytes && place.end() > kBlock,
            "one copy of the header is not enough");
    // The mark then still waits for this journal, so a start refuses.
    if (!reader.rebuild_header(whole.reader->header()->pairing, bench.storage.info())) return true;
  }
  const bool refused = is_refusal(bench.decision());
  const LogScan found = reader.found();
  const bool lost_sector = place.length == kSectorBytes && harm != Harm::kGarbled;
  require(refused || !reader.is_damaged(), "a damaged journal is accepted");
  require(survey.all_good_is_in(reader), "a good record is left out");
  // One lost sector costs at most the data in it, or with it the commits that nothing vouches for.
  require(!lost_sector || found.gaps.empty() || whole.reader->found().mended > 0,
          "one lost sector costs a whole record");

  const bool was_damaged = reader.is_damaged();
  const bool may_be_silent =
      harm != Harm::kUnreadable && survey.leaves_no_trace(reader.header()->committed);
  std::vector<ByteRange> reported =
      replay_journal(reader, bench.log_io, bench.storage_io, true).lost;
  reported.insert(reported.end(), found.dropped.begin(), found.dropped.end());
  // What is lost at places that are not known has been reported as that.
  const bool places_are_known = !was_damaged && (!found.ragged_end || lost_sector);
  if (places_are_known && !may_be_silent && (!lost_sector || whole.reader->found().mended == 0))
    is_allowed(bench.storage.durable(), reported);
  return refused;
}

}  // namespace lull::test
