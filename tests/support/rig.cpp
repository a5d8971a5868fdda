#include "tests/support/rig.h"

#include "common/error.h"

namespace lull::test {

RecordingStorage::RecordingStorage(EventLoop& loop, uint64_t size)
    : traits{.size = size, .parallelism = 1, .name = "test storage"},
      loop_(loop),
      memory_(loop, size),
      timer_(loop, [this] {
        IoRequest& request = *serving_.begin()->second;
        serving_.erase(serving_.begin());
        serve();
        request.error = fault(request);
        if (request.error != 0) return request.complete();
        memory_.submit(request);
      }) {}

void RecordingStorage::submit(IoRequest& request) {
  record.push_back({request.op, {request.offset, request.length}, loop_.now()});
  waiting_.push_back(&request);
  serve();
}

void RecordingStorage::serve() {
  for (; serving_.size() < servers && !waiting_.empty(); waiting_.pop_front()) {
    serving_.emplace(loop_.now() + service_time(*waiting_.front()), waiting_.front());
  }
  timer_.arm(serving_.empty() ? kNever : serving_.begin()->first);
}

std::vector<RecordingStorage::Entry> RecordingStorage::entries(IoOp op) const {
  std::vector<Entry> found;
  std::ranges::copy_if(record, std::back_inserter(found),
                       [&](const Entry& e) { return e.op == op; });
  return found;
}

void TestRequest::complete() {
  done = true;
  finished = loop->now();
  if (op == Op::kWrite) buffer = std::vector<std::byte>();
  if (then) then(*this);
}

namespace {

Storage& prepared(RecordingStorage& storage,
                  const std::function<void(RecordingStorage&)>& prepare) {
  if (prepare) prepare(storage);
  return storage;
}

}  // namespace

Rig::Rig(const std::vector<std::string>& words, uint64_t disk_bytes,
         const std::function<void(RecordingStorage&)>& prepare)
    : storage(loop, disk_bytes),
      settings(parse_settings(words)),
      log(loop, settings.new_journal_bytes()),
      engine(loop, prepared(storage, prepare), settings,
             {.journal = open_journal(),
              .on_burst = [this](TimePoint, uint64_t ranges) { bursts.push_back(ranges); },
              .journal_shares_disk = settings.journal_shares_disk == true,
              .most_cache_bytes = kGiB}) {}

Journal* Rig::open_journal() {
  if (settings.journal.empty()) return nullptr;
  log.service_time = [](const IoRequest&) { return 100us; };
  BlockingIo io(log, [this](const auto& done) { loop.run_until_true(done); });
  return &journal_.emplace(loop, log, begin_journal_run(io, storage.info(), {}, 1));
}

TestRequest& Rig::start(Op op, ByteRange bytes, uint8_t fill, bool fua) {
  TestRequest& request = requests_.emplace_back();
  request.loop = &loop;
  request.op = op;
  request.fua = fua;
  request.offset = bytes.offset;
  request.length = bytes.length;
  if (op == Op::kRead || op == Op::kWrite) request.buffer = filled(bytes.length, fill);
  request.data = request.buffer.data();
  request.submitted = loop.now();
  if (engine.submit(request)) request.complete();
  return request;
}

TestRequest& Rig::finish(TestRequest& request) {
  if (!loop.run_until_true([&] { return request.done; }, loop.now() + 24h)) {
    throw Error("the request never completes");
  }
  return request;
}

}  // namespace lull::test
