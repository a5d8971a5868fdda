#pragma once

#include <cstdint>
#include <string>
#include <vector>

namespace lull::test {

// The circumstances of one life in the torture test. The same scenario gives the same life.
struct Scenario {
  std::vector<std::string> settings;
  // Now and then the policy is changed to one of these.
  std::vector<std::string> policies;
  uint32_t block_bytes = 512;
  uint64_t disk_bytes = 0;
  // Draws the requests, their timing and the passing faults.
  uint64_t seed = 0;

  bool fast_zero = true;
  bool can_discard = false;
  // Offsets of sectors that take no write until the life is over.
  std::vector<uint64_t> bad_sectors;
  bool bad_for_reads = false;
  // Dozens of clients at once, most of which write parts of blocks.
  bool crowd = false;
  // With a journal: its size in pages, and whether the engine is told that it is on the same disk.
  uint64_t log_pages = 64;
  bool shares_disk = false;
  // The cache grows and shrinks at random, and the disk grows to its size from a smaller one.
  bool resizes = false;

  // Consecutive numbers go through every policy, fetch mode and flush mode, with and without a
  // journal. The rest is drawn.
  static Scenario numbered(uint64_t number);

  uint32_t page_bytes() const;
  std::string describe() const;
};

}  // namespace lull::test
