#include "cache/memory/page_pool.h"

#include <new>

namespace lull {
namespace {

size_t buckets_for(uint32_t pages) {
  return std::bit_ceil(uint64_t{pages} * 2);
}

}  // namespace

PagePool::PagePool(uint32_t pages, uint32_t page_bytes, bool payload, uint32_t most_pages)
    : size_(pages),
      page_bytes_(page_bytes),
      payload_(payload),
      memory_(uint64_t{pages} * page_bytes, uint64_t{most_pages} * page_bytes),
      descriptors_(pages * sizeof(Frame), most_pages * sizeof(Frame)),
      frames_(reinterpret_cast<Frame*>(descriptors_.data())),
      bucket_memory_(buckets_for(pages) * sizeof(PageId), buckets_for(most_pages) * sizeof(PageId)),
      buckets_(reinterpret_cast<std::atomic<PageId>*>(bucket_memory_.data())) {
  build_index();
}

void PagePool::resize(uint32_t pages) {
  const Lock guard(mutex_);
  if (pages < size_) {
    for (PageId id = pages; id < never_used_; ++id) LULL_CHECK(frames_[id].page.evictable());
    for (Queue* queue : {&clean_, &scanned_}) {
      for (uint32_t left = queue->length; left > 0; --left) {
        if (const PageId id = pop(*queue); id < pages) push(*queue, id);
      }
    }
    std::erase_if(free_, [&](PageId id) { return id >= pages; });
    free_.shrink_to_fit();
    never_used_ = std::min(never_used_, pages);
  }
  memory_.resize(uint64_t{pages} * page_bytes_);
  descriptors_.resize(pages * sizeof(Frame));
  bucket_memory_.resize(buckets_for(pages) * sizeof(PageId));
  size_ = pages;
  build_index();
}

void PagePool::build_index() {
  bucket_count_ = buckets_for(size_);
  for (size_t i = 0; i < bucket_count_; ++i) new (&buckets_[i]) std::atomic<PageId>(kNoId);
  region_counts_ = std::vector<std::atomic<uint32_t>>(std::bit_ceil(size_));
  free_.reserve(size_);
  for (PageId id = 0; id < never_used_; ++id) {
    const uint64_t number = frames_[id].number.exchange(Frame::kDetached);
    if (number != Frame::kDetached) link(id, number);
  }
}

LockedPage PagePool::look_up(uint64_t number, bool add) {
  for (;;) {
    if (LockedPage page = find_quickly(number)) return page;
    const Lock guard(mutex_);
    PageId id = bucket(number).load(std::memory_order_relaxed);
    while (id != kNoId && frames_[id].number != number) id = frames_[id].hash_next;
    if (id != kNoId) {
      // First in its chain, where the quick search cannot fail to reach it.
      unlink_from_chain(id);
      link_into_chain(id);
      continue;
    }
    LockedPage frame = add ? free_frame() : LockedPage();
    if (frame) link(frame.id(), number);
    return frame;
  }
}

bool PagePool::full() {
  const Lock guard(mutex_);
  return never_used_ == size_ && free_.empty();
}

LockedPage PagePool::take_frame() {
  const Lock guard(mutex_);
  return free_frame();
}

void PagePool::detach(const LockedPage& page) {
  const Lock guard(mutex_);
  unlink(page.id());
}

void PagePool::forget_all() {
  Lock guard(mutex_);
  const PageId used = never_used_;
  guard.unlock();
  for (PageId id = 0; id < used; ++id) {
    const LockedPage page = lock(id);
    if (!page.attached()) continue;
    LULL_CHECK(page->evictable());
    detach(page);
    settle(page);
  }
}

void PagePool::replace(const LockedPage& page, const LockedPage& frame) {
  const Lock guard(mutex_);
  link(frame.id(), frames_[page.id()].number);  // First, so that the region never looks empty.
  unlink(page.id());
}

void PagePool::settle(const LockedPage& page, bool scan) {
  if (!page->evictable()) return;
  const Lock guard(mutex_);
  if (page.attached() && page->valid() == 0) unlink(page.id());
  if (!page.attached()) {
    LULL_CHECK(free_.size() < never_used_);
    free_.push_back(page.id());
  } else if (frames_[page.id()].queue_next == kNoId) {
    push(scan ? scanned_ : clean_, page.id());
  }
}

LockedPage PagePool::free_frame() {
  LockedPage frame;
  if (!free_.empty()) {
    // Whoever holds a free frame is about to let go of it, and needs no other lock for that.
    frame = lock(free_.back());
    free_.pop_back();
  } else if (never_used_ < size_) {
    new (&frames_[never_used_]) Frame;
    frame = lock(never_used_++);
  } else {
    // Scans keep enough pages for the read-ahead that they have yet to consume.
    const uint32_t scan_share = std::min<uint64_t>(size_ / 8, 16 * kMiB / page_bytes_);
    if (scanned_.length > scan_share) frame = evict_from(scanned_, false);
    if (!frame) frame = evict_from(clean_, true);
    if (!frame) frame = evict_from(scanned_, false);
    if (!frame) return frame;
  }
  LULL_CHECK(!frame.attached());
  frame->clear();
  return frame;
}

LockedPage PagePool::evict_from(Queue& queue, bool second_chance) {
  for (uint64_t tries = uint64_t{2} * queue.length; tries > 0 && queue.length > 0; --tries) {
    const PageId id = pop(queue);
    if (!frames_[id].page.try_lock()) {
      push(queue, id);
      continue;
    }
    LockedPage page(&frames_[id], id);
    if (!page.attached() || !page->evictable()) continue;
    if (second_chance && page->take_referenced()) {
      push(queue, id);
      continue;
    }
    unlink(id);
    return page;
  }
  return {};
}

void PagePool::link(PageId id, uint64_t number) {
  LULL_CHECK(frames_[id].number == Frame::kDetached);
  frames_[id].number.store(number, std::memory_order_relaxed);
  link_into_chain(id);
  frame_shift(number).store(id - static_cast<PageId>(number), std::memory_order_relaxed);
  auto& count = region_counts_[region_slot(number)];
  count.store(count.load(std::memory_order_relaxed) + 1, std::memory_order_relaxed);
}

void PagePool::unlink(PageId id) {
  LULL_CHECK(frames_[id].number != Frame::kDetached);
  unlink_from_chain(id);
  auto& count = region_counts_[region_slot(frames_[id].number)];
  count.store(count.load(std::memory_order_relaxed) - 1, std::memory_order_relaxed);
  frames_[id].number.store(Frame::kDetached, std::memory_order_relaxed);
}

void PagePool::link_into_chain(PageId id) {
  auto& head = bucket(frames_[id].number);
  frames_[id].hash_next.store(head, std::memory_order_release);
  head.store(id, std::memory_order_release);
}

void PagePool::unlink_from_chain(PageId id) {
  std::atomic<PageId>* place = &bucket(frames_[id].number);
  while (*place != id) place = &frames_[*place].hash_next;
  place->store(frames_[id].hash_next, std::memory_order_release);
}

void PagePool::push(Queue& queue, PageId id) {
  LULL_CHECK(frames_[id].queue_next == kNoId);
  (queue.length++ == 0 ? queue.head : frames_[queue.tail].queue_next) = id;
  frames_[id].queue_next = queue.tail = id;
}

PageId PagePool::pop(Queue& queue) {
  --queue.length;
  const PageId id = queue.head;
  queue.head = std::exchange(frames_[id].queue_next, kNoId);
  return id;
}

}  // namespace lull
