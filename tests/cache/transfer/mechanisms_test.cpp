// What the cache does under every policy.

#include <gtest/gtest.h>

#include "policies/registry.h"
#include "tests/support/loads.h"

namespace lull::test {
namespace {

TEST(Clustering, AdjacentWritesGoOutMerged) {
  for (const std::string& policy : caching_policy_names()) {
    Rig rig({"policy=" + policy});
    for (uint64_t i = 0; i < 256; ++i) rig.start(Op::kWrite, {i * 4096, 4096});
    rig.loop.run_for(1min);
    // adaptive starts small, until it knows the storage's speed.
    EXPECT_EQ(rig.storage.entries(IoOp::kWrite).size(), policy == "adaptive" ? 2U : 1U) << policy;
    EXPECT_FALSE(rig.loop.step()) << policy << " is not silent when clean";
  }
}

TEST(Clustering, TheWriteLimitLetsAReadPastALongStream) {
  const auto read_latency = [](const char* limit) {
    Rig rig({"policy=pu", "cluster-size=64k", limit});
    rig.write({0, 8 * kMiB});
    rig.loop.run_for(30s + 1ms);
    return rig.finish(rig.start(Op::kRead, {500 * kMiB, 4096})).latency();
  };
  EXPECT_LT(read_latency("write-limit=240k"), 35ms);
  EXPECT_GT(read_latency("write-limit=0"), 600ms);
}

TEST(Clustering, TheWriteLimitHoldsRandomWritesBackOnlyIfAskedTo) {
  const auto read_latency = [](const char* scope) {
    Rig rig({"policy=pu", "write-limit=64k", scope});
    for (uint64_t i = 0; i < 400; ++i) rig.write({i * kMiB, 4096});
    rig.loop.run_for(30s + 1ms);
    return rig.finish(rig.start(Op::kRead, {500 * kMiB, 4096})).latency();
  };
  EXPECT_LT(read_latency("write-limit-scope=all"), 300ms);
  EXPECT_GT(read_latency("write-limit-scope=streams"), 1500ms);
}

TEST(Clustering, InterleavedStreamsAreReadAheadAndSpareTheWorkingSet) {
  Rig rig({"cache-size=8M", "read-ahead=128k"});
  const auto read_working_set = [&] {
    for (uint64_t i = 0; i < 512; ++i) rig.read({900 * kMiB + i * 7919 % 512 * 16384, 4096});
  };
  read_working_set();
  size_t before = rig.storage.record.size();
  for (uint64_t at = 0; at < 16 * kMiB; at += 8192) {
    for (const uint64_t stream : {0, 1}) rig.read({stream * 100 * kMiB + at, 8192});
  }
  EXPECT_LT(rig.storage.record.size() - before, 270U);
  before = rig.storage.record.size();
  read_working_set();
  EXPECT_EQ(rig.storage.record.size(), before);
}

TEST(Patches, TwoHalvesNeedNoReadAndAFetchErrorSurfacesAtTheFlush) {
  Rig rig({"fetch=lazy", "storage-block-size=4k"});
  rig.write({0, 2048}, 7);
  EXPECT_EQ(rig.read({100, 200}), filled(200, 7));
  rig.write({2048, 2048}, 7);
  EXPECT_EQ(rig.flush(), 0);
  EXPECT_TRUE(rig.storage.entries(IoOp::kRead).empty());

  rig.storage.fault = [](const IoRequest& request) { return request.op == IoOp::kRead ? EIO : 0; };
  EXPECT_EQ(rig.write({8192, 100}), 0);
  EXPECT_EQ(rig.flush(), EIO);
}

TEST(Drain, ReturnsWhileWritesKeepComing) {
  Rig rig({});
  write_scattered(rig, 100);
  const TestRequest& drain = rig.start(Op::kDrain);
  for (uint64_t i = 0; i < 1000; ++i, rig.loop.run_for(1ms))
    rig.start(Op::kWrite, {i * 8192 + 4096, 4096});
  EXPECT_TRUE(drain.done);
  EXPECT_GT(rig.engine.dirty_bytes(), 0U);
}

}  // namespace
}  // namespace lull::test
