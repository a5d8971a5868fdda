#include "devmodel/hdd/hdd_model.h"

#include "devmodel/hdd/drive.h"

namespace lull {
namespace {

class HddModel final : public DeviceModel {
 public:
  HddModel(const Profile& profile, uint64_t sectors)
      : queue_depth_(profile.queue_depth), drive_(profile, sectors) {}

  Traits traits() const override { return {.rotational = true, .queue_depth = queue_depth_}; }

  double serve(double start_ms, const DeviceCommand& command) override {
    switch (command.op) {
      case IoOp::kRead:
        return drive_.read(start_ms, command.sector, command.sectors);
      case IoOp::kWrite:
        return drive_.write(start_ms, command.sector, command.sectors);
      case IoOp::kFlush:
        return drive_.flush(start_ms);
      default:
        return drive_.command(start_ms);
    }
  }

  double ready_at(double start_ms, const DeviceCommand& command) const override {
    return drive_.reach(start_ms, command.sector, command.op == IoOp::kWrite);
  }

 private:
  const uint32_t queue_depth_;
  Drive drive_;
};

}  // namespace

ModelMaker hdd_model(const Profile& profile) {
  return [profile](uint64_t sectors) { return std::make_unique<HddModel>(profile, sectors); };
}

ModelMaker read_hdd_model(const TomlTable& table) {
  return hdd_model(read_profile(table));
}

}  // namespace lull
