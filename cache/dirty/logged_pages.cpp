#include "cache/dirty/logged_pages.h"

namespace lull {

std::optional<LoggedPages::Entry> LoggedPages::find(uint64_t page) const {
  const auto found = index_.empty() ? std::nullopt : first_from(page);
  return found && found->page == page ? found : std::nullopt;
}

std::optional<LoggedPages::Entry> LoggedPages::first_from(uint64_t page) const {
  const auto found = index_.lower_bound(Stored{page});
  if (found == index_.end()) return std::nullopt;
  return Entry{found->page, found->slot, found->group};
}

void LoggedPages::add(const Entry& entry) {
  const auto [place, added] = index_.insert(Stored{entry.page, entry.slot, entry.group});
  LULL_CHECK(added && entry.slot.block != LogSlot::kNone);
  runs_ += runs_added_by(place);
  any_.store(true, std::memory_order_release);
  auto& [from, to] = bounds_.try_emplace(entry.group, entry.page, entry.page + 1).first->second;
  from = std::min(from, entry.page);
  to = std::max(to, entry.page + 1);
  dirty_.resize_group(entry.group, geometry_.page_bytes());
}

void LoggedPages::remove(const Entry& entry) {
  const auto place = index_.find(Stored{entry.page});
  LULL_CHECK(place != index_.end() && place->group == entry.group);
  runs_ -= runs_added_by(place);
  index_.erase(place);
  any_.store(!index_.empty(), std::memory_order_release);
  if (dirty_[entry.group].length == geometry_.page_bytes()) bounds_.erase(entry.group);
  dirty_.resize_group(entry.group, -int64_t{geometry_.page_bytes()});
}

void LoggedPages::overwrite(RangeId heir) {
  const ByteRange bytes = dirty_[heir].bytes();
  const uint64_t last = geometry_.page_number(bytes.end() - 1);
  for (auto entry = first_from(geometry_.page_number(bytes.offset)); entry && entry->page <= last;
       entry = first_from(entry->page + 1)) {
    dirty_.inherit(heir, entry->group);
    remove(*entry);
  }
}

int LoggedPages::runs_added_by(Index::const_iterator place) const {
  const auto next = std::next(place);
  return 1 - (place != index_.begin() && std::prev(place)->page + 1 == place->page) -
         (next != index_.end() && next->page == place->page + 1);
}

}  // namespace lull
