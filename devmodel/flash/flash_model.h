#pragma once

#include "devmodel/device_model.h"

namespace lull {

// A USB stick or memory card. docs/drive-model.md defines these, under their keys.
struct FlashFigures {
  double read_ms = 0;
  double read_mb_per_s = 0;
  double write_ms = 0;
  double write_mb_per_s = 0;
  double flush_ms = 0;
  double erase_block_sectors = 0;
  double open_blocks = 0;
  double merge_ms = 0;
  double stall_ms = 0;
  double merges_per_stall = 0;
};

DeviceDescription describe_flash(const ProfileHead& head, const FlashFigures& figures);
std::vector<std::string> flash_keys();
// These throw UsageError.
FlashFigures read_flash_figures(const TomlTable& table);
DeviceDescription read_flash(const TomlTable& table);

}  // namespace lull
