"""Damage is never silent, and what is still good can always be had."""

import contextlib
import os
import random

import nbd
import pytest

from conftest import MIB, lull, run, running, skip
from crashes import JOURNAL, follow, read, refusal, start, write

OWN_DISK = [*JOURNAL, "journal-shares-disk=off", "policy=pu"]
WRITES = 10


def page(number):
    return bytes([number + 1]) * 4096


def record(number):
    """Where its index is. Its data follows."""
    return 8192 + number * 8192


def present(image):
    return [number for number in range(WRITES) if read(image, number * MIB) == page(number)]


@pytest.fixture
def crashed(serve, image):
    server = serve(image, *OWN_DISK)
    client = server.connect()
    for number in range(WRITES):
        client.pwrite(page(number), number * MIB, nbd.CMD_FLAG_FUA)
    server.kill()


@contextlib.contextmanager
def unreadable(tmp, offset, length):
    """Gives the settings for a journal that cannot be read there."""
    if not os.access("/dev/fuse", os.W_OK):
        skip("needs FUSE")
    os.mkdir("fuse")
    bad = f"[ $4 -lt {offset + length} ] && [ $(($4 + $3)) -gt {offset} ]"
    with running("nbdfuse", "-P", "pid", "fuse/log", "--command", "nbdkit", "-s", "--log=null",
                 "eval", f"get_size=stat -c %s {tmp}/log", "flush=true",
                 f"pread=if {bad}; then echo EIO >&2; exit 1; fi; "
                 f"dd if={tmp}/log bs=64k skip=$4 count=$3 iflag=count_bytes,skip_bytes "
                 "status=none",
                 f"pwrite=dd of={tmp}/log bs=64k seek=$4 oflag=seek_bytes conv=notrunc status=none",
                 ready=tmp / "pid"):
        try:
            yield [*OWN_DISK, "journal=fuse/log"]
        finally:
            run("fusermount3", "-uz", "fuse")


@pytest.mark.parametrize("offset", [0, 512, 4096, 4608])
def test_either_copy_of_the_header_is_enough(crashed, image, offset):
    write("log", bytes(512), offset)
    message = start(image, *OWN_DISK)
    assert present(image) == list(range(WRITES))
    assert offset % 4096 != 0 or "one copy of its header" in message
    assert "warning" not in start(image, *OWN_DISK)


@pytest.mark.parametrize("number", [3, WRITES - 1])
def test_a_sector_of_an_index_is_restored(crashed, image, number):
    write("log", bytes(512), record(number))
    assert "restored" in start(image, *OWN_DISK)
    assert present(image) == list(range(WRITES))


def test_damage_to_the_last_commit_is_named(crashed, image):
    write("log", bytes(512), record(WRITES - 1) + 4096)
    assert f"{(WRITES - 1) * MIB}+4096" in start(image, *OWN_DISK)
    assert present(image) == list(range(WRITES - 1))


@pytest.mark.parametrize("command, left", [("replay --force", [0, 1, 2, 4, 5, 6, 7, 8, 9]),
                                           ("discard", [])])
def test_a_lost_index_costs_its_record_alone(crashed, image, tmp, command, left):
    write("log", bytes(4096), record(3))
    assert "damaged" in lull("journal", "inspect", "journal=log", status=1).stderr
    done = follow(refusal(tmp, image, *OWN_DISK), command)
    assert present(image) == left
    assert not left or ("gave up" in done.stdout and "8 KiB of the log are lost" in done.stderr)
    start(image, *OWN_DISK)


def test_long_damage_before_a_committed_record_is_reported(serve, image, tmp):
    words = [image, *OWN_DISK, "journal-size=64M"]
    data = random.Random(1).randbytes(25 * MIB)
    server = serve(*words)
    client = server.connect()
    for at in range(0, len(data), MIB // 4):
        client.pwrite(data[at:at + MIB // 4], at, nbd.CMD_FLAG_FUA)
    server.kill()
    write("log", bytes(3 * MIB), 4 * MIB)
    message = refusal(tmp, *words)
    assert "shows that it was committed" in message
    follow(message, "replay --force")
    found = image.read_bytes()
    assert found[:3 * MIB] == data[:3 * MIB] and found[8 * MIB:len(data)] == data[8 * MIB:]


@pytest.mark.parametrize("command, left", [("replay --force", range(2, WRITES)), ("discard", [])])
@pytest.mark.parametrize("with_journal", [True, False])
def test_records_are_had_without_any_header(crashed, image, tmp, command, left, with_journal):
    write("log", bytes(record(2)), 0)
    follow(refusal(tmp, image, *OWN_DISK if with_journal else []), command)
    assert present(image) == list(left)
    start(image, *OWN_DISK if with_journal else [])


def test_a_journal_that_was_cut_short_gives_what_it_has(crashed, image, tmp):
    os.truncate("log", record(WRITES - 1))
    follow(refusal(tmp, image, *OWN_DISK), "replay --force")
    assert present(image) == list(range(WRITES - 1))


@pytest.mark.parametrize("offset, word", [(0, "one copy"), (4096, "one copy"),
                                          (record(WRITES), "cannot be read")])
def test_an_unreadable_block_that_is_not_needed_needs_nobody(crashed, image, tmp, offset, word):
    with unreadable(tmp, offset, 4096) as words:
        assert word in start(image, *words)
    assert present(image) == list(range(WRITES))


@pytest.mark.parametrize("length, left", [(4096, [0, 1, 2, 4, 5, 6, 7, 8, 9]),
                                          (128 * 1024, [0, 1, 2])])
def test_what_cannot_be_read_is_given_up_only_when_told(crashed, image, tmp, length, left):
    with unreadable(tmp, record(3), length) as words:
        message = lull("serve", image, *words, "--run", "true", status=1).stderr
        assert present(image) == []
        done = follow(message, "replay --force")
    assert "gave up" in done.stdout and "cannot be read at position" in done.stderr
    assert present(image) == left


@pytest.mark.parametrize("step", ["start", "discard"])
def test_a_first_header_that_a_power_cut_has_torn_needs_nobody(serve, image, step):
    serve(image, *OWN_DISK).kill()
    os.removexattr(image, "user.lull.journal")
    write("log", bytes(4096 + 512), 0)
    if step == "discard":
        lull("journal", "discard", "journal=log")
    start(image, *OWN_DISK)


@pytest.mark.parametrize("header_left", [False, True])
def test_a_former_journal_that_holds_a_filesystem_is_left_alone(crashed, image, tmp, header_left):
    first = (tmp / "log").read_bytes()[:512]
    run("mkfs.ext4", "-qF", "-E", "nodiscard", "-O", "^has_journal", "log")
    if header_left:
        write("log", first, 0)
    before = (tmp / "log").read_bytes()
    for words in ["discard"], ["replay", "--force", image]:
        assert "ext4" in lull("journal", *words, "journal=log", status=1).stderr
    assert "ext4" in refusal(tmp, image, *OWN_DISK)
    follow(refusal(tmp, image), "discard")
    assert (tmp / "log").read_bytes() == before
    start(image)


def test_a_blank_image_is_not_discarded_as_a_journal(crashed, image):
    follow(lull("journal", "discard", f"journal={image}", status=1).stderr, "replay")
    assert present(image) == list(range(WRITES))
