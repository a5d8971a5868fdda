#include "policies/makers.h"
#include "policies/papers/aging.h"

namespace lull {
namespace {

// Write-through: a write is acknowledged when the storage has it.
class WriteThrough final : public Policy {
 public:
  TimePoint run(TimePoint, Backlog&) override { return kNever; }
  bool write_through() const override { return true; }

  std::string activity(TimePoint, const Backlog& backlog) const override {
    return describe_activity(backlog, "every write waits for the storage");
  }
};

}  // namespace

std::unique_ptr<Policy> make_wt(const Settings&, TimePoint) {
  return std::make_unique<WriteThrough>();
}

}  // namespace lull
