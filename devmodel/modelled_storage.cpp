#include "devmodel/modelled_storage.h"

#include <algorithm>
#include <utility>

#include "common/log.h"
#include "common/recycler.h"
#include "devmodel/hdd/drive.h"

namespace lull {
namespace {

class ModelledStorage final : public Storage {
 public:
  ModelledStorage(EventLoop& loop, std::unique_ptr<Storage> storage, const Profile& profile)
      : loop_(loop),
        info_(storage->info()),
        drive_(profile, round_up(info_.size, kSectorBytes) / kSectorBytes),
        spun_up_(loop.now()),
        timer_(loop, [this] { on_modelled(); }),
        storage_(std::move(storage)) {
    info_.rotational = true;
    info_.parallelism = profile.queue_depth;
  }

  const StorageInfo& info() const override { return info_; }
  void start() override { storage_->start(); }
  std::string loss() const override { return storage_->loss(); }
  uint64_t late_requests() const override { return late_; }

  std::string trouble() const override {
    if (!storage_->trouble().empty() || lateness_ < kTooLate) return storage_->trouble();
    return fmt::format("the storage is too slow for the model: {} requests ended late", late_);
  }

  void submit(IoRequest& request) override {
    if (request.op == IoOp::kExtents) return storage_->submit(request);
    Job& job = jobs_.take(*this);
    static_cast<IoRequest&>(job) = request;
    job.original = &request;
    job.stored = job.modelled = false;
    // A client that answers a late completion would have answered a punctual one that much sooner.
    const TimePoint now = loop_.now();
    job.arrived = now - reported_at_ < 1ms ? now - timer_error_ : now;
    waiting_.push_back(&job);
    storage_->submit(job);
    if (serving_ == nullptr) serve_next();
  }

 private:
  static constexpr double kTooLate = 0.2;

  struct Job final : IoRequest {
    Job(ModelledStorage& storage, uint32_t index) : owner(storage), id(index) {}
    void complete() override {
      stored = true;
      if (modelled) owner.report(*this);
    }

    ModelledStorage& owner;
    const uint32_t id;
    IoRequest* original = nullptr;
    TimePoint arrived;
    TimePoint due;
    bool stored = false;
    bool modelled = false;
  };

  // Queued commands go by the shortest positioning time, but not past a flush, nor for ever.
  std::vector<Job*>::iterator choose() {
    auto best = waiting_.begin();
    if (info_.parallelism == 1 || loop_.now() - (*best)->arrived > 500ms) return best;
    const auto reach = [&](const Job* job) {
      return drive_.reach(free_at_, job->offset / kSectorBytes, job->op == IoOp::kWrite);
    };
    for (auto job = best; job != waiting_.end() && job - waiting_.begin() < info_.parallelism &&
                          (*job)->op != IoOp::kFlush;
         ++job) {
      if (reach(*job) < reach(*best)) best = job;
    }
    return best;
  }

  void serve_next() {
    const auto chosen = choose();
    Job& job = *(serving_ = *chosen);
    waiting_.erase(chosen);
    const double start = std::max(free_at_, to_ms(job.arrived - spun_up_));
    const uint64_t sector = job.offset / kSectorBytes;
    const uint64_t count = round_up(job.length, kSectorBytes) / kSectorBytes;
    if (job.op == IoOp::kRead) {
      free_at_ = drive_.read(start, sector, count);
    } else if (job.op == IoOp::kWrite) {
      free_at_ = drive_.write(start, sector, count);
    } else {
      free_at_ = job.op == IoOp::kFlush ? drive_.flush(start) : drive_.command(start);
    }
    timer_.arm(job.due = spun_up_ + from_seconds(free_at_ / 1000));
  }

  void on_modelled() {
    Job& job = *std::exchange(serving_, nullptr);
    job.modelled = true;
    if (!waiting_.empty()) serve_next();
    if (job.stored) {
      reported_at_ = loop_.now();
      timer_error_ = std::min<Duration>(reported_at_ - job.due, 2ms);
      report(job, true);
    }
  }

  void report(Job& job, bool in_time = false) {
    const bool late = !in_time && loop_.now() - job.due > 1ms;
    late_ += late;
    lateness_ += (late - lateness_) / 64;
    if (lateness_ >= kTooLate && loop_.now() >= next_warning_) {
      next_warning_ = loop_.now() + 5min;
      log::warn("{}", trouble());
    }
    IoRequest& original = *job.original;
    original.error = job.error;
    jobs_.give_back(job);
    original.complete();
  }

  EventLoop& loop_;
  StorageInfo info_;
  Drive drive_;
  const TimePoint spun_up_;
  Recycler<Job> jobs_;
  std::vector<Job*> waiting_;
  Job* serving_ = nullptr;
  double free_at_ = 0;
  TimePoint reported_at_;
  Duration timer_error_{};
  uint64_t late_ = 0;
  double lateness_ = 0;  // The recent share of late requests.
  TimePoint next_warning_;
  Timer timer_;
  std::unique_ptr<Storage> storage_;  // Last, so that it lets go of the jobs first.
};

}  // namespace

std::optional<Profile> find_model(const std::string& model) {
  if (model == "none") return std::nullopt;
  return load_profile(model);
}

std::unique_ptr<Storage> with_model(EventLoop& loop, std::unique_ptr<Storage> storage,
                                    const std::optional<Profile>& profile) {
  if (!profile) return storage;
  return std::make_unique<ModelledStorage>(loop, std::move(storage), *profile);
}

}  // namespace lull
