#pragma once

#include "tests/support/torture/scenario.h"

namespace lull::test {

// How many lives have ended in a crash, and how many have gone the journal's less usual ways.
struct Coverage {
  uint64_t crashes = 0;
  uint64_t bypassed = 0;
  uint64_t spilled = 0;
  uint64_t wrapped = 0;
  uint64_t cut_in_recovery = 0;
  uint64_t changed_over = 0;           // Changes to or from policy=none.
  uint64_t shrunk = 0;                 // Caches.
  uint64_t grown = 0;                  // Disks.
  uint64_t foreign_after_crashes = 0;  // Foreign writes after two or more in a row.
  // Damaged journals with which a start needs a person, and with which it does not.
  uint64_t damage_refused = 0;
  uint64_t damage_borne = 0;
};

// One life of a small disk on the virtual clock: the real engine over FaultyStorage, with random
// concurrent requests, each read compared with a plain byte array. With `crash` it ends in a power
// cut and a recovery, and otherwise in a drain. With a journal, a new life may begin on what the
// cut has left, and recover in the background. Before that, copies meet what aftermath.h has.
// Throws Error if a promise is broken.
void torture(const Scenario& scenario, bool crash, Coverage& coverage);

}  // namespace lull::test
