#include "devmodel/flash/flash_model.h"

#include <array>
#include <list>

namespace lull {
namespace {

// Flash is written in pages, however little of one a request changes.
constexpr uint64_t kFlashPageSectors = 8;

constexpr auto kFlashKeys = std::to_array<NumberKey<FlashFigures>>({
    {"read-ms", &FlashFigures::read_ms, 0, kLongestStepMs},
    {"read-mb-per-s", &FlashFigures::read_mb_per_s, 0.01, 1e6},
    {"write-ms", &FlashFigures::write_ms, 0, kLongestStepMs},
    {"write-mb-per-s", &FlashFigures::write_mb_per_s, 0.01, 1e6},
    {"flush-ms", &FlashFigures::flush_ms, 0, kLongestStepMs, 0},
    {"erase-block-sectors",
     &FlashFigures::erase_block_sectors,
     kFlashPageSectors,
     1 << 18,
     {},
     true},
    {"open-blocks", &FlashFigures::open_blocks, 1, 256, {}, true},
    {"merge-ms", &FlashFigures::merge_ms, 0, kLongestStepMs},
    {"stall-ms", &FlashFigures::stall_ms, 0, kLongestStepMs, 0},
    {"merges-per-stall", &FlashFigures::merges_per_stall, 0, 1e9, 0},
});

// A write goes into a spare erase block that stands in for the one it belongs to, which is then
// *open*. Closing it copies over whatever was not written anew. Such copying uses up the erased
// blocks, and now and then the stick stalls to make more.
class FlashModel final : public DeviceModel {
 public:
  explicit FlashModel(const FlashFigures& figures)
      : figures_(figures),
        block_pages_(static_cast<uint64_t>(figures.erase_block_sectors) / kFlashPageSectors) {}

  Traits traits() const override { return {.can_discard = false}; }

  double serve(double start_ms, const DeviceCommand& command) override {
    if (command.op == IoOp::kFlush) return start_ms + figures_.flush_ms;
    if (command.op == IoOp::kRead)
      return start_ms + figures_.read_ms + transfer_ms(command.sectors, figures_.read_mb_per_s);
    double ms = figures_.write_ms + transfer_ms(command.sectors, figures_.write_mb_per_s);
    const uint64_t end = command.sector + command.sectors;
    for (uint64_t page = command.sector / kFlashPageSectors; page * kFlashPageSectors < end; ++page)
      ms += write_page(page);
    return start_ms + ms;
  }

 private:
  struct OpenBlock {
    uint64_t number;
    std::vector<bool> written;
    uint64_t pages_written = 0;
    uint64_t pages_used = 0;  // Rewrites too.
  };

  // Returns the time spent on closing blocks.
  double write_page(uint64_t page) {
    double ms = 0;
    const auto found = std::ranges::find(open_, page / block_pages_, &OpenBlock::number);
    if (found != open_.end()) {
      open_.splice(open_.begin(), open_, found);
    } else {
      if (static_cast<double>(open_.size()) >= figures_.open_blocks) ms = close(--open_.end());
      open_.push_front({page / block_pages_, std::vector<bool>(block_pages_)});
    }
    OpenBlock& block = open_.front();
    block.pages_written += !block.written[page % block_pages_];
    block.written[page % block_pages_] = true;
    return ++block.pages_used == block_pages_ ? ms + close(open_.begin()) : ms;
  }

  double close(std::list<OpenBlock>::iterator block) {
    const auto copied = static_cast<double>(block_pages_ - block->pages_written);
    open_.erase(block);
    const double merges = copied / static_cast<double>(block_pages_);
    return figures_.merge_ms * merges + stall_after(merges);
  }

  double stall_after(double merges) {
    merges_since_stall_ += merges;
    if (figures_.merges_per_stall == 0 || merges_since_stall_ < figures_.merges_per_stall) return 0;
    merges_since_stall_ -= figures_.merges_per_stall;
    return figures_.stall_ms;
  }

  const FlashFigures figures_;
  const uint64_t block_pages_;
  std::list<OpenBlock> open_;  // The most recently written first.
  double merges_since_stall_ = 0;
};

}  // namespace

DeviceDescription describe_flash(const ProfileHead& head, const FlashFigures& figures) {
  return {"flash", head, numbers_toml<FlashFigures>(figures, kFlashKeys),
          [figures](uint64_t) { return std::make_unique<FlashModel>(figures); }};
}

std::vector<std::string> flash_keys() {
  return names_of<FlashFigures>(kFlashKeys);
}

FlashFigures read_flash_figures(const TomlTable& table) {
  const auto figures = read_numbers<FlashFigures>(table, kFlashKeys);
  if (static_cast<uint64_t>(figures.erase_block_sectors) % kFlashPageSectors != 0)
    table.fail("erase-block-sectors", "it must be a multiple of 8, which is one page");
  if (figures.stall_ms > 0 && figures.merges_per_stall < 1)
    table.fail("stall-ms", "it needs a merges-per-stall of 1 or more");
  return figures;
}

DeviceDescription read_flash(const TomlTable& table) {
  return describe_flash(read_head(table), read_flash_figures(table));
}

}  // namespace lull
