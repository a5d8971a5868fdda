#include "tests/support/torture/torture.h"

#include <fmt/core.h>
#include <gtest/gtest.h>

#include <thread>

#include "cache/blocking_request.h"
#include "common/error.h"
#include "common/loop/real_loop.h"
#include "common/random.h"
#include "policies/registry.h"
#include "tests/support/faulty_storage.h"
#include "text/text.h"

namespace lull::test {
namespace {

// LULL_SEED is the first seed, LULL_SEEDS how many, and LULL_FAILURES after how many to stop.
Coverage torture_seeds(uint64_t count, bool crash) {
  const auto from_environment = [](const char* name, uint64_t fallback) {
    const char* text = std::getenv(name);
    return text != nullptr ? to_unsigned(text).value() : fallback;
  };
  const uint64_t first = from_environment("LULL_SEED", 0);
  const uint64_t most_failures = from_environment("LULL_FAILURES", 8);
  uint64_t failures = 0;
  Coverage coverage;
  for (uint64_t seed = first;
       seed < first + from_environment("LULL_SEEDS", count) && failures < most_failures; ++seed) {
    const Scenario scenario = Scenario::numbered(seed);
    try {
      torture(scenario, crash, coverage);
    } catch (const Error& error) {
      ADD_FAILURE() << "seed " << seed << ": " << error.what() << " (" << scenario.describe()
                    << ")";
      ++failures;
    }
  }
  return coverage;
}

TEST(Property, EveryReadAndTheFinalImageMatchAByteArray) {
  torture_seeds(2000, false);
}

TEST(Torture, APowerCutLeavesAStateThatTheFlushModeAllows) {
  const Coverage coverage = torture_seeds(5000, true);
  fmt::print(
      "{} crashes; lives with bypass: {}, spilling: {}, wrap-around: {}, a cut in recovery: {}; "
      "changes to or from no cache: {}; caches shrunk: {}; disks grown: {}; foreign writes after "
      "several crashes: {}; damaged journals refused: {}, borne: {}\n",
      coverage.crashes, coverage.bypassed, coverage.spilled, coverage.wrapped,
      coverage.cut_in_recovery, coverage.changed_over, coverage.shrunk, coverage.grown,
      coverage.foreign_after_crashes, coverage.damage_refused, coverage.damage_borne);
  if (std::getenv("LULL_SEEDS") != nullptr) return;
  EXPECT_GT(
      std::min({coverage.bypassed, coverage.spilled, coverage.wrapped, coverage.cut_in_recovery,
                coverage.changed_over, coverage.shrunk, coverage.grown,
                coverage.foreign_after_crashes, coverage.damage_refused, coverage.damage_borne}),
      50U);
}

// Spelled out, so that a new policy does not change the lives below.
const std::vector<std::string> kFirstPolicies{
    "wt",   "async", "pu",       "purp",        "ipu",       "aipu",    "sprite",
    "svr4", "ldcl",  "ldcl-oaw", "early-flush", "watermark", "adaptive"};

TEST(Torture, APatchWithoutRoomIsNotStuckBeforeDataThatTheWriteLimitHoldsBack) {
  const Scenario scenario{
      .settings = {"policy=ipu", "fetch=async-fg", "flush=ignore", "journal=none", "cache-size=32k",
                   "max-age=30s", "queue-depth=auto", "queue-order=fifo", "cluster-size=16k",
                   "cluster-eager=off", "read-ahead=0", "write-limit=4k"},
      .policies = kFirstPolicies,
      .block_bytes = 4096,
      .disk_bytes = 97048,
      .seed = 0x8d12e6b76cc3e35};
  Coverage coverage;
  EXPECT_NO_THROW(torture(scenario, true, coverage));
}

TEST(Torture, AnOverduePatchWithoutAFrameLetsOtherWorkGoFirst) {
  const Scenario scenario{
      .settings = {"policy=early-flush", "fetch=async-fg", "flush=ordered", "journal=none",
                   "cache-size=64k", "max-age=5ms", "queue-depth=1", "queue-order=elevator",
                   "cluster-size=0", "cluster-eager=on", "read-ahead=16k", "write-limit=4k"},
      .policies = kFirstPolicies,
      .block_bytes = 4096,
      .disk_bytes = 139264,
      .seed = 0x6a99b4b1f7a0d855};
  Coverage coverage;
  EXPECT_NO_THROW(torture(scenario, true, coverage));
}

TEST(Torture, AFullLogStillSaysThatASpilledPageLiesOnARefusedZero) {
  const Scenario scenario{
      .settings = {"policy=ldcl-oaw", "fetch=async-bg", "flush=durable", "journal=log",
                   "cache-size=36864", "max-age=100ms", "queue-depth=4", "queue-order=fifo",
                   "cluster-size=auto", "cluster-eager=on", "read-ahead=0", "write-limit=4k"},
      .policies = kFirstPolicies,
      .disk_bytes = 98304,
      .seed = 0x6a99b4b1f77df6eb,
      .can_discard = true,
      .bad_sectors = {37888},
      .bad_for_reads = true,
      .log_pages = 55,
      .shares_disk = true};
  Coverage coverage;
  EXPECT_NO_THROW(torture(scenario, true, coverage));
}

// Threads own stripes that share pages and sectors with their neighbours'.
void use_stripes(Engine& engine, std::vector<std::byte>& model, uint64_t thread, uint64_t threads) {
  constexpr uint64_t kStripe = 20'001;
  Random random(thread);
  for (int i = 0; i < 400; ++i) {
    const uint64_t stripe =
        (random.below(model.size() / kStripe / threads) * threads + thread) * kStripe;
    const uint64_t within = random.below(kStripe);
    const ByteRange bytes{stripe + within, random.between(1, kStripe - within)};
    const Op op = std::array{Op::kRead,  Op::kRead, Op::kWrite, Op::kWrite,
                             Op::kWrite, Op::kZero, Op::kFlush}[random.below(7)];
    std::vector buffer(bytes.length, static_cast<std::byte>(op == Op::kWrite ? random.next() : 0));
    ASSERT_EQ(
        BlockingRequest(op, op == Op::kFlush ? ByteRange() : bytes, buffer.data()).run(engine), 0);
    if (op == Op::kRead) {
      ASSERT_TRUE(std::equal(buffer.begin(), buffer.end(), &model[bytes.offset]));
    } else if (op != Op::kFlush) {
      std::ranges::copy(buffer, &model[bytes.offset]);
    }
  }
}

void run_threads(RealLoop& loop, Engine& engine, const FaultyStorage& storage,
                 std::vector<std::byte>& model) {
  constexpr uint64_t kThreads = 4;
  loop.start();
  {
    std::vector<std::jthread> threads(kThreads);
    for (uint64_t i = 0; i < kThreads; ++i)
      threads[i] = std::jthread([&, i] { use_stripes(engine, model, i, kThreads); });
  }
  EXPECT_EQ(BlockingRequest(Op::kDrain).run(engine), 0);
  loop.stop();
  EXPECT_TRUE(storage.durable() == model);
}

TEST(Property, ThreadsOnTheRealClockSeeTheirOwnWrites) {
  uint64_t turn = 0;
  for (const std::string& policy : policy_names()) {
    SCOPED_TRACE(policy);
    std::vector<std::byte> model(kMiB);
    RealLoop loop;
    ++turn;
    FaultyStorage storage(loop, turn, model, turn % 2 == 0 ? 512 : 4096);
    storage.stalls = false;
    Engine engine(
        loop, storage,
        {.cache_size = 256 * kKiB,
         .max_age = 50ms,
         .policy = policy,
         .flush = policy == "none" ? FlushMode::kDurable : static_cast<FlushMode>(turn % 3)});
    run_threads(loop, engine, storage, model);
  }
}

TEST(Property, ThreadsSeeTheirOwnWritesWhileTheCacheComesAndGoes) {
  std::vector<std::byte> model(kMiB);
  RealLoop loop;
  FaultyStorage storage(loop, 1, model, 512);
  storage.stalls = false;
  Settings settings{.cache_size = 2 * kMiB};
  Engine engine(loop, storage, settings);
  Timer change(loop, [&] {
    settings.policy = settings.policy == "none" ? "adaptive" : "none";
    engine.reconfigure(settings);
    change.arm_after(5ms);
  });
  change.arm_after(1ms);
  run_threads(loop, engine, storage, model);
}

TEST(Property, ThreadsSeeTheirOwnWritesWhileTheCacheGrowsAndShrinks) {
  std::vector<std::byte> model(kMiB);
  RealLoop loop;
  FaultyStorage storage(loop, 1, model, 512);
  storage.stalls = false;
  Engine engine(loop, storage, {.cache_size = 2 * kMiB}, {.most_cache_bytes = 2 * kMiB});
  Random random(1);
  uint64_t changes = 0;
  Timer change(loop, [&] {
    engine.resize_cache(64 * kKiB << random.below(6), [&](const std::string& failure) {
      changes += failure.empty();
      change.arm_after(2ms);
    });
  });
  change.arm_after(1ms);
  run_threads(loop, engine, storage, model);
  EXPECT_GT(changes, 2U);
}

}  // namespace
}  // namespace lull::test
