#include "lab/report/verdict.h"

#include <gmock/gmock.h>

#include "common/bytes.h"

namespace lull::test {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;

RunResult result(const char* policy, double read_ms, double write_ms, double age_s = 29,
                 uint64_t mib_s = 10) {
  RunResult run{.policy = policy, .elapsed_s = 1};
  run.stats.max_age_s = 30;
  run.stats.read.count = read_ms > 0 ? 100 : 0;
  run.stats.write.count = 100;
  run.stats.read.p99_ms = read_ms;
  run.stats.write.p99_ms = write_ms;
  run.stats.cache.max_age_seen_s = age_s;
  run.stats.clients.written_bytes = mib_s * kMiB;
  return run;
}

Verdict verdict_of(const std::vector<RunResult>& runs) {
  return Verdict::of(group_trials(runs));
}

TEST(Verdict, ASmallLeadIsATie) {
  const Verdict verdict =
      verdict_of({result("a", 43.8, 0), result("b", 40.6, 0), result("c", 90, 0)});
  EXPECT_THAT(verdict.best, ElementsAre("b", "a"));
  EXPECT_THAT(verdict.headline, HasSubstr("b and a tie"));
  EXPECT_THAT(verdict.costs, ElementsAre());
}

TEST(Verdict, ALeadWithinTheConfidenceIntervalsIsATie) {
  EXPECT_THAT(
      verdict_of({result("a", 30, 0), result("a", 50, 0), result("b", 45, 0), result("b", 55, 0)})
          .best,
      ElementsAre("a", "b"));
  EXPECT_THAT(verdict_of({result("a", 40, 0), result("a", 40.1, 0), result("b", 50, 0),
                          result("b", 50.1, 0)})
                  .best,
              ElementsAre("a"));
}

TEST(Verdict, FastReadsDoNotWinAtAnyPrice) {
  const RunResult fair = result("fair", 60, 0);
  RunResult slow_flushes = result("x", 40, 0);
  slow_flushes.stats.flush.p99_ms = 900;
  for (const RunResult& rival :
       {result("x", 40, 900), slow_flushes, result("x", 40, 0, 200), result("x", 40, 0, 29, 2)}) {
    const Verdict verdict = verdict_of({rival, fair});
    EXPECT_THAT(verdict.best, ElementsAre("fair"));
    EXPECT_THAT(verdict.costs,
                ElementsAre("the readers' p99 is 60.0 ms under fair, against 40.0 ms under x"));
  }
}

TEST(Verdict, AnAgeWithinMaxAgeIsNamedButNotHeldAgainstTheWinner) {
  const Verdict verdict = verdict_of({result("wt", 80, 10, 0.5), result("lazy", 40, 0)});
  EXPECT_THAT(verdict.best, ElementsAre("lazy"));
  EXPECT_THAT(verdict.costs, ElementsAre(HasSubstr("29.0 s under lazy, against 0.5 s under wt")));
}

TEST(Verdict, APolicyThatIsWorseInOneThingAndBetterInNoneDoesNotTie) {
  EXPECT_THAT(
      verdict_of({result("a", 80, 0, 29, 7), result("b", 80, 0), result("c", 40, 900)}).best,
      ElementsAre("b"));
}

TEST(Verdict, ALoadWithoutReadsIsJudgedByItsWriters) {
  EXPECT_THAT(verdict_of({result("a", 0, 50), result("b", 0, 5)}).best, ElementsAre("b"));
}

TEST(Verdict, ALoadWithoutRequestsHasNoWinner) {
  const Verdict verdict = verdict_of({RunResult{.policy = "a"}, RunResult{.policy = "b"}});
  EXPECT_THAT(verdict.best, ElementsAre());
  EXPECT_THAT(verdict.headline, HasSubstr("no request"));
}

}  // namespace
}  // namespace lull::test
