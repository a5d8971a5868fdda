#include "daemon/device/block_device.h"

#include <fcntl.h>

#include <filesystem>
#include <thread>

#include "common/bytes.h"
#include "common/error.h"
#include "common/log.h"
#include "common/system/files.h"
#include "daemon/process.h"
#include "text/text.h"

namespace lull {

bool has_driver(const char* module, const char* sign) {
  try {
    if (!std::filesystem::exists(sign)) run_program({"modprobe", module});
  } catch (const Error& error) {
    log::debug("{}", error.what());
  }
  return std::filesystem::exists(sign);
}

std::string sysfs_folder(const std::string& device) {
  return "/sys/block/" + std::filesystem::path(device).filename().string();
}

uint64_t device_bytes(const std::string& device) {
  const std::string sectors = read_small_file(sysfs_folder(device) + "/size");
  return to_unsigned(trim(sectors)).value_or(0) * kSectorBytes;
}

void await_device(const std::string& device) {
  for (int tries = 0; !std::filesystem::exists(device) || device_bytes(device) == 0; ++tries) {
    if (tries == 1000) throw Error(device + " did not appear, or is smaller than a sector");
    std::this_thread::sleep_for(10ms);
  }
}

UniqueFd open_device(const std::string& device) {
  return UniqueFd(open(device.c_str(), O_RDONLY | O_CLOEXEC));
}

}  // namespace lull
