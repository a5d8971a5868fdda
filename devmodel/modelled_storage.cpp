#include "devmodel/modelled_storage.h"

#include <utility>

#include "common/log.h"
#include "common/recycler.h"
#include "devmodel/model_queue.h"

namespace lull {
namespace {

uint64_t sectors_for(uint64_t bytes) {
  return round_up(bytes, kSectorBytes) / kSectorBytes;
}

// Sends each request both to the real storage and to the device's queue, and waits for both.
class ModelledStorage final : public Storage {
 public:
  ModelledStorage(EventLoop& loop, std::unique_ptr<Storage> storage,
                  std::shared_ptr<ModelQueue> queue, uint64_t first_sector)
      : loop_(loop),
        info_(storage->info()),
        queue_(std::move(queue)),
        first_sector_(first_sector),
        sectors_(sectors_for(info_.size)),
        storage_(std::move(storage)) {
    info_.rotational = queue_->traits().rotational;
    info_.can_discard &= queue_->traits().can_discard;
    info_.fast_zero &= queue_->traits().can_discard;
    info_.parallelism = queue_->traits().queue_depth;
  }
  ~ModelledStorage() override { queue_->abandon(this); }

  const StorageInfo& info() const override { return info_; }
  void start() override { storage_->start(); }
  void grow(std::optional<uint64_t> bytes, const OnLoop& on_loop) override {
    storage_->grow(bytes, on_loop);
    on_loop([&] { info_.size = storage_->info().size; });
  }
  std::string loss() const override { return storage_->loss(); }
  uint64_t late_requests() const override { return late_requests_; }

  std::string trouble() const override {
    if (!storage_->trouble().empty() || late_fraction_ < kTroubleFromLateFraction)
      return storage_->trouble();
    return fmt::format("the storage is too slow for the model: {} requests ended late",
                       late_requests_);
  }

  void submit(IoRequest& request) override {
    if (request.op == IoOp::kExtents) return storage_->submit(request);
    Job& job = jobs_.take(*this);
    static_cast<IoRequest&>(job) = request;
    // The model keeps its size, so what the storage has grown by is timed as if it lay at the
    // start.
    const uint64_t sectors = std::min(sectors_for(request.length), sectors_);
    const uint64_t sector = std::min(request.offset / kSectorBytes % sectors_, sectors_ - sectors);
    job.command = {request.op, first_sector_ + sector, sectors};
    job.original = &request;
    job.stored = job.modelled = false;
    storage_->submit(job);
    queue_->submit(job);
  }

 private:
  static constexpr Duration kLateFrom = 1ms;
  static constexpr double kLatenessMemoryRequests = 64;
  static constexpr double kTroubleFromLateFraction = 0.2;
  static constexpr Duration kBetweenWarnings = 5min;

  struct Job final : IoRequest, ModelQueue::Job {
    Job(ModelledStorage& parent, uint32_t index) : storage(parent), id(index) { owner = &parent; }
    void complete() override {
      stored = true;
      if (modelled) storage.report(*this, storage.loop_.now() - due > kLateFrom);
    }
    void on_modelled() override {
      modelled = true;
      if (!stored) return;
      storage.queue_->excuse_timer(*this);
      storage.report(*this, false);
    }

    ModelledStorage& storage;
    const uint32_t id;
    IoRequest* original = nullptr;
    bool stored = false;
    bool modelled = false;
  };

  void report(Job& job, bool late) {
    late_requests_ += late;
    late_fraction_ += (late - late_fraction_) / kLatenessMemoryRequests;
    if (late_fraction_ >= kTroubleFromLateFraction && loop_.now() >= next_warning_) {
      next_warning_ = loop_.now() + kBetweenWarnings;
      log::warn("{}", trouble());
    }
    IoRequest& original = *job.original;
    original.error = job.error;
    jobs_.give_back(job);
    original.complete();
  }

  EventLoop& loop_;
  StorageInfo info_;
  const std::shared_ptr<ModelQueue> queue_;
  const uint64_t first_sector_;  // Where the storage lies on the device.
  const uint64_t sectors_;
  Recycler<Job> jobs_;
  uint64_t late_requests_ = 0;
  double late_fraction_ = 0;  // Of the recent requests.
  TimePoint next_warning_;
  std::unique_ptr<Storage> storage_;  // Last, so that it lets go of the jobs first.
};

}  // namespace

std::unique_ptr<Storage> with_model(EventLoop& loop, std::unique_ptr<Storage> storage,
                                    const ModelMaker& model) {
  if (!model) return storage;
  auto queue = std::make_shared<ModelQueue>(loop, model(sectors_for(storage->info().size)));
  return std::make_unique<ModelledStorage>(loop, std::move(storage), std::move(queue), 0);
}

StoragePair with_shared_model(EventLoop& loop, StoragePair storages, const ModelMaker& model) {
  if (!model) return storages;
  const uint64_t boundary = sectors_for(storages.first->info().size);
  const auto queue = std::make_shared<ModelQueue>(
      loop, model(boundary + sectors_for(storages.second->info().size)));
  return {std::make_unique<ModelledStorage>(loop, std::move(storages.first), queue, 0),
          std::make_unique<ModelledStorage>(loop, std::move(storages.second), queue, boundary)};
}

}  // namespace lull
