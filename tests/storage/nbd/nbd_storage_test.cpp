#include "storage/nbd/nbd_storage.h"

#include <gmock/gmock.h>

#include <optional>

#include "common/system/mapping.h"
#include "storage/blocking_io.h"
#include "tests/storage/nbd/fake_nbd_server.h"

namespace lull {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;

class NbdStorageTest : public testing::Test {
 protected:
  using Server = test::FakeNbdServer;
  static constexpr uint32_t kAll = Server::kFlush | Server::kTrim | Server::kZero;

  void open(uint32_t abilities, const NbdOptions& options = {}) {
    server_.emplace(abilities);
    storage_ = open_nbd_storage(loop_, server_->uri(), false, options);
    io_.emplace(*storage_,
                [this](const std::function<bool()>& done) { loop_.run_until_true(done); });
    at_opening_ = server_->take_commands();
  }
  int write(uint64_t length = 4096) {
    return io_->attempt(IoOp::kWrite, {0, length}, buffer_.data());
  }
  int discard(uint64_t length = 4096) { return io_->attempt(IoOp::kDiscard, {0, length}); }
  int flush() { return io_->attempt(IoOp::kFlush, {}); }

  const Mapping buffer_{32 * kMiB};
  RealLoop loop_;
  std::optional<Server> server_;
  std::unique_ptr<Storage> storage_;
  std::optional<BlockingIo> io_;
  std::vector<uint32_t> at_opening_;
};

TEST_F(NbdStorageTest, OpeningOnlyFlushesAndTakesNoFlagForFastZeroing) {
  open(kAll | Server::kFastZero);
  EXPECT_THAT(at_opening_, ElementsAre(Server::kFlushCommand));
  EXPECT_TRUE(storage_->info().can_flush);
  EXPECT_TRUE(storage_->info().can_discard);
  EXPECT_FALSE(storage_->info().fast_zero);
}

TEST_F(NbdStorageTest, ABareServerIsDescribedAsSuch) {
  open(Server::kZero);
  EXPECT_FALSE(storage_->info().can_flush);
  EXPECT_FALSE(storage_->info().can_discard);
  EXPECT_EQ(write(), 0);
  EXPECT_EQ(flush(), 0);
}

TEST_F(NbdStorageTest, ALongDiscardIsSeveralTrims) {
  open(kAll);
  EXPECT_EQ(discard(2 * kGiB), 0);
  EXPECT_THAT(server_->take_commands(), ElementsAre(Server::kTrimCommand, Server::kTrimCommand));
}

TEST_F(NbdStorageTest, WithoutTrimADiscardIsAFastZeroThatMayBeDeclined) {
  open(Server::kZero | Server::kFastZero);
  ASSERT_TRUE(storage_->info().can_discard);
  server_->fail_next(95);
  EXPECT_EQ(discard(), 0);
  EXPECT_THAT(server_->take_commands(), ElementsAre(Server::kFastZeroCommand));
}

TEST_F(NbdStorageTest, ARestartMayHaveLostADiscard) {
  open(kAll);
  ASSERT_EQ(discard(), 0);
  server_->restart(kAll);
  EXPECT_EQ(flush(), ESTALE);
  EXPECT_EQ(flush(), 0);
}

TEST_F(NbdStorageTest, AServerThatComesBackWithoutTrimGetsNoDataInItsPlace) {
  open(kAll);
  server_->restart(Server::kFlush);
  ASSERT_EQ(flush(), 0);
  server_->take_commands();
  EXPECT_EQ(discard(), 0);
  EXPECT_THAT(server_->take_commands(), IsEmpty());
  EXPECT_THAT(storage_->trouble(), HasSubstr("without trim"));
}

TEST_F(NbdStorageTest, AServerThatComesBackWithoutZeroIsSentZeroes) {
  open(kAll);
  server_->restart(Server::kFlush | Server::kTrim);
  EXPECT_EQ(io_->attempt_zero({0, kMiB}, true), 0);
  EXPECT_THAT(server_->take_commands(), ElementsAre(Server::kWriteCommand));
}

TEST_F(NbdStorageTest, WritesFailForAsLongAsTheServerIsBackReadOnly) {
  open(kAll);
  storage_->start();
  server_->restart(Server::kReadOnly);
  EXPECT_EQ(write(), EROFS);
  EXPECT_THAT(storage_->trouble(), HasSubstr("read-only"));
  server_->restart(kAll);
  loop_.run_until_true([&] { return write() == 0; });
  EXPECT_EQ(storage_->trouble(), "");
}

TEST_F(NbdStorageTest, AServerThatIsShuttingDownAndOneThatIsLeftAreToldSo) {
  open(kAll);
  server_->fail_next(108);
  EXPECT_EQ(write(), 0);
  storage_.reset();
  EXPECT_THAT(server_->take_commands(),
              ElementsAre(Server::kWriteCommand, Server::kDisconnectCommand, Server::kWriteCommand,
                          Server::kDisconnectCommand));
}

TEST_F(NbdStorageTest, AHostThatAcknowledgesNothingIsGivenUp) {
  open(kAll, {.patience = 0s, .silence = 500ms});
  server_->go_silent();
  EXPECT_EQ(write(), EIO);
  EXPECT_THAT(storage_->trouble(), HasSubstr("silent"));
}

TEST_F(NbdStorageTest, AServerThatDoesNotReadForAWhileIsKept) {
  open(kAll, {.patience = 0s, .silence = 300ms});
  server_->stall_before_next_payload(2s);
  EXPECT_EQ(write(32 * kMiB), 0);
  EXPECT_EQ(server_->connections(), 1);
}

}  // namespace
}  // namespace lull
