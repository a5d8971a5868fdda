#include "daemon/ublk/ublk_control.h"

#include <fcntl.h>
#include <sys/ioctl.h>

#include <cstring>

#include "common/bytes.h"
#include "common/error.h"
#include "text/text.h"

namespace lull {
namespace {

constexpr uint32_t kGetFeatures = 0x13;
constexpr uint32_t kUpdateSize = 0x15;
constexpr uint64_t kUpdateSizeFeature = uint64_t{1} << 10;

void check_ublk(int result, const char* action) {
  if (result < 0) throw Error(std::string("ublk: cannot ") + action + ": " + errno_text(-result));
}

}  // namespace

uint32_t ublk_id(const std::string& device) {
  return to_unsigned(device.substr(device.find_last_not_of("0123456789") + 1)).value();
}

Ring::Ring(unsigned entries, unsigned flags) {
  check_ublk(io_uring_queue_init(entries, &ring_, flags), "set up io_uring");
}

void Ring::prepare_command(int fd, uint32_t opcode, const void* command, size_t bytes,
                           uint64_t user_data) {
  io_uring_sqe* sqe = io_uring_get_sqe(&ring_);
  io_uring_prep_rw(IORING_OP_URING_CMD, sqe, fd, nullptr, 0, 0);
  sqe->cmd_op = opcode;
  sqe->user_data = user_data;
  std::memcpy(reinterpret_cast<char*>(sqe) + offsetof(io_uring_sqe, addr3), command, bytes);
}

UblkControl::UblkControl()
    : fd_(open(kUblkControlDevice, O_RDWR | O_CLOEXEC)), ring_(4, IORING_SETUP_SQE128) {
  if (!fd_) throw_errno(std::string("cannot open ") + kUblkControlDevice);
  encoded_ = command(kGetFeatures, UINT32_MAX, &features_, sizeof(features_)) >= 0;
}

std::string UblkControl::obstacle() {
  try {
    const UblkControl probe;
    return {};
  } catch (const Error& error) {
    return error.what();
  }
}

int UblkControl::command(uint32_t number, uint32_t id, void* buffer, uint16_t bytes,
                         uint64_t data) {
  ublksrv_ctrl_cmd command{.dev_id = id,
                           .queue_id = UINT16_MAX,
                           .len = bytes,
                           .addr = reinterpret_cast<uintptr_t>(buffer)};
  command.data[0] = data;
  const bool reads = number == kGetFeatures || number == UBLK_CMD_GET_DEV_INFO;
  const uint32_t encoded =
      reads ? _IOR('u', number, ublksrv_ctrl_cmd) : _IOWR('u', number, ublksrv_ctrl_cmd);
  ring_.prepare_command(fd_.get(), encoded_ ? encoded : number, &command, sizeof(command), 0);
  check_ublk(io_uring_submit(ring_.get()), "send a command");
  io_uring_cqe* cqe = nullptr;
  while (io_uring_wait_cqe(ring_.get(), &cqe) != 0) {
  }
  const int result = cqe->res;
  io_uring_cqe_seen(ring_.get(), cqe);
  return result;
}

uint32_t UblkControl::io_opcode(uint32_t number) const {
  return encoded_ ? _IOWR('u', number, ublksrv_io_cmd) : number;
}

void UblkControl::add(ublksrv_ctrl_dev_info& info) {
  info.dev_id = UINT32_MAX;
  info.flags |= features_ & kUpdateSizeFeature;
  check_ublk(command(UBLK_CMD_ADD_DEV, info.dev_id, &info, sizeof(info)), "add a device");
}

void UblkControl::set_parameters(uint32_t id, ublk_params& parameters) {
  parameters.len = sizeof(parameters);
  check_ublk(command(UBLK_CMD_SET_PARAMS, id, &parameters, sizeof(parameters)),
             "set the queue limits");
}

void UblkControl::start(uint32_t id) {
  check_ublk(command(UBLK_CMD_START_DEV, id, nullptr, 0, getpid()), "start the device");
}

void UblkControl::resize(uint32_t id, uint64_t bytes) {
  if ((features_ & kUpdateSizeFeature) == 0)
    throw Error("ublk devices grow only from Linux 6.16 on");
  check_ublk(command(kUpdateSize, id, nullptr, 0, bytes / kSectorBytes), "resize the device");
}

std::optional<pid_t> UblkControl::server_of(uint32_t id) {
  ublksrv_ctrl_dev_info info{};
  if (command(UBLK_CMD_GET_DEV_INFO, id, &info, sizeof(info)) < 0) return std::nullopt;
  return info.ublksrv_pid;
}

}  // namespace lull
