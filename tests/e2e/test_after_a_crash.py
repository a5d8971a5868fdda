"""An image and its journal belong together."""

import json
import lzma
import os
import random
import shlex
import shutil
import signal
import subprocess

import nbd
import pytest

from conftest import FIXTURES, LULL, MIB, lull, run, skip, wait_for

FLUSHED = b"flushed!" * 512
WHERE = 5 * MIB + 8192
JOURNAL = ["journal=log", "journal-size=4M", "max-age=1h"]


def fill(path, seed):
    with open(path, "wb") as file:
        file.write(random.Random(seed).randbytes(16 * MIB))


def read(path, offset=WHERE):
    with open(path, "rb") as file:
        return os.pread(file.fileno(), len(FLUSHED), offset)


def write(path, data, offset):
    with open(path, "r+b") as file:
        os.pwrite(file.fileno(), data, offset)


def snapshot(folder):
    return {path: path.read_bytes() for path in folder.rglob("*")
            if path.is_file() and path.suffix != ".log"}


def refusal(tmp, *words):
    before = snapshot(tmp)
    message = lull("serve", *words, "--run", "true", status=1).stderr
    assert snapshot(tmp) == before
    return message


def start(*words):
    lull("serve", *words, "--run", "true")


def follow(message, command):
    """Runs the command that a message gives."""
    line = next(line for line in message.splitlines() if f"lull journal {command}" in line)
    return lull(*shlex.split(line[line.index(f"journal {command}"):], comments=True))


@pytest.fixture
def crash(serve):
    def flush_and_kill(*words):
        server = serve(*words, *JOURNAL)
        server.connect().pwrite(FLUSHED, WHERE, nbd.CMD_FLAG_FUA)
        server.kill()

    return flush_and_kill


@pytest.fixture
def remote(nbdkit):
    fill("remote.img", 1)
    return nbdkit("file", "remote.img")


def test_an_image_that_is_not_mounted_yet_is_not_made_anew(crash, tmp):
    os.mkdir("usb")
    crash("usb/disk.img", "size=16M")
    os.rename("usb", "away")
    os.mkdir("usb")
    assert "is missing" in refusal(tmp, "usb/disk.img", "size=16M", *JOURNAL)
    run("truncate", "-s", "16M", "usb/disk.img")
    assert "is blank" in refusal(tmp, "usb/disk.img", *JOURNAL)
    os.rename("away/disk.img", "usb/disk.img")
    start("usb/disk.img", "size=16M", *JOURNAL)
    assert read("usb/disk.img") == FLUSHED


@pytest.mark.parametrize("words", [[], ["read-only=on"], ["journal=other"], JOURNAL])
@pytest.mark.parametrize("kind", ["file", "uri"])
def test_storage_that_waits_for_its_journal_is_refused_without_it(crash, remote, tmp, kind, words):
    fill("disk.img", 1)
    storage = "disk.img" if kind == "file" else f"uri={remote.uri}"
    crash(storage)
    if words == JOURNAL:
        os.rename("log", "away")
    message = refusal(tmp, storage, *words)
    assert "waits for its journal" in message
    if words == JOURNAL:
        os.rename("away", "log")
    follow(message, "replay")
    assert read("disk.img" if kind == "file" else "remote.img") == FLUSHED
    start(storage)


def test_an_image_on_a_filesystem_without_attributes_waits_too(crash, tmp):
    if os.geteuid() != 0:
        skip("needs root")
    os.mkdir("stick")
    run("mount", "-t", "ramfs", "none", "stick")
    try:
        crash("stick/disk.img", "size=16M")
        assert "waits for its journal" in refusal(tmp, "stick/disk.img")
        start("stick/disk.img", *JOURNAL)
        assert os.listdir("stick") == ["disk.img"] and read("stick/disk.img") == FLUSHED
    finally:
        run("umount", "stick")


@pytest.mark.parametrize("kind", ["file", "uri"])
def test_a_journal_that_was_given_up_is_not_replayed_unasked(crash, serve, remote, tmp, kind):
    fill("disk.img", 1)
    storage, path = ("disk.img",) * 2 if kind == "file" else (f"uri={remote.uri}", "remote.img")
    crash(storage)
    os.rename("log", "away")
    follow(refusal(tmp, storage), "discard")
    server = serve(storage)
    server.connect().pwrite(b"n" * 4096, WHERE)
    assert server.stop() == 0
    os.rename("away", "log")
    message = refusal(tmp, storage, *JOURNAL)
    assert "put to use without it" in message and "--force" not in message
    follow(message, "discard")
    start(storage, *JOURNAL)
    assert read(path) == b"n" * 4096


def test_an_image_and_its_journal_cannot_be_taken_for_each_other(crash, tmp):
    crash("disk.img", "size=16M")
    assert "is the journal of" in refusal(tmp, "log")
    assert "waits for its journal" in refusal(tmp, "log", "journal=disk.img")
    start("disk.img", *JOURNAL)
    assert read("disk.img") == FLUSHED


@pytest.mark.parametrize("when", ["before the run", "before the last run"])
def test_a_restored_backup_is_refused(serve, tmp, when):
    fill("disk.img", 1)
    shutil.copy("disk.img", "backup")
    server = serve("disk.img", *JOURNAL)
    server.connect().pwrite(b"newer" * 1000, 7 * MIB + 40960)
    lull("drain", server.control)
    if when == "before the last run":
        assert server.stop() == 0
        server.start()
    server.connect().pwrite(FLUSHED, WHERE, nbd.CMD_FLAG_FUA)
    server.kill()
    shutil.copyfile("backup", "disk.img")
    message = refusal(tmp, "disk.img", *JOURNAL)
    assert "older or newer data" in message
    follow(message, "replay --force")
    assert read("disk.img") == FLUSHED
    start("disk.img")


@pytest.mark.parametrize("offset", [1024, WHERE + 100, 9 * MIB + 3000])
def test_an_image_that_another_program_has_written_to_is_refused(crash, tmp, offset):
    crash("disk.img", "size=16M")
    write("disk.img", b"newer", offset)
    assert "older or newer data" in refusal(tmp, "disk.img", *JOURNAL)


def test_other_data_behind_the_same_uri_is_refused_and_may_be_served_alone(crash, remote, tmp):
    crash(f"uri={remote.uri}")
    fill("remote.img", 2)
    assert "belongs to other storage" in refusal(tmp, f"uri={remote.uri}", *JOURNAL)
    start(f"uri={remote.uri}")
    fill("remote.img", 1)
    assert "waits for its journal" in refusal(tmp, f"uri={remote.uri}")


@pytest.mark.parametrize("how, blank", [("moved", True), ("moved", False), ("copied", False),
                                        ("served over NBD", False)])
def test_the_same_data_is_recognised_under_any_name(crash, nbdkit, how, blank):
    if not blank:
        fill("disk.img", 1)
    crash("disk.img", "size=16M")
    if how == "moved":
        os.rename("disk.img", "new.img")
    else:
        shutil.copyfile("disk.img", "new.img")
        os.remove("disk.img")
    start(f"uri={nbdkit('file', 'new.img').uri}" if "NBD" in how else "new.img", *JOURNAL)
    assert read("new.img") == FLUSHED


def test_an_image_whose_journal_went_to_a_copy_is_still_refused(crash, tmp):
    fill("disk.img", 1)
    crash("disk.img")
    shutil.copyfile("disk.img", "copy.img")
    lull("journal", "replay", "copy.img", "journal=log")
    assert "replayed onto" in refusal(tmp, "disk.img", *JOURNAL)


@pytest.mark.parametrize("words", [["log"], ["journal=log"], ["disk.img", "journal=log"]])
@pytest.mark.parametrize("damaged", [False, True])
def test_discarding_a_journal_frees_its_image(crash, words, damaged):
    crash("disk.img", "size=16M")
    if damaged:
        write("log", b"?", 4096 + 100)
        words = ["disk.img", "journal=log"]
    assert "discarded" in lull("journal", "discard", *words).stdout
    start("disk.img")
    start("disk.img", *JOURNAL)
    assert read("disk.img") == bytes(4096)


def test_discard_refuses_a_journal_and_a_storage_that_do_not_belong_together(crash):
    crash("disk.img", "size=16M")
    fill("other.img", 1)
    lull("journal", "discard", "other.img", "journal=log", status=1)
    lull("journal", "discard", "disk.img", "journal=lgo", status=1)
    start("disk.img", *JOURNAL)
    assert read("disk.img") == FLUSHED


def test_an_old_copy_of_a_journal_is_not_replayed(crash, tmp):
    fill("disk.img", 1)
    crash("disk.img")
    shutil.copyfile("log", "copy")
    start("disk.img", *JOURNAL)
    write("disk.img", b"newer", WHERE)
    assert "put to use without it" in refusal(tmp, "disk.img", "journal=copy")


def test_an_image_may_be_renamed_while_it_is_served(serve):
    server = serve("disk.img", "size=16M", *JOURNAL)
    os.rename("disk.img", "new.img")
    assert server.stop() == 0
    start("new.img")


def test_a_first_start_that_fails_late_leaves_the_image_free(image):
    run("prlimit", f"--as={1 << 30}", LULL, "serve", image, *JOURNAL, "cache-size=2G", status=1)
    start(image)


def test_many_bad_sectors_keep_no_other_data_from_being_replayed(serve, nbdkit, image):
    server = serve(f"uri={nbdkit('file', image).uri}", *JOURNAL)
    client = server.connect()
    client.pwrite(b"x" * 640 * 1024, 0)
    client.pwrite(FLUSHED, WHERE, nbd.CMD_FLAG_FUA)
    server.kill()
    worn = nbdkit("--filter=protect", "file", image, "protect=0-655359")
    words = ["journal", "replay", "--force", f"uri={worn.uri}", "journal=log"]
    assert "All else is replayed" in lull(*words, status=1).stderr
    assert read(image) == FLUSHED


def test_a_crash_with_an_empty_journal_holds_nothing_up(serve):
    serve("disk.img", "size=16M", *JOURNAL).kill()
    start("disk.img")
    start("disk.img", *JOURNAL)


def test_a_refused_start_leaves_no_new_file(tmp):
    with open("data", "wb") as file:
        file.write(bytes(3 * MIB) + b"precious")
    assert "holds other data" in refusal(tmp, "new.img", "size=1M", "journal=data")
    assert "cannot allocate" in refusal(tmp, "new.img", "size=1M", "journal=j", "journal-size=1P")


def test_detach_after_a_crash_says_how_to_replay(attach, tmp):
    device = attach("disk.img", "size=16M", *JOURNAL, "--name=disk")
    with open(device, "r+b") as file:
        os.pwrite(file.fileno(), FLUSHED, WHERE)
        os.fsync(file.fileno())
    os.kill(json.loads((tmp / "run/disk/record").read_text())["server"]["pid"], signal.SIGKILL)
    wait_for(lambda: "dead" in lull("list").stdout)
    follow(lull("detach", "disk").stderr, "replay")
    assert read("disk.img") == FLUSHED


def test_a_server_that_takes_one_client_can_have_a_journal(tmp, image):
    with subprocess.Popen(["qemu-nbd", "-f", "raw", "-k", tmp / "qemu.sock", image]) as below:
        try:
            wait_for((tmp / "qemu.sock").exists)
            lull("serve", f"uri=nbd+unix:///?socket={tmp}/qemu.sock", *JOURNAL, "--run",
                 'echo hello | nbdcopy - "$uri"')
        finally:
            below.kill()
    assert read(image, 0).startswith(b"hello")


def test_a_bad_sector_costs_that_sector_live_and_in_replay(serve, nbdkit, image):
    below = nbdkit("--filter=protect", "file", image, "protect=512-1023")
    server = serve(f"uri={below.uri}", *JOURNAL)
    data = random.Random(1).randbytes(24 * MIB)
    client = server.connect()
    for at in range(0, len(data), MIB):
        client.pwrite(data[at:at + MIB], at)
    client.flush()
    server.kill()

    server.start()
    assert server.connect().pread(len(data), 0) == data
    wait_for(lambda: "failed" in server.status()["trouble"])
    server.kill()
    message = lull("journal", "replay", f"uri={below.uri}", "journal=log", status=1).stderr
    assert "(512 bytes) is unwritten, at offset+length 512+512" in message
    assert image.open("rb").read(len(data)) == data[:512] + bytes(512) + data[1024:]

    below.kill()
    lull("journal", "replay", image, "journal=log")
    assert image.open("rb").read(len(data)) == data


def test_with_its_journal_deleted_a_flush_waits_for_the_storage(serve, image):
    server = serve(image, *JOURNAL)
    os.remove("log")
    server.connect().pwrite(FLUSHED, WHERE, nbd.CMD_FLAG_FUA)
    assert read(image) == FLUSHED and "journal" in server.status()["trouble"]
    assert server.stop() == 0


def test_a_stop_says_what_it_waits_for(serve, remote):
    server = serve(f"uri={remote.uri}")
    server.connect().pwrite(FLUSHED, WHERE)
    remote.process.send_signal(signal.SIGSTOP)
    server.process.terminate()
    wait_for(lambda: f"waiting for {remote.uri}, with 4 KiB" in server.log.read_text())
    remote.process.send_signal(signal.SIGCONT)
    assert server.process.wait(60) == 0 and read("remote.img") == FLUSHED


@pytest.mark.parametrize("same_name", [True, False])
def test_a_journal_that_the_first_release_left_in_a_crash_replays_whole(nbdkit, tmp, same_name):
    """It was written over uri=nbd+unix:///?socket=below.sock."""
    for name, fixture in ("disk.img", "crash-v1.img.xz"), ("log", "crash-v1.journal.xz"):
        (tmp / name).write_bytes(lzma.decompress((FIXTURES / fixture).read_bytes()))
    expected = bytearray(b"\x55" * 4 * MIB)
    for index in range(30):
        expected[index * 65536:(index + 1) * 65536] = bytes([index + 1]) * 65536
    for offset, data in (7, b"x" * 100), (4096, bytes(8192)), (65536, bytes(12288)):
        expected[3 * MIB + offset:3 * MIB + offset + len(data)] = data
    assert (tmp / "disk.img").read_bytes() != expected
    if same_name:
        os.symlink(nbdkit("file", "disk.img").socket, "below.sock")
        start("uri=nbd+unix:///?socket=below.sock", "journal=log")
    else:
        follow(refusal(tmp, "disk.img", "journal=log"), "replay --force")
    assert (tmp / "disk.img").read_bytes() == expected
