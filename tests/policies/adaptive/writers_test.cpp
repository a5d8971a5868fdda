// What writers get from the adaptive policy, on the virtual clock.
#include <gtest/gtest.h>

#include "tests/support/loads.h"

namespace lull::test {
namespace {

void start_readers(Rig& rig, Random& random, int count, TimePoint until) {
  for (int reader = 0; reader < count; ++reader) read_without_pause(rig, random, until);
  rig.loop.run_for(1s);
}

auto wide(uint32_t servers, Duration each) {
  return [=](RecordingStorage& storage) {
    storage.traits.parallelism = 0;
    storage.servers = servers;
    storage.service_time = [each](const IoRequest&) { return each; };
  };
}

// Each write is sent when one has ended. Gives the longest wait.
Duration write_at_depth(Rig& rig, int depth, uint64_t count,
                        const std::function<ByteRange(uint64_t)>& place) {
  uint64_t sent = 0;
  uint64_t ended = 0;
  Duration longest{};
  std::vector<TestRequest*> writes(depth, nullptr);
  Timer next(rig.loop, [&] {
    for (TestRequest*& write : writes) {
      while (write == nullptr || write->done) {
        if (write != nullptr) {
          ++ended;
          longest = std::max(longest, write->latency());
          write->buffer = {};
        }
        write = sent < count ? &rig.start(Op::kWrite, place(sent++), 1) : nullptr;
        if (write == nullptr) break;
        write->then = [&next](TestRequest&) { next.arm_after(0s); };
      }
    }
  });
  next.arm_after(0s);
  while (ended < count) rig.loop.run_for(1ms);
  return longest;
}

class BesideSaturatingReaders : public testing::TestWithParam<std::tuple<int, int>> {
 protected:
  const Duration each_ = 1ms * std::get<0>(GetParam());
  const int readers_ = std::get<1>(GetParam());
  Random random_{1};

  void prepare(Rig& rig) {
    rig.storage.service_time = [this](const IoRequest&) { return each_; };
    start_readers(rig, random_, readers_, TimePoint(1s + 4000 * each_));
  }
  Duration time_for_commits(const std::string& policy) {
    Rig rig({policy, "cache-size=16M"});
    prepare(rig);
    for (uint64_t i = 0; i < 50; ++i) {
      rig.write({i * 4096, 4096});
      rig.flush();
    }
    return rig.loop.now() - TimePoint(1s);
  }
};

TEST_P(BesideSaturatingReaders, CommitsAreAboutAsQuickAsOnTheBareDisk) {
  EXPECT_LE(0.9 * time_for_commits("policy=adaptive"), time_for_commits("policy=none"));
}

TEST_P(BesideSaturatingReaders, ABurstThatFitsIsTakenAtOnceAndMeetsMaxAge) {
  const Duration max_age = 800 * each_;
  Rig rig({"cache-size=16M", "max-age=" + std::to_string(max_age / 1ms) + "ms"});
  prepare(rig);
  write_scattered(rig, 300);
  EXPECT_LE(rig.loop.now() - TimePoint(1s), 100 * each_);
  rig.loop.run_for(max_age);
  EXPECT_EQ(rig.engine.dirty_bytes(), 0U);
  EXPECT_LE(rig.engine.statistics().cache.max_age_seen_s, to_seconds(max_age));
  EXPECT_LE(rig.storage.entries(IoOp::kFlush).size(), 10U);
}

INSTANTIATE_TEST_SUITE_P(Adaptive, BesideSaturatingReaders,
                         testing::Combine(testing::Values(2, 5, 15), testing::Values(4, 16)));

struct Copy {
  Duration whole;
  Duration longest_write;
};

Copy copy_on_wide_storage(const std::string& setting, int readers) {
  Rig rig({setting, "cache-size=64M"}, kGiB, wide(16, 10ms));
  Random random(1);
  start_readers(rig, random, readers, TimePoint(30s));
  const Duration longest = write_at_depth(rig, 1, 400, [](uint64_t i) {
    return ByteRange{i * kMiB, kMiB};
  });
  rig.flush();
  return {rig.loop.now() - TimePoint(1s), longest};
}

TEST(AdaptiveWriters, ACopyOnWideStorageGetsItsShareBesideADeepReader) {
  for (const char* setting : {"max-age=30s", "max-age=10m"}) {
    const Copy beside = copy_on_wide_storage(setting, 16);
    EXPECT_LE(beside.whole, 3 * copy_on_wide_storage(setting, 0).whole) << setting;
    EXPECT_LE(beside.longest_write, 250ms) << setting;
  }
}

TEST(AdaptiveWriters, NoWriteOfADeepRandomWriterWaitsLong) {
  for (const auto& [servers, each] : {std::pair{16U, 50ms}, {64U, 50ms}, {16U, 10ms}}) {
    Rig rig({"cache-size=32M"}, kGiB, wide(servers, each));
    const Duration longest = write_at_depth(rig, 32, 20'000, [](uint64_t i) {
      return ByteRange{i * 7919 % 100'000 * 8192, 4096};
    });
    EXPECT_LE(longest, std::max(250ms, 20 * each)) << servers << " servers";
    EXPECT_GT(rig.engine.statistics().waits.max_age_s + rig.engine.statistics().waits.memory_s, 1);
  }
}

TEST(AdaptiveWriters, TheStatisticsSayWhyWritersWaited) {
  Rig late({"max-age=1s"});
  write_scattered(late, 1000);
  EXPECT_NEAR(late.engine.statistics().waits.max_age_s, to_seconds(late.loop.now() - TimePoint()),
              0.01);
  EXPECT_EQ(late.engine.statistics().waits.memory_s, 0);

  Rig full({"cache-size=16M"});
  for (uint64_t at = 0; at < 100 * kMiB; at += kMiB) full.write({at, kMiB});
  EXPECT_GT(full.engine.statistics().waits.memory_s,
            0.9 * to_seconds(full.loop.now() - TimePoint()));
}

TEST(AdaptiveWriters, AChangeOfSettingsKeepsWhatIsKnownOfTheStorage) {
  Rig rig({}, kGiB, wide(16, 10ms));
  write_scattered(rig, 2000);
  rig.flush();
  rig.settings.max_age = 20s;
  rig.engine.reconfigure(rig.settings);
  const TimePoint start = rig.loop.now();
  write_scattered(rig, 32);
  rig.flush();
  EXPECT_LE(rig.loop.now() - start, 50ms);
}

TEST(AdaptiveWriters, ALowerQueueDepthIsPlannedWithAtOnce) {
  Rig rig({"max-age=4s"}, kGiB, wide(16, 10ms));
  write_scattered(rig, 2000);
  rig.flush();
  rig.settings.queue_depth = 1;
  rig.engine.reconfigure(rig.settings);
  write_scattered(rig, 2000);
  rig.flush();
  EXPECT_EQ(rig.engine.statistics().cache.age_overruns, 0U);
}

TEST(AdaptiveWriters, ACommitThatArrivesInPiecesIsOneWrite) {
  Rig rig({});
  for (uint64_t i = 0; i < 100; ++i) {
    rig.write({i * kMiB, 4096});
    rig.loop.run_for(50us);
    rig.write({i * kMiB + 4096, 4096});
    rig.flush();
  }
  EXPECT_EQ(rig.engine.statistics().storage.writes, 100U);
}

TEST(AdaptiveWriters, BarriersMeetMaxAgeBesideSaturatingReaders) {
  Rig rig({"flush=ordered", "max-age=4s"});
  Random random(1);
  start_readers(rig, random, 4, TimePoint(20s));
  for (uint64_t i = 0; i < 100; ++i) {
    rig.write({i * kMiB, 4096});
    rig.flush();
  }
  rig.loop.run_for(5s);
  EXPECT_EQ(rig.engine.dirty_bytes(), 0U);
  EXPECT_EQ(rig.engine.statistics().cache.age_overruns, 0U);
}

TEST(AdaptiveWriters, ACopyAfterSmallWritesMeetsMaxAgeOnALinkOfLimitedBandwidth) {
  Rig rig({"max-age=4s"}, kGiB, wide(64, 10ms));
  TimePoint link_free;
  rig.storage.service_time = [&](const IoRequest& request) {
    link_free = std::max(link_free, rig.loop.now()) + Duration(request.length * 25);
    return link_free - rig.loop.now() + 10ms;
  };
  write_scattered(rig, 10'000);
  rig.flush();
  write_at_depth(rig, 1, 500, [](uint64_t i) { return ByteRange{i * kMiB, kMiB}; });
  rig.flush();
  EXPECT_EQ(rig.engine.statistics().cache.age_overruns, 0U);
}

TEST(AdaptiveWriters, AFirstBurstMeetsMaxAgeOnFlashThatReadsFarMoreQuicklyThanItWrites) {
  Rig rig({});
  rig.storage.service_time = [](const IoRequest& r) { return r.op == IoOp::kWrite ? 200ms : 1ms; };
  rig.read({900 * kMiB, 4096});
  write_scattered(rig, 1000);
  rig.flush();
  EXPECT_EQ(rig.engine.statistics().cache.age_overruns, 0U);
}

TEST(AdaptiveWriters, FetchesForPatchesDoNotPassForReads) {
  Rig rig({"fetch=lazy", "max-age=4s"});
  Random random(1);
  for (uint64_t i = 0; i < 100; ++i) rig.write({i * kMiB + 100, 10});
  rig.start(Op::kFlush);
  rig.loop.run_for(100ms);
  // Were they reads, they would all be ahead of this one, or writes would make way for them.
  EXPECT_LE(rig.finish(rig.start(Op::kRead, {900 * kMiB, 4096})).latency(), 10ms);
  rig.flush();
  EXPECT_LE(rig.loop.now(), TimePoint(215 * 5ms));
}

}  // namespace
}  // namespace lull::test
