#include "cache/memory/patch_store.h"

#include <array>
#include <bitset>
#include <new>

namespace lull {
namespace {

constexpr uint32_t kCellBytes = 128;
using CellMask = std::bitset<kCellBytes>;

CellMask cell_mask(uint32_t from, uint32_t to) {
  return ~CellMask() >> (kCellBytes - (to - from)) << from;
}

}  // namespace

struct PatchStore::Cell {
  Cell* next;
  uint32_t number;  // Within its block.
  CellMask written;
  std::array<std::byte, kCellBytes> data;
};

PatchStore::PatchStore(const Geometry& geometry, uint64_t limit_bytes, PagePool& pool,
                       DirtyQuota& quota, bool payload)
    : geometry_(geometry),
      frame_limit_(limit_bytes / geometry.page_bytes()),
      pool_(pool),
      quota_(quota),
      payload_(payload) {}

template <typename Visit>
void PatchStore::for_each_cell(ByteRange piece, Visit visit) const {
  const uint32_t start = piece.offset % geometry_.block_bytes();
  const uint32_t end = start + piece.length;
  for (uint32_t base = round_down(start, kCellBytes); base < end; base += kCellBytes) {
    visit(base / kCellBytes, std::max(start, base) - base, std::min(end - base, kCellBytes));
  }
}

PatchStore::Patch* PatchStore::find(uint64_t block) {
  const auto place = patches_.find(block);
  return place == patches_.end() ? nullptr : &place->second;
}

std::optional<uint64_t> PatchStore::first_in(ByteRange bytes) const {
  const auto place = patches_.lower_bound(bytes.offset);
  if (place == patches_.end() || place->first >= bytes.end()) return std::nullopt;
  return place->first;
}

bool PatchStore::reserve(ByteRange piece) {
  const Patch* patch = find(geometry_.block_at(piece.offset).offset);
  const Cell* cell = patch != nullptr ? patch->cells : nullptr;
  uint64_t needed = 0;
  for_each_cell(piece, [&](uint32_t number, uint32_t, uint32_t) {
    while (cell != nullptr && cell->number < number) cell = cell->next;
    needed += cell == nullptr || cell->number != number;
  });
  while (free_cells_ < needed) {
    if (frames_.size() >= frame_limit_ || !quota_.claim()) return false;
    const LockedPage frame = pool_.take_frame();
    if (!frame) {
      quota_.release(1);
      return false;
    }
    frames_.push_back(frame.id());
    for (size_t i = 0; i < geometry_.page_bytes() / sizeof(Cell); ++i, ++free_cells_) {
      free_ = new (pool_.data(frame.id()) + i * sizeof(Cell)) Cell{free_};
    }
  }
  return true;
}

PatchStore::Patch& PatchStore::insert(uint64_t block, RangeId range) {
  ++untried_;
  return patches_[block] = {.range = range};
}

void PatchStore::write(Patch& patch, ByteRange piece, const std::byte* source) {
  Cell** link = &patch.cells;
  for_each_cell(piece, [&](uint32_t number, uint32_t from, uint32_t to) {
    while (*link != nullptr && (*link)->number < number) link = &(*link)->next;
    if (*link == nullptr || (*link)->number != number) {
      Cell* const made = std::exchange(free_, free_->next);
      made->next = std::exchange(*link, made);
      made->number = number;
      made->written.reset();
      --free_cells_;
      ++used_cells_;
    }
    Cell& cell = **link;
    patch.covered += (cell_mask(from, to) & ~cell.written).count();
    cell.written |= cell_mask(from, to);
    std::copy_n(source, to - from, &cell.data[from]);
    source += to - from;
  });
}

void PatchStore::erase(uint64_t block) {
  const auto place = patches_.find(block);
  mark_fetch_tried(place->second);
  for (Cell* cell = place->second.cells; cell != nullptr; --used_cells_, ++free_cells_) {
    Cell* const next = std::exchange(cell->next, free_);
    free_ = std::exchange(cell, next);
  }
  patches_.erase(place);
}

void PatchStore::shrink() {
  if (!patches_.empty() || frames_.empty()) return;
  for (const PageId frame : frames_) pool_.settle(pool_.lock(frame));
  quota_.release(frames_.size());
  frames_.clear();
  free_ = nullptr;
  free_cells_ = 0;
}

bool PatchStore::covers(const Patch& patch, ByteRange piece) const {
  const Cell* cell = patch.cells;
  bool covered = true;
  for_each_cell(piece, [&](uint32_t number, uint32_t from, uint32_t to) {
    while (cell != nullptr && cell->number < number) cell = cell->next;
    covered &=
        cell != nullptr && cell->number == number && (cell_mask(from, to) & ~cell->written).none();
  });
  return covered;
}

std::vector<ByteRange> PatchStore::runs(const Patch& patch, uint64_t block) const {
  std::vector<ByteRange> found;
  for (const Cell* cell = patch.cells; cell != nullptr; cell = cell->next) {
    for (uint32_t i = 0; i < kCellBytes; ++i) {
      if (!cell->written[i]) continue;
      const uint64_t at = block + cell->number * kCellBytes + i;
      if (found.empty() || found.back().end() != at) found.push_back({at, 0});
      ++found.back().length;
    }
  }
  return found;
}

void PatchStore::apply(const Patch& patch, ByteRange piece, std::byte* target) const {
  if (!payload_) return;
  const Cell* cell = patch.cells;
  for_each_cell(piece, [&](uint32_t number, uint32_t from, uint32_t to) {
    while (cell != nullptr && cell->number < number) cell = cell->next;
    for (uint32_t i = from; i < to && cell != nullptr && cell->number == number; ++i) {
      if (cell->written[i]) target[i - from] = cell->data[i];
    }
    target += to - from;
  });
}

void PatchStore::mark_fetch_tried(Patch& patch) {
  if (!std::exchange(patch.fetch_tried, true)) --untried_;
}

std::optional<uint64_t> PatchStore::next_untried() {
  if (untried_ == 0) return std::nullopt;
  for (auto place = patches_.lower_bound(sweep_);; ++place) {
    if (place == patches_.end()) place = patches_.begin();
    if (!place->second.fetch_tried) return sweep_ = place->first;
  }
}

uint64_t PatchStore::used_bytes() const {
  return used_cells_ * sizeof(Cell);
}

}  // namespace lull
