#include "devmodel/modelled_storage.h"

#include <gtest/gtest.h>

#include "common/log.h"
#include "common/random.h"
#include "tests/support/rig.h"

namespace lull::test {
namespace {

struct CountedRead final : IoRequest {
  void complete() override { done = true; }
  bool done = false;
};

struct ModelRig {
  ModelRig(uint32_t queue_depth, Duration real_time) {
    auto below = std::make_unique<RecordingStorage>(loop, 8 * kGiB);
    below->service_time = [real_time](const IoRequest&) { return real_time; };
    Profile profile = load_profile("hdd-7200");
    profile.queue_depth = queue_depth;
    storage = with_model(loop, std::move(below), profile);
  }

  Duration read_at_once(size_t count) {
    Random random(1);
    std::vector<CountedRead> reads(count);
    for (CountedRead& read : reads) {
      read.offset = random.below(2 * kMiB) * 4096;
      read.length = 4096;
      storage->submit(read);
    }
    loop.run_until_true([&] { return std::ranges::all_of(reads, &CountedRead::done); });
    return loop.now().time_since_epoch();
  }

  VirtualLoop loop;
  std::unique_ptr<Storage> storage;
};

TEST(ModelledStorage, QueuedCommandsGoByShortestPositioningTime) {
  EXPECT_LT(ModelRig(32, 0ms).read_at_once(32), 0.6 * ModelRig(1, 0ms).read_at_once(32));
}

TEST(ModelledStorage, SaysWhenTheRealStorageIsTooSlow) {
  log::set_level(log::Level::kOff);
  ModelRig quick(1, 1ms);
  quick.read_at_once(50);
  EXPECT_EQ(quick.storage->trouble(), "");
  ModelRig slow(1, 100ms);
  EXPECT_EQ(slow.read_at_once(50), 5s);
  EXPECT_EQ(slow.storage->late_requests(), 50U);
  EXPECT_NE(slow.storage->trouble(), "");
}

}  // namespace
}  // namespace lull::test
