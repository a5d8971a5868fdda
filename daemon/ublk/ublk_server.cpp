#include "daemon/ublk/ublk_server.h"

#include <fcntl.h>
#include <fmt/core.h>

#include <bit>
#include <list>

#include "common/error.h"
#include "common/system/files.h"
#include "daemon/device/device_server.h"
#include "daemon/ublk/ublk_queue.h"

namespace lull {
namespace {

ublk_params queue_limits(const StorageInfo& disk, uint32_t largest_request) {
  ublk_params limits{.types = UBLK_PARAM_TYPE_BASIC | UBLK_PARAM_TYPE_DISCARD};
  limits.basic.attrs = UBLK_ATTR_VOLATILE_CACHE | UBLK_ATTR_FUA |
                       (disk.rotational ? UBLK_ATTR_ROTATIONAL : 0) |
                       (disk.read_only ? UBLK_ATTR_READ_ONLY : 0);
  limits.basic.logical_bs_shift = std::countr_zero(disk.sector_size);
  limits.basic.physical_bs_shift = limits.basic.io_min_shift = limits.basic.io_opt_shift = 12;
  limits.basic.max_sectors = largest_request / kSectorBytes;
  limits.basic.dev_sectors = round_down(disk.size, disk.sector_size) / kSectorBytes;
  limits.discard.discard_granularity = 4096;
  limits.discard.max_discard_sectors = limits.discard.max_write_zeroes_sectors =
      kGiB / kSectorBytes;
  limits.discard.max_discard_segments = 1;
  return limits;
}

// A slowed write keeps its place in a queue, and reads must still find one. Linux lets write-back
// have 3/4 of the places. But a single queue gets an I/O scheduler, and then it is 3/4 of the
// scheduler's places, which are twice as many, up to 256. So that queue has 256, in the same
// memory.
ublksrv_ctrl_dev_info queue_sizes(bool plays_a_device) {
  const uint32_t largest = largest_device_request(plays_a_device);
  if (std::thread::hardware_concurrency() > 1)
    return {.nr_hw_queues = 2, .queue_depth = 64, .max_io_buf_bytes = largest};
  if (plays_a_device) return {.nr_hw_queues = 1, .queue_depth = 64, .max_io_buf_bytes = largest};
  return {.nr_hw_queues = 1, .queue_depth = 256, .max_io_buf_bytes = largest / 2};
}

// Until a signal to stop. Since the device has no recovery mode, the kernel fails its requests if
// this process dies.
void serve_ublk_device(Disk& disk, UblkControl& control, const ublksrv_ctrl_dev_info& info,
                       const std::string& device_file, const sigset_t& stop_signals) {
  ublk_params limits = queue_limits(disk.info(), info.max_io_buf_bytes);
  control.set_parameters(info.dev_id, limits);
  const std::string path = fmt::format("/dev/ublkc{}", info.dev_id);
  const UniqueFd device(open(path.c_str(), O_RDWR | O_CLOEXEC));
  if (!device) throw_errno("cannot open " + path);

  std::list<UblkQueue> queues;
  const auto stop_device = [&](UblkControl* driver) { driver->stop(info.dev_id); };
  const std::unique_ptr<UblkControl, decltype(stop_device)> stopper(&control, stop_device);
  for (uint16_t index = 0; index < info.nr_hw_queues; ++index)
    queues.emplace_back(disk, control, device.get(), info, index);
  control.start(info.dev_id);
  write_file(device_file, fmt::format("/dev/ublkb{}\n", info.dev_id));
  int signal = 0;
  sigwait(&stop_signals, &signal);
  disk.hurry();
}

}  // namespace

int run_ublk_server(const Settings& settings, const std::string& device_file) {
  UblkControl control;
  ublksrv_ctrl_dev_info info = queue_sizes(plays_a_device(settings));
  // After the drain, since a removal waits until nobody has the device open.
  const auto remove_device = [&](UblkControl* driver) { driver->remove(info.dev_id); };
  std::unique_ptr<UblkControl, decltype(remove_device)> remover(nullptr, remove_device);
  return run_device_server(settings, [&](Disk& disk, const sigset_t& stop_signals) {
    control.add(info);
    remover.reset(&control);
    serve_ublk_device(disk, control, info, device_file, stop_signals);
  });
}

}  // namespace lull
