#pragma once

#include <liburing.h>
#include <linux/ublk_cmd.h>

#include <optional>
#include <string>

#include "common/system/unique_fd.h"

namespace lull {

inline constexpr const char* kUblkControlDevice = "/dev/ublk-control";

// Of "/dev/ublkbN".
uint32_t ublk_id(const std::string& device);

// An io_uring instance. Throws Error.
class Ring {
 public:
  Ring(unsigned entries, unsigned flags);
  ~Ring() { io_uring_queue_exit(&ring_); }
  Ring(const Ring&) = delete;
  Ring& operator=(const Ring&) = delete;

  io_uring* get() { return &ring_; }
  // Prepares a driver's command, with its structure inside the entry.
  void prepare_command(int fd, uint32_t opcode, const void* command, size_t bytes,
                       uint64_t user_data);

 private:
  io_uring ring_{};
};

// The ublk driver's control commands, each of which waits for its answer. Throws Error.
class UblkControl {
 public:
  UblkControl();

  // Why the driver cannot be used, or nothing.
  static std::string obstacle();

  // Fills in the device's id.
  void add(ublksrv_ctrl_dev_info& info);
  void set_parameters(uint32_t id, ublk_params& parameters);
  // Returns once every queue has fetched its requests, and the device is there.
  void start(uint32_t id);
  void resize(uint32_t id, uint64_t bytes);
  // These accept a device that has already gone. Removal waits until its server has closed it.
  void stop(uint32_t id) { command(UBLK_CMD_STOP_DEV, id); }
  void remove(uint32_t id) { command(UBLK_CMD_DEL_DEV, id); }
  std::optional<pid_t> server_of(uint32_t id);

  // The opcode of an I/O command in the form that this kernel takes.
  uint32_t io_opcode(uint32_t number) const;

 private:
  int command(uint32_t number, uint32_t id, void* buffer = nullptr, uint16_t bytes = 0,
              uint64_t data = 0);

  UniqueFd fd_;
  Ring ring_;
  // Since Linux 6.4 the opcodes are encoded like ioctls, and the plain ones may be refused.
  bool encoded_ = true;
  uint64_t features_ = 0;
};

}  // namespace lull
