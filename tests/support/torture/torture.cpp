#include "tests/support/torture/torture.h"

#include <malloc.h>

#include <bitset>

#include "cache/engine.h"
#include "common/loop/virtual_loop.h"
#include "journal/identity/witnesses.h"
#include "journal/recovery/backlog.h"
#include "journal/recovery/decision.h"
#include "journal/recovery/recovery.h"
#include "journal/writing/writer.h"
#include "tests/support/faulty_storage.h"
#include "tests/support/torture/aftermath.h"
#include "tests/support/torture/recount.h"

namespace lull::test {
namespace {

// What a power cut has left, and what a replay makes of it.
struct Remains {
  Bytes image;
  Bytes log;
  Bytes replayed;
  uint64_t crashes = 0;
  // The sectors of the first 4 KiB whose contents the journal cannot be expected to know.
  std::bitset<8> blurred;
  bool starts_anew = false;
};

class Life {
 public:
  Life(const Scenario& scenario, uint64_t seed, std::optional<Remains> remains, Coverage& coverage)
      : scenario_(scenario),
        coverage_(coverage),
        remains_(std::move(remains)),
        random_(seed),
        page_(scenario.page_bytes()),
        settings_(parse_settings(scenario.settings)),
        history_(remains_ ? remains_->replayed : Bytes(scenario.disk_bytes, std::byte{0xff}),
                 !scenario.fast_zero) {
    for (const uint64_t sector : scenario.bad_sectors) {
      bad_pages_.push_back(
          intersection({round_down(sector, page_), page_}, {0, scenario.disk_bytes}));
    }
  }

  // Returns what a crash has left, if there is a journal.
  std::optional<Remains> run(bool crash) {
    if (!open()) return std::nullopt;
    set_failure_rate(random_.chance(0.4) ? 0.06 : 0);
    const size_t clients = scenario_.crowd ? 64 : 6;
    for (uint64_t left =
             (remains_ && random_.chance(0.5) ? random_.below(5)
                                              : random_.between(10, crash ? 120 : 300)) *
             (scenario_.crowd ? 2 : 1);
         left > 0; --left) {
      if (busy_.size() >= clients) wait([&] { return busy_.size() < clients; });
      start_any();
      if (left % 4 == 0) recount(*engine_);
      if (scenario_.crowd && random_.chance(0.98)) continue;
      if (random_.chance(0.4)) wait_for_all();
      if (random_.chance(0.3))
        loop_.run_for(Duration(random_.below(random_.chance(0.1) ? 2'000'000'000 : 1'000'000)));
      if (journal_ && left % 8 == 0) spilled_ |= engine_->statistics().journal.held_bytes > 0;
      if (scenario_.resizes && random_.chance(0.08)) resize();
      if (random_.chance(uncached_ ? 0.03 : 0.01)) {
        const bool was_uncached = settings_.policy == "none";
        settings_.policy = scenario_.policies[random_.below(scenario_.policies.size())];
        uncached_ |= settings_.policy == "none";
        coverage_.changed_over += was_uncached != (settings_.policy == "none");
        engine_->reconfigure(settings_);
      }
    }
    if (journal_) note_coverage(crash);
    coverage_.crashes += crash;
    if (crash) return end_in_crash();
    end_in_drain();
    return std::nullopt;
  }

 private:
  // Takes the next step of a growth of the disk, or begins a change of either size.
  void resize() {
    if (resizing_) return;
    const auto count_in = [this](uint64_t& changes, bool counts) {
      resizing_ = true;
      return [this, &changes, counts](const std::string& failure) {
        require(failure.empty() || faults_ || !bad_pages_.empty(),
                "a resize failed on sound storage");
        changes += counts && failure.empty();
        resizing_ = false;
      };
    };
    uint64_t& storage_bytes = storage_->traits.size;
    if (storage_bytes > engine_->disk_bytes()) {
      if (!journal_ || journal_->knows_storage_bytes())
        engine_->grow_disk(storage_bytes, count_in(coverage_.grown, true));
    } else if (storage_bytes < scenario_.disk_bytes && random_.chance(0.5)) {
      grow_storage(random_.chance(0.5) ? scenario_.disk_bytes : size_after(storage_bytes));
    } else {
      const uint64_t bytes = page_ * random_.between(8, kMostPages);
      engine_->resize_cache(
          bytes, count_in(coverage_.shrunk, bytes < engine_->statistics().cache.size_bytes));
    }
  }

  // A storage changes its size in whole sectors.
  uint64_t size_after(uint64_t bytes) {
    const uint64_t unit = random_.chance(0.5) ? page_ : scenario_.block_bytes;
    return std::min(round_up(random_.between(bytes + 1, scenario_.disk_bytes), unit),
                    scenario_.disk_bytes);
  }

  void grow_storage(uint64_t bytes) {
    storage_->traits.size = bytes;
    if (journal_) journal_->set_storage_bytes(bytes);
  }

  void shape(FaultyStorage& storage, bool healed) const {
    storage.traits.fast_zero = scenario_.fast_zero;
    storage.traits.can_discard = scenario_.can_discard;
    storage.traits.rotational = scenario_.seed % 2 == 0;
    if (!healed) storage.bad_sectors = scenario_.bad_sectors;
    storage.bad_for_reads = scenario_.bad_for_reads;
  }

  // False if the remains are more than this engine can take without a replay.
  bool open() {
    storage_.emplace(loop_, random_.next(), remains_ ? remains_->image : history_.initial(),
                     scenario_.block_bytes);
    shape(*storage_, false);
    if (scenario_.resizes && !remains_)
      storage_->traits.size = size_after(scenario_.disk_bytes / 2);
    storage_->observer = [this](const IoRequest& request) {
      observe(request);
      journal_left_behind_ |= journal_ && journal_->failing_since() <= loop_.now() - 2s;
    };
    storage_->on_loss = [this] {
      if (uncached_) history_.stop_checking_reads();
    };
    std::optional<LogBacklog> backlog;
    if (!settings_.journal.empty()) {
      log_.emplace(loop_, random_.next(),
                   remains_ ? remains_->log : Bytes(scenario_.log_pages * page_), kSectorBytes);
      const RunUntil run = [&](const auto& done) { loop_.run_until_true(done); };
      BlockingIo log_io(*log_, run);
      BlockingIo storage_io(*storage_, run);
      const StorageInfo& info = storage_->info();
      if (remains_ && !remains_->starts_anew) {
        JournalReader reader(log_io);
        backlog = read_backlog(reader, Engine::backlog_limits(settings_, info));
        if (!backlog) return false;
        journal_.emplace(loop_, *log_,
                         resume_journal_run(reader, log_io, storage_io, random_.next()));
      } else {
        const StorageNotes notes{take_witnesses(storage_io, nullptr)};
        journal_.emplace(loop_, *log_, begin_journal_run(log_io, info, notes, random_.next() | 1));
      }
    }
    engine_.emplace(loop_, *storage_, settings_,
                    EngineOptions{.journal = journal_ ? &*journal_ : nullptr,
                                  .journal_shares_disk = scenario_.shares_disk,
                                  .most_cache_bytes = scenario_.resizes ? page_ * kMostPages : 0});
    if (backlog) engine_->restore(*backlog);
    reads_allowed_ = storage_->reads() + (backlog ? kReadsForPage * backlog->pieces.size() : 0);
    return true;
  }

  void note_coverage(bool crash) {
    const JournalStatistics log = engine_->statistics().journal;
    coverage_.bypassed += log.bypassed_bytes > 0 && log.logged_bytes > 0;
    coverage_.spilled += spilled_ && !remains_;
    coverage_.wrapped += log.logged_bytes > log.size_bytes;
    coverage_.cut_in_recovery += crash && remains_ && log.held_bytes > 0;
  }

  // Zeroes that the storage has to write must come from a client's zero, and not from a trim.
  void observe(const IoRequest& request) const {
    if (request.op != IoOp::kZero || scenario_.fast_zero || remains_) return;
    for (uint64_t at = request.offset; at < request.offset + request.length; at += page_) {
      require(std::ranges::any_of(history_.calls(),
                                  [&](const Call& c) {
                                    return c.op == Op::kZero && c.bytes().overlaps({at, 1});
                                  }),
              "a trim is written as zeroes");
    }
  }

  void set_failure_rate(double rate) {
    storage_->failure_rate = rate;
    if (log_) log_->failure_rate = rate;
    faults_ |= rate > 0;
  }

  bool touches_bad_page(ByteRange bytes) const {
    return std::ranges::any_of(bad_pages_, [&](ByteRange page) { return page.overlaps(bytes); });
  }

  // Being busy is not progress: on sound storage, what is read must serve the requests.
  void wait(const std::function<bool()>& done) {
    const bool counts_reads = !faults_ && !scenario_.bad_for_reads;
    const auto checked = [&] {
      require(!counts_reads || storage_->reads() <= reads_allowed_,
              "a livelock: blocks are fetched again and again");
      return done();
    };
    require(loop_.run_until_true(checked, loop_.now() + 1h), "a request hangs");
  }
  void wait_for_all() {
    wait([&] { return busy_.empty(); });
  }

  // Changes never overlap each other, so the array has one right value. Reads may overlap them.
  void start_any() {
    constexpr std::array kOps = {Op::kRead,  Op::kRead,  Op::kRead,     Op::kWrite,  Op::kWrite,
                                 Op::kWrite, Op::kWrite, Op::kWrite,    Op::kFlush,  Op::kFlush,
                                 Op::kTrim,  Op::kZero,  Op::kPrefetch, Op::kExtents};
    const uint64_t size = engine_->disk_bytes();
    if (scenario_.crowd && random_.chance(0.95)) {
      const uint64_t offset = random_.below(size);
      const ByteRange bytes{offset, std::min(random_.between(1, page_ / 2), size - offset)};
      if (!is_changing(bytes)) start(Op::kWrite, bytes);
      return;
    }
    const Op op = kOps[random_.below(kOps.size())];
    if (op == Op::kFlush) return void(start(random_.chance(0.05) ? Op::kDrain : op, {}));
    const uint64_t unit = std::array<uint64_t, 4>{1, 1, kSectorBytes, page_}[random_.below(4)];
    const uint64_t near = random_.chance(0.5) ? last_.end() : last_.offset;
    const uint64_t offset =
        (random_.chance(0.4) ? near : round_down(random_.below(size), unit)) % size;
    last_ = {offset,
             std::min(round_up(random_.between(1, page_ * (random_.chance(0.2) ? 10 : 1)), unit),
                      size - offset)};
    const bool changes = changes_data(op);
    wait([&] { return !changes || !is_changing(last_); });
    start(op, last_, changes && random_.chance(0.1));
  }

  bool is_changing(ByteRange bytes) const {
    return std::ranges::any_of(
        busy_, [&](const Call* c) { return c->changes() && c->bytes().overlaps(bytes); });
  }

  Call& start(Op op, ByteRange bytes, bool fua = false) {
    Call& call = history_.begin(op, bytes, fua);
    call.on_complete = [this](Call& done) { completed(done); };
    reads_allowed_ += kReadsForPage * (bytes.length / page_ + 2);
    submit(call);
    return call;
  }

  void submit(Call& call) {
    busy_.push_back(&call);
    if (engine_->submit(call)) completed(call);
  }

  void completed(Call& call) {
    require(call.error == 0 || faults_ || !bad_pages_.empty(), "a request failed on sound storage");
    std::erase(busy_, &call);
    // The bytes of a failed change are undefined, so the client makes it again if that can help.
    if (call.changes() && call.error != 0 && !touches_bad_page(call.bytes())) {
      require(++retries_ < kMostRetries, "a change keeps failing on sound sectors");
      call.fua &= history_.checks_reads();
      return submit(call);
    }
    history_.end(call);
  }

  int drain() {
    const Call& call = start(Op::kDrain, {});
    wait_for_all();
    return call.error;
  }

  void end_in_drain() {
    set_failure_rate(0);
    loop_.run_for(200ms);
    wait_for_all();
    // Without a cache, a failed flush may lose writes for good. Then no drain may succeed again.
    if (!history_.checks_reads() && drain() != 0 && !engine_->failure().empty()) {
      require(drain() != 0, "a drain succeeds after writes were lost");
      return;
    }
    if (!bad_pages_.empty()) {
      for (int round = 0; round < 20 && drain() != 0; ++round) loop_.run_for(1s);
      require(history_.is_current(storage_->durable(), bad_pages_),
              "a bad sector holds back other data");
      storage_->bad_sectors.clear();
      loop_.run_for(200ms);
    }
    wait([&] { return !resizing_; });
    start(Op::kRead, {0, engine_->disk_bytes()});
    wait_for_all();
    require(drain() == 0, "a drain failed on sound storage");
    require(history_.is_current(storage_->durable()), "the drained image differs");
    loop_.run_for(1s);
    require(!loop_.step() && engine_->unwritten().empty(), "a clean disk is not silent");
    recount(*engine_);
  }

  std::optional<Remains> end_in_crash() {
    Bytes image = storage_->cut_power();
    if (!log_) {
      history_.check_crash(image, settings_.flush);
      return std::nullopt;
    }
    Bytes log = log_->cut_power();
    Remains remains{image, log, {}, (remains_ ? remains_->crashes : 0) + 1, blurred_sectors()};
    if (!bad_pages_.empty()) {
      recover(image, log, false);
      history_.check_crash(image, settings_.flush, bad_pages_);
    }
    recover(image, log, true);
    history_.check_crash(image, settings_.flush);
    if (journal_left_behind_) return std::nullopt;
    remains.replayed = std::move(image);
    befall(remains);
    return remains;
  }

  // A sector is known by its hash, which a change to a part of it, a hint, a carried page and a
  // long write that bypasses the log each leave open.
  std::bitset<8> blurred_sectors() const {
    std::bitset<8> blurred = remains_ && !remains_->starts_anew ? remains_->blurred : 0;
    // A page may be carried for having been written together with a bad one.
    if (faults_ || !bad_pages_.empty()) blurred.set();
    for (const Call& call : history_.calls()) {
      if (!call.changes() || call.offset >= page_) continue;
      if (call.vague || (scenario_.shares_disk && call.length > Journal::kLargestAppend))
        blurred.set();
      for (const uint64_t edge : {call.offset, call.bytes().end()}) {
        if (edge % kSectorBytes != 0 && edge / kSectorBytes < blurred.size())
          blurred.set(edge / kSectorBytes);
      }
    }
    return blurred;
  }

  void befall(Remains& remains) {
    const Wreck wreck{remains.image, remains.log, scenario_.block_bytes};
    const uint64_t first = random_.below(remains.blurred.size());
    for (uint64_t i = first; i < first + remains.blurred.size(); ++i) {
      if (remains.blurred[i % remains.blurred.size()]) continue;
      check_foreign_write(wreck, i % remains.blurred.size() * kSectorBytes, random_);
      coverage_.foreign_after_crashes += remains.crashes > 1;
      break;
    }
    const auto is_allowed = [&](const Bytes& image, const std::vector<ByteRange>& reported) {
      history_.check_crash(image, settings_.flush, reported);
    };
    const ByteRange place = place_for_damage(wreck, random_);
    const uint64_t harm = random_.below(3);
    try {
      const bool refused = check_damage(wreck, place, static_cast<Harm>(harm), is_allowed);
      ++(refused ? coverage_.damage_refused : coverage_.damage_borne);
    } catch (const Error& error) {
      throw Error(fmt::format("with {}+{} of the journal {}, {}", place.offset, place.length,
                              std::array{"zeroed", "unreadable", "garbled"}[harm], error.what()));
    }
    const ByteRange header_copy{random_.below(2) * journal_format::kBlock, kSectorBytes};
    require(!check_damage(wreck, header_copy, Harm::kZeroed, is_allowed),
            "one copy of the header is not enough");

    // With nothing in the log, the storage is whole, and others may use it before lull does again.
    if (remains.image != remains.replayed || has_records(remains.log)) return;
    remains.image[random_.below(remains.image.size())] = std::byte{0xfc};
    remains.replayed = remains.image;
    remains.starts_anew = true;
  }

  static bool has_records(const Bytes& bytes) {
    VirtualLoop loop;
    FaultyStorage log(loop, 0, bytes, kSectorBytes);
    BlockingIo io(log, [&](const auto& done) { loop.run_until_true(done); });
    return JournalReader(io).scan().records > 0;
  }

  // Replays the journal, and may cut the power again while it does.
  void recover(Bytes& image, Bytes& log, bool healed) {
    for (bool whole = false; !whole;) {
      VirtualLoop loop;
      FaultyStorage storage(loop, random_.next(), std::move(image), scenario_.block_bytes);
      shape(storage, healed);
      storage.observer = [this](const IoRequest& request) { observe(request); };
      FaultyStorage log_storage(loop, random_.next(), std::move(log), kSectorBytes);
      uint64_t steps_left = UINT64_MAX;
      struct PowerCut {};
      const RunUntil run = [&](const std::function<bool()>& done) {
        for (; !done(); loop.step()) {
          if (steps_left-- == 0) throw PowerCut();
        }
      };
      BlockingIo log_io(log_storage, run);
      BlockingIo storage_io(storage, run);
      try {
        JournalReader reader(log_io);
        const Decision decision = decide(examine(reader, storage_io, Findings::kThisJournal));
        require(!reader.is_damaged() && !reader.copies().lone, "a power cut passes for damage");
        require(!is_refusal(decision) || journal_left_behind_,
                "the journal does not know its storage");
        if (random_.chance(0.3)) steps_left = random_.below(150);
        const Replay replay = replay_journal(reader, log_io, storage_io);
        require(replay.lost.empty(), "a replay finds committed data damaged");
        require(!healed || replay.stuck.empty(), "a replay leaves data out");
        if (!replay.stuck.empty()) serve_a_while(loop, storage, log_storage, log_io);
        whole = true;
      } catch (const PowerCut&) {
        whole = false;
      }
      image = storage.cut_power();
      log = log_storage.cut_power();
    }
  }

  // A new engine takes over what the replay could not write. Until the power is cut, it gets writes
  // that change nothing and fill the log several times.
  void serve_a_while(VirtualLoop& loop, FaultyStorage& storage, FaultyStorage& log,
                     BlockingIo& log_io) {
    JournalReader reader(log_io);
    const LogBacklog stuck = read_backlog(reader, {scenario_.disk_bytes, page_}).value();
    BlockingIo storage_io(storage, [&](const auto& done) { loop.run_until_true(done); });
    JournalWriter journal(loop, log,
                          resume_journal_run(reader, log_io, storage_io, random_.next()));
    Engine engine(loop, storage, settings_,
                  {.journal = &journal, .journal_shares_disk = scenario_.shares_disk});
    engine.restore(stuck);
    const uint64_t offset = touches_bad_page({0, 1}) ? page_ : 0;
    const std::byte* const page = storage.durable().data() + offset;
    Call write;
    write.op = Op::kWrite;
    write.offset = offset;
    write.length = page_;
    write.buffer.assign(page, page + page_);
    write.data = write.buffer.data();
    bool done = false;
    write.on_complete = [&](Call&) { done = true; };
    for (uint64_t left = random_.below(60); left > 0; --left) {
      done = engine.submit(write);
      require(loop.run_until_true([&] { return done; }, loop.now() + 1h),
              "a request hangs after a replay");
    }
    storage.cut_power();
    log.cut_power();
  }

  // A page may be fetched for a request, for read-ahead, and again if it was zeroed meanwhile.
  static constexpr uint64_t kReadsForPage = 3;
  static constexpr uint64_t kMostRetries = 5000;
  static constexpr uint64_t kMostPages = 40;

  const Scenario& scenario_;
  Coverage& coverage_;
  const std::optional<Remains> remains_;
  Random random_;
  const uint32_t page_;
  Settings settings_;
  History history_;
  std::vector<ByteRange> bad_pages_;
  VirtualLoop loop_;
  std::vector<Call*> busy_;
  std::optional<FaultyStorage> storage_;
  std::optional<FaultyStorage> log_;
  std::optional<JournalWriter> journal_;
  std::optional<Engine> engine_;
  ByteRange last_;
  uint64_t reads_allowed_ = 0;
  uint64_t retries_ = 0;
  bool faults_ = false;
  bool spilled_ = false;
  bool resizing_ = false;
  bool uncached_ = settings_.policy == "none";  // At some time in this life.
  // Write-back has gone on without a failing journal, so a start asks before it replays.
  bool journal_left_behind_ = false;
};

}  // namespace

void torture(const Scenario& scenario, bool crash, Coverage& coverage) {
  log::set_level(log::Level::kOff);
  // Giving memory back after each life, to fault it in again, would take half of the time.
  mallopt(M_TRIM_THRESHOLD, 1 << 30);
  mallopt(M_MMAP_THRESHOLD, 32 << 20);
  auto remains = Life(scenario, scenario.seed, std::nullopt, coverage).run(crash);
  for (Random random(~scenario.seed); remains && random.chance(0.5);)
    remains = Life(scenario, random.next(), std::move(remains), coverage).run(random.chance(0.7));
}

}  // namespace lull::test
