#pragma once

#include <thread>

#include "cache/request_list.h"
#include "common/system/mapping.h"
#include "daemon/ublk/ublk_control.h"
#include "host/disk.h"

namespace lull {

// One queue of a ublk device, with a thread and a ring of its own. A hit is answered on that
// thread; the rest comes back to it from the loop's. The thread ends when the device is stopped.
class UblkQueue {
 public:
  UblkQueue(Disk& disk, const UblkControl& control, int device_fd,
            const ublksrv_ctrl_dev_info& info, uint16_t index);
  ~UblkQueue();

 private:
  struct Slot final : Request {
    void complete() override;

    UblkQueue* queue = nullptr;
    uint16_t tag = 0;
  };

  void serve();
  void begin(Slot& slot);
  void send(const Slot& slot, uint32_t opcode, int result);
  void answer(const Slot& slot);
  void await_completions();

  Disk& disk_;
  const int device_fd_;
  const uint16_t index_;
  const uint32_t fetch_opcode_;
  const uint32_t commit_opcode_;
  const Mapping buffers_;
  std::vector<Slot> slots_;
  Ring ring_;
  const size_t descriptor_bytes_;
  void* descriptors_ = nullptr;
  UniqueFd event_fd_;
  uint64_t event_count_ = 0;
  Inbox completed_;
  std::thread thread_;
};

}  // namespace lull
