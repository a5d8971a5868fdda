#pragma once

#include <gtest/gtest.h>

#include "cache/dirty/dirty_set.h"
#include "policies/registry.h"
#include "tests/support/rig.h"

namespace lull::test {

// The dirty set and all below it, with nothing above to drive them.
struct DirtyParts {
  explicit DirtyParts(const std::vector<std::string>& words = {"policy=pu"})
      : settings(parse_settings(words)) {
    queue.retune(*policy);
  }

  // Makes a whole page dirty, a millisecond after the last.
  RangeId write(uint64_t offset) {
    loop.run_for(1ms);
    {
      const LockedPage page = pool.acquire(offset / 4096);
      EXPECT_EQ(intake.add(page, offset, 0xff, intake.epoch(), Caller::kLoop),
                Admission::kAdmitted);
      page->make_valid(0xff);
    }
    const RangeId id = intake.collect();
    dirty.adopt(id);
    return id;
  }
  RangeId zero(ByteRange bytes) {
    loop.run_for(1ms);
    const Intake::Pause pause(intake);
    const RangeId id = intake.make(RangeKind::kZero, bytes);
    dirty.adopt(id);
    return id;
  }
  RangeId queued(uint64_t offset) {
    const RangeId id = write(offset);
    dirty.queue(id);
    return id;
  }
  void store(RangeId id) {
    dirty.take(id, RangeState::kWriting);
    dirty.written(id);
  }
  void flush() {
    dirty.begin_flush();
    dirty.flush_succeeded();
    dirty.advance_epoch();
  }

  const Settings settings;
  VirtualLoop loop;
  RecordingStorage storage{loop, kGiB};
  const Geometry geometry{kGiB, kSectorBytes};
  const Tuning tuning{settings, storage.info(), geometry, false};
  const std::unique_ptr<Policy> policy = find_policy(settings.policy).make(settings, loop.now());
  Wakeup wakeup{loop, [] {}};
  Meters meters{loop};
  PagePool pool{tuning.pages, geometry.page_bytes(), false};
  DirtyQuota quota{tuning.dirty_page_limit, tuning.pages};
  Intake intake{loop, geometry, tuning, quota, wakeup};
  ZeroRanges zeroes{intake.ranges()};
  DiskQueue queue{loop, storage, intake.ranges(), tuning, meters};
  DirtySet dirty{loop, geometry, tuning, pool, intake, queue, zeroes, meters};
};

}  // namespace lull::test
