#pragma once

#include <vector>

#include "common/loop/event_loop.h"
#include "devmodel/device_model.h"

namespace lull {

// Runs a DeviceModel on a loop's clock: it queues commands, gives them to the model as its servers
// come free, and says when each ends. For the loop's thread alone.
class ModelQueue {
 public:
  // Its owner keeps it alive until on_modelled(), or until it has called abandon().
  struct Job {
    DeviceCommand command;
    const void* owner = nullptr;
    TimePoint arrived;  // Set by the queue, as is `due`.
    TimePoint due;

    // The device has finished the command. Never called from inside submit().
    virtual void on_modelled() = 0;

   protected:
    ~Job() = default;
  };

  ModelQueue(EventLoop& loop, std::unique_ptr<DeviceModel> model);

  const DeviceModel::Traits& traits() const { return traits_; }

  void submit(Job& job);
  // Forgets the jobs of `owner`. One that the device has begun still takes its time.
  void abandon(const void* owner);
  // A client is told now that `job` has ended, and waited for nothing but the model. Whatever it
  // sends in answer counts as that much earlier as the timer was late.
  void excuse_timer(const Job& job);

 private:
  struct Server {
    Job* job = nullptr;      // Null if idle, or if the job was abandoned.
    TimePoint due = kNever;  // kNever if idle.
    double free_at_ms = 0;
  };

  std::vector<Job*>::iterator choose(const Server& server);
  void serve_next(Server& server);
  Server& first_due();
  void on_timer();

  EventLoop& loop_;
  const std::unique_ptr<DeviceModel> model_;
  const DeviceModel::Traits traits_;
  const TimePoint switched_on_;
  std::vector<Job*> waiting_;
  std::vector<Server> servers_;
  TimePoint reported_at_;
  Duration timer_error_{};
  Timer timer_;
};

}  // namespace lull
