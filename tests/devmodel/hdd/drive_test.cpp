#include "devmodel/hdd/drive.h"

#include <gtest/gtest.h>

namespace lull::test {
namespace {

// A turn takes 10 ms, a sector 0.1 ms and any seek 2 ms.
Profile plain_drive() {
  return {.rpm = 6000,
          .sectors = 1'000'000,
          .heads = 2,
          .zones = {{.sectors_per_track = 100}},
          .seek_cylinders = {1},
          .seek_ms = {2},
          .head_switch_ms = 1};
}

Drive drive_of(const Profile& profile) {
  return {profile, profile.sectors};
}

TEST(Drive, TheOrderOfTheSameWritesDecidesTheirTime) {
  const auto time_for = [](std::initializer_list<uint64_t> sectors) {
    Drive drive = drive_of(plain_drive());
    double now = 0;
    for (const uint64_t sector : sectors) now = drive.write(now, sector, 1);
    return now;
  };
  EXPECT_NEAR(time_for({10, 20, 30}), 3.1, 1e-3);
  EXPECT_NEAR(time_for({30, 20, 10}), 21.1, 1e-3);
}

TEST(Drive, ASeekThatEndsJustAfterItsSectorCostsATurn) {
  EXPECT_NEAR(drive_of(plain_drive()).read(0, 1021, 1), 2.2, 1e-3);
  EXPECT_NEAR(drive_of(plain_drive()).read(0, 1019, 1), 12.0, 1e-3);
}

TEST(Drive, SkewsAddToALongTransfer) {
  Profile profile = plain_drive();
  profile.zones[0].track_skew = 0.1;
  profile.zones[0].cylinder_skew = 0.25;
  EXPECT_NEAR(drive_of(profile).read(0, 0, 300), 30 + 1 + 2.5, 1e-3);
}

TEST(Drive, ReadAheadServesTheNextReadUpToItsLimit) {
  for (const bool ends_with_track : {false, true}) {
    Profile profile = plain_drive();
    profile.segments = 1;
    profile.read_ahead_sectors = 200;
    profile.read_ahead_ends_with_track = ends_with_track;
    Drive drive = drive_of(profile);
    drive.read(0, 0, 10);
    EXPECT_EQ(drive.read(100, 10, 80), 100);
    EXPECT_EQ(drive.read(200, 120, 10) == 200, !ends_with_track);
  }
}

TEST(Drive, AWriteCacheAnswersAtOnceAndAFlushWaitsForIt) {
  Profile profile = plain_drive();
  profile.write_cache_sectors = 64;
  Drive drive = drive_of(profile);
  EXPECT_EQ(drive.write(0, 1050, 8), 0);
  EXPECT_NEAR(drive.flush(0), 5.8, 1e-3);
}

TEST(Drive, ASmallerDiskKeepsTheTimeOfAFullStroke) {
  Profile profile = plain_drive();
  profile.seek_cylinders = {1, 5000};
  profile.seek_ms = {2, 18};
  for (const uint64_t sectors : {1'000'000, 100'000}) {
    EXPECT_NEAR(Drive(profile, sectors).reach(0, sectors - 19, false), 18.1, 1e-3) << sectors;
  }
}

}  // namespace
}  // namespace lull::test
