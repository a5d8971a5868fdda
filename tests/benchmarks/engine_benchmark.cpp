// The engine alone, beside memcpy over the same working set. The arguments are its size in MiB,
// and whether it has entered the cache in random order.
#include <benchmark/benchmark.h>

#include <cstring>
#include <numeric>
#include <optional>

#include "cache/blocking_request.h"
#include "common/loop/real_loop.h"
#include "common/random.h"
#include "common/system/mapping.h"
#include "storage/memory_storage.h"

namespace lull {
namespace {

struct WarmCache {
  WarmCache(uint64_t bytes, bool shuffle)
      : shuffled(shuffle),
        storage(loop, bytes),
        engine(loop, storage, {.cache_size = 2 * bytes, .max_age = 1h}),
        plain(bytes) {
    loop.start();
    std::memset(plain.data(), 1, bytes);
    std::vector<uint64_t> pages(bytes / 4096);
    std::iota(pages.begin(), pages.end(), 0);
    Random random(1);
    for (size_t i = 1; shuffled && i < pages.size(); ++i)
      std::swap(pages[i], pages[random.below(i + 1)]);
    for (const uint64_t page : pages)
      BlockingRequest(Op::kWrite, {page * 4096, 4096}, plain.data()).run(engine);
  }
  ~WarmCache() { loop.stop(); }

  const bool shuffled;
  RealLoop loop;
  MemoryStorage storage;
  Engine engine;
  Mapping plain;
};

std::optional<WarmCache> warm;

template <Op op, bool through_engine>
void random_pages(benchmark::State& state) {
  const uint64_t pages = state.range(0) * kMiB / 4096;
  Random random(state.thread_index());
  const Mapping buffer(4096);
  volatile size_t length = 4096;  // As in the engine, the compiler does not know it.
  for ([[maybe_unused]] auto turn : state) {
    const uint64_t offset = random.below(pages) * 4096;
    std::byte* const page = warm->plain.data() + offset;
    if (through_engine) {
      BlockingRequest(op, {offset, length}, buffer.data()).run(warm->engine);
    } else {
      std::memcpy(op == Op::kRead ? buffer.data() : page, op == Op::kRead ? page : buffer.data(),
                  length);
    }
    benchmark::ClobberMemory();
  }
  state.SetItemsProcessed(static_cast<int64_t>(state.iterations()));
}

void working_sets(benchmark::internal::Benchmark* each) {
  each->ArgsProduct({{128, 1280}, {0, 1}})
      ->Threads(1)
      ->Threads(2)
      ->UseRealTime()
      ->Setup([](const benchmark::State& state) {
        const uint64_t bytes = state.range(0) * kMiB;
        const bool shuffled = state.range(1) != 0;
        if (!warm || warm->plain.size() != bytes || warm->shuffled != shuffled)
          warm.emplace(bytes, shuffled);
      });
}

BENCHMARK(random_pages<Op::kRead, false>)->Name("read/memcpy")->Apply(working_sets);
BENCHMARK(random_pages<Op::kRead, true>)->Name("read/engine")->Apply(working_sets);
BENCHMARK(random_pages<Op::kWrite, false>)->Name("write/memcpy")->Apply(working_sets);
BENCHMARK(random_pages<Op::kWrite, true>)->Name("write/engine")->Apply(working_sets);

}  // namespace
}  // namespace lull

BENCHMARK_MAIN();
