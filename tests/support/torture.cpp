#include "tests/support/torture.h"

#include <malloc.h>

#include <cstring>
#include <list>
#include <utility>

#include "cache/engine.h"
#include "cache/journal_recovery.h"
#include "cache/journal_writer.h"
#include "common/text.h"
#include "common/virtual_loop.h"
#include "policies/registry.h"
#include "tests/support/faulty_storage.h"

namespace lull::test {
namespace {

using Bytes = std::vector<std::byte>;

void require(bool holds, const char* promise) {
  if (!holds) throw Error(promise);
}

std::vector<std::string> settings_for(uint64_t seed, Random& random, uint32_t page) {
  const auto next_of = [&](const std::vector<std::string>& names) {
    return names[std::exchange(seed, seed / names.size()) % names.size()];
  };
  const auto any_of = [&](const std::vector<std::string>& names) {
    return names[random.below(names.size())];
  };
  return {"policy=" + next_of(policy_names()),
          "fetch=" + next_of({"auto", "blocking", "async-fg", "async-bg", "lazy"}),
          "flush=" + next_of({"durable", "ordered", "ignore"}),
          "journal=" + next_of({"none", "log"}),
          "cache-size=" + std::to_string(page * random.between(8, 24)),
          "max-age=" + any_of({"5ms", "100ms", "30s"}),
          "queue-depth=" + any_of({"auto", "1", "4"}),
          "queue-order=" + any_of({"fifo", "elevator"}),
          "cluster-size=" + any_of({"auto", "0", "16k"}),
          "cluster-eager=" + any_of({"on", "off"}),
          "read-ahead=" + any_of({"auto", "0", "16k"}),
          "write-limit=" + any_of({"auto", "0", "4k"})};
}

class Life {
 public:
  explicit Life(uint64_t seed)
      : random_(seed),
        block_(random_.chance(0.03)  ? 65536
               : random_.chance(0.5) ? 4096
                                     : 512),
        page_(std::max(block_, 4096U)) {
    words = settings_for(seed, random_, page_);
    settings_ = parse_settings(words);
    words.push_back("storage-block-size=" + std::to_string(block_));
    initial_.assign(
        page_ * random_.between(20, 60) - (random_.chance(0.3) ? random_.below(page_) : 0),
        std::byte{0xff});
    model_ = initial_;
  }

  void run(bool crash) {
    storage_.emplace(loop_, random_.next(), initial_, block_);
    if (!settings_.journal.empty()) {
      log_.emplace(loop_, random_.next(), Bytes(std::max(96 * kKiB, uint64_t{page_} * 8)),
                   kSectorBytes);
      BlockingIo io(*log_, [&](const auto& done) { loop_.run_until_true(done); });
      journal_.emplace(loop_, *log_, begin_journal_run(io, storage_->info(), random_.next()));
    }
    engine_.emplace(loop_, *storage_, settings_,
                    EngineOptions{.journal = journal_ ? &*journal_ : nullptr});
    set_failure_rate(random_.chance(0.4) ? 0.06 : 0);
    for (uint64_t left = random_.between(10, crash ? 120 : 300); left > 0; --left) {
      if (busy_.size() >= 6) wait([&] { return busy_.size() < 6; });
      start_any();
      if (random_.chance(0.4)) wait([&] { return busy_.empty(); });
      if (random_.chance(0.3))
        loop_.run_for(Duration(random_.below(random_.chance(0.1) ? 2'000'000'000 : 1'000'000)));
      if (random_.chance(0.01)) {
        apply_setting(settings_, "policy", policy_names()[random_.below(all_policies().size())]);
        engine_->reconfigure(settings_);
      }
    }
    if (crash) return check_crash(recover());

    set_failure_rate(0);
    loop_.run_for(200ms);
    wait([&] { return busy_.empty(); });
    start(Op::kRead, {0, model_.size()});
    wait([&] { return busy_.empty(); });
    const Call& drain = start(Op::kDrain, {});
    wait([&] { return busy_.empty(); });
    require(drain.error == 0, "a drain failed on sound storage");
    require(storage_->durable() == model_, "the drained image differs");
    loop_.run_for(1s);
    require(!loop_.step() && engine_->unwritten().empty(), "a clean disk is not silent");
  }

  std::vector<std::string> words;

 private:
  // Times are counts of events.
  struct Call final : Request {
    void complete() override { life->completed(*this); }
    bool changes() const { return op == Op::kWrite || op == Op::kTrim || op == Op::kZero; }
    ByteRange bytes() const { return {offset, length}; }

    Life* life = nullptr;
    Bytes buffer;
    std::vector<Extent> map;
    std::byte fill{};
    uint64_t began = 0;
    uint64_t ended = UINT64_MAX;
  };

  void set_failure_rate(double rate) {
    storage_->failure_rate = rate;
    if (log_) log_->failure_rate = rate;
    faults_ |= rate > 0;
  }

  void wait(const std::function<bool()>& done) {
    require(loop_.run_until_true(done, loop_.now() + 1h), "a request hangs");
  }

  // Changes never overlap each other, so the array has one right value. Reads may overlap them.
  void start_any() {
    constexpr std::array kOps = {Op::kRead,  Op::kRead,  Op::kRead,     Op::kWrite,  Op::kWrite,
                                 Op::kWrite, Op::kWrite, Op::kWrite,    Op::kFlush,  Op::kFlush,
                                 Op::kTrim,  Op::kZero,  Op::kPrefetch, Op::kExtents};
    const Op op = kOps[random_.below(kOps.size())];
    if (op == Op::kFlush) return void(start(random_.chance(0.05) ? Op::kDrain : op, {}));
    const uint64_t unit = std::array<uint64_t, 4>{1, 1, kSectorBytes, page_}[random_.below(4)];
    const uint64_t near = random_.chance(0.5) ? last_.end() : last_.offset;
    const uint64_t offset =
        (random_.chance(0.4) ? near : round_down(random_.below(model_.size()), unit)) %
        model_.size();
    last_ = {offset,
             std::min(round_up(random_.between(1, page_ * (random_.chance(0.2) ? 10 : 1)), unit),
                      model_.size() - offset)};
    const bool changes = op == Op::kWrite || op == Op::kTrim || op == Op::kZero;
    wait([&] {
      return !changes || std::ranges::none_of(busy_, [&](const Call* c) {
        return c->changes() && c->bytes().overlaps(last_);
      });
    });
    start(op, last_, changes && random_.chance(0.1));
  }

  Call& start(Op op, ByteRange bytes, bool fua = false) {
    Call& call = calls_.emplace_back();
    call.life = this;
    call.op = op;
    call.fua = fua;
    call.offset = bytes.offset;
    call.length = bytes.length;
    call.fill = op == Op::kWrite ? static_cast<std::byte>(1 + writes_++ % 200) : std::byte{};
    if (op == Op::kRead || op == Op::kWrite)
      call.buffer.assign(bytes.length, op == Op::kRead ? std::byte{0xdd} : call.fill);
    call.data = call.buffer.data();
    call.extents = &call.map;
    call.began = ++events_;
    if (op == Op::kRead || op == Op::kExtents)
      expected_[&call].assign(at(model_, bytes.offset), at(model_, bytes.end()));
    busy_.push_back(&call);
    if (engine_->submit(call)) completed(call);
    return call;
  }

  static Bytes::iterator at(Bytes& bytes, uint64_t offset) {
    return bytes.begin() + static_cast<ptrdiff_t>(offset);
  }

  // Whether a change that ran beside the call could have put this value there.
  bool raced(const Call& call, uint64_t offset, std::byte value) const {
    return std::ranges::any_of(calls_, [&](const Call& c) {
      return c.changes() && c.ended > call.began && c.fill == value &&
             c.bytes().overlaps({offset, 1});
    });
  }

  void completed(Call& call) {
    require(call.error == 0 || faults_, "a request failed on sound storage");
    std::erase(busy_, &call);
    if (call.changes() && call.error != 0) {
      // Its bytes are undefined now, so the client makes it again.
      busy_.push_back(&call);
      if (engine_->submit(call)) completed(call);
      return;
    }
    call.ended = ++events_;
    if (call.changes()) std::fill_n(at(model_, call.offset), call.length, call.fill);
    const Bytes expected = std::move(expected_[&call]);
    expected_.erase(&call);
    if (call.error != 0) return;
    const auto check = [&](uint64_t offset, std::byte value, const char* promise) {
      require(value == expected[offset - call.offset] || raced(call, offset, value), promise);
    };
    if (call.op == Op::kRead && call.buffer != expected) {
      for (uint64_t i = 0; i < call.length; ++i)
        check(call.offset + i, call.buffer[i], "a read returned stale data");
    }
    require(call.op != Op::kExtents || (!call.map.empty() && call.map[0].offset == call.offset),
            "extents start elsewhere");
    for (const Extent& extent : call.map) {
      for (uint64_t i = 0; i < extent.length && (extent.zero || extent.hole); ++i)
        check(extent.offset + i, std::byte{}, "extents call data a hole");
    }
  }

  // Cuts the power, and may cut it again during the replay.
  Bytes recover() {
    Bytes image = storage_->cut_power();
    if (!log_) return image;
    Bytes log = log_->cut_power();
    for (bool whole = false; !whole;) {
      VirtualLoop loop;
      FaultyStorage storage(loop, random_.next(), std::move(image), block_);
      FaultyStorage log_storage(loop, random_.next(), std::move(log), kSectorBytes);
      uint64_t steps_left = random_.chance(0.3) ? random_.below(150) : UINT64_MAX;
      struct PowerCut {};
      const RunUntil run = [&](const std::function<bool()>& done) {
        for (; !done(); loop.step()) {
          if (steps_left-- == 0) throw PowerCut();
        }
      };
      BlockingIo log_io(log_storage, run);
      BlockingIo storage_io(storage, run);
      try {
        replay_journal(log_io, storage_io);
        whole = true;
      } catch (const PowerCut&) {
        whole = false;
      }
      image = storage.cut_power();
      log = log_storage.cut_power();
    }
    return image;
  }

  // Whether the image has each change that is `kept`, and beyond those only ones that `may` be.
  template <typename Kept, typename May>
  bool explains(Bytes& image, Kept kept, May may) const {
    Bytes base = initial_;
    for (const Call& call : calls_) {
      if (call.changes() && kept(call)) std::fill_n(at(base, call.offset), call.length, call.fill);
    }
    Bytes open(base.size(), std::byte{1});
    for (auto call = calls_.rbegin(); call != calls_.rend(); ++call) {
      if (!call->changes()) continue;
      if (kept(*call)) {
        std::fill_n(at(open, call->offset), call->length, std::byte{});
      } else if (may(*call)) {
        for (uint64_t i = call->offset; i < call->bytes().end(); ++i) {
          if (open[i] != std::byte{} && image[i] == call->fill) base[i] = call->fill;
        }
      }
    }
    return base == image;
  }

  void check_crash(Bytes image) {
    const FlushMode mode = settings_.flush;
    uint64_t safe_before = 0;
    std::vector<std::pair<uint64_t, uint64_t>> barriers{
        {0, 0}};  // What ended before, and began after.
    for (const Call& call : calls_) {
      if (call.error != 0 || call.ended == UINT64_MAX) continue;
      if (call.op == Op::kDrain || (call.op == Op::kFlush && mode == FlushMode::kDurable))
        safe_before = std::max(safe_before, call.began);
      if (call.op == Op::kFlush || call.fua) barriers.emplace_back(call.began, call.ended);
    }
    const auto promised = [&](const Call& c) {
      return c.ended < safe_before ||
             (c.fua && c.ended != UINT64_MAX && mode == FlushMode::kDurable);
    };
    if (mode != FlushMode::kOrdered)
      return require(explains(image, promised, [](const Call&) { return true; }),
                     "flushed data is lost");

    // If something from after a barrier is there, all from before it must be.
    for (size_t i = barriers.size(); i-- > 0;) {
      const uint64_t kept_before = barriers[i].first;
      uint64_t next_end = UINT64_MAX;
      for (size_t later = i + 1; later < barriers.size(); ++later)
        next_end = std::min(next_end, barriers[later].second);
      const auto kept = [&](const Call& c) {
        return promised(c) || c.ended < kept_before || (c.fua && c.began == kept_before);
      };
      if (explains(image, kept, [&](const Call& c) { return c.began < next_end; })) return;
    }
    throw Error("the image is not as of any barrier");
  }

  Random random_;
  const uint32_t block_;
  const uint32_t page_;
  Settings settings_;
  Bytes initial_;
  Bytes model_;
  VirtualLoop loop_;
  std::list<Call> calls_;
  std::vector<Call*> busy_;
  std::map<const Call*, Bytes> expected_;
  std::optional<FaultyStorage> storage_;
  std::optional<FaultyStorage> log_;
  std::optional<JournalWriter> journal_;
  std::optional<Engine> engine_;
  ByteRange last_;
  uint64_t events_ = 0;
  uint64_t writes_ = 0;
  bool faults_ = false;
};

}  // namespace

void torture(uint64_t seed, bool crash) {
  log::set_level(log::Level::kOff);
  // Giving memory back after each life, to fault it in again, would take half of the time.
  mallopt(M_TRIM_THRESHOLD, 1 << 30);
  mallopt(M_MMAP_THRESHOLD, 32 << 20);
  Life life(seed);
  try {
    life.run(crash);
  } catch (const Error& error) {
    throw Error(fmt::format("seed {}: {} ({})", seed, error.what(), join(life.words, " ")));
  }
}

}  // namespace lull::test
