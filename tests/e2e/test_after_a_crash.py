"""An image and its journal belong together."""

import json
import lzma
import os
import random
import shutil
import signal
import subprocess

import nbd
import pytest

from conftest import FIXTURES, LULL, MIB, lull, run, running, skip, wait_for
from crashes import FLUSHED, JOURNAL, WHERE, fill, follow, read, refusal, start, write
from devices import Machine, blank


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


@pytest.mark.parametrize("how, is_blank", [("moved", True), ("moved", False), ("copied", False),
                                           ("served over NBD", False)])
def test_the_same_data_is_recognised_under_any_name(crash, nbdkit, how, is_blank):
    if not is_blank:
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


def test_discarding_the_copy_of_a_journal_leaves_the_original_pair_alone(crash, tmp):
    fill("disk.img", 1)
    crash("disk.img")
    shutil.copyfile("log", "copy")
    fill("copy.img", 2)
    follow(refusal(tmp, "copy.img", "journal=copy"), "discard")
    assert "waits for its journal" in refusal(tmp, "disk.img")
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


def test_a_crash_is_noticed_when_the_servers_shell_is_killed_first(attach, tmp):
    with running(LULL, "attach", "--via=loop", "--foreground", "--name=disk", "disk.img",
                 "size=16M", *JOURNAL, ready=tmp / "run/disk/disk", stderr=subprocess.PIPE,
                 text=True) as service:
        run("dd", "if=/dev/urandom", "of=run/disk/disk", "bs=4k", "count=1", "conv=fsync")
        server = json.loads((tmp / "run/disk/record").read_text())["server"]["pid"]
        with open(f"/proc/{server}/stat") as stat:
            os.kill(int(stat.read().split()[3]), signal.SIGKILL)
        lull("status", "disk")
        os.kill(server, signal.SIGKILL)
        assert "lull journal replay" in service.communicate(timeout=60)[1]
        assert service.returncode == 1


def test_a_dead_disk_says_how_to_go_on(attach, tmp):
    attach("disk.img", "size=16M", "--name=disk")
    os.kill(json.loads((tmp / "run/disk/record").read_text())["server"]["pid"], signal.SIGKILL)
    wait_for(lambda: "dead" in lull("list").stdout)
    assert "has died" in lull("drain", "--all", status=1).stderr
    run(LULL, *lull("status", "disk.img", status=1).stderr.splitlines()[-1].split()[1:])


@pytest.mark.parametrize("state", ["empty", "replayed"])
def test_detach_after_a_crash_advises_no_replay_that_is_not_needed(attach, tmp, state):
    device = attach("disk.img", "size=16M", *JOURNAL, "--name=disk")
    if state == "replayed":
        run("dd", "if=/dev/urandom", f"of={device}", "bs=4k", "count=1", "conv=fsync")
    os.kill(json.loads((tmp / "run/disk/record").read_text())["server"]["pid"], signal.SIGKILL)
    wait_for(lambda: "dead" in lull("list").stdout)
    if state == "replayed":
        lull("journal", "replay", "disk.img", "journal=log")
    assert "replay" not in lull("detach", "disk").stderr


@pytest.mark.parametrize("shared_disk", ["on", "off"])
def test_a_filesystem_that_was_mounted_after_several_crashes_is_not_replayed_over(
        attach, tmp, shared_disk):
    with Machine(tmp) as machine:
        below = machine.loop(blank("below.img"))
        run("mkfs.ext4", "-q", "-b", "4096", below)
        words = [below, "journal=log", "journal-size=16M", "max-age=1h", "policy=pu",
                 f"journal-shares-disk={shared_disk}"]
        for number in range(3):
            run("mount", attach(*words, "--name=disk"), "mnt")
            run("dd", "if=/dev/urandom", f"of=mnt/{number}", "bs=4k", "count=1", "conv=fsync")
            os.kill(json.loads((tmp / "run/disk/record").read_text())["server"]["pid"],
                    signal.SIGKILL)
            wait_for(lambda: "dead" in lull("list").stdout)
            run("umount", "mnt")
            lull("detach", "disk")
        run("mount", below, "mnt")
        (tmp / "mnt/foreign").write_text("precious")
        run("umount", "mnt")
        message = refusal(tmp, *words)
        assert "older or newer data" in message
        follow(message, "discard")
        start(*words)
        assert (machine.mount(below) / "foreign").read_text() == "precious"


def test_a_superblock_that_nobody_flushed_still_tells_of_a_later_mount(serve, tmp):
    fill("disk.img", 1)
    server = serve("disk.img", *JOURNAL, "journal-shares-disk=on")
    client = server.connect()
    for offset in 12 * MIB + 4096, 0:
        client.pwrite(b"s" * 4096, offset)
    lull("drain", server.control)
    client.pwrite(FLUSHED, WHERE, nbd.CMD_FLAG_FUA)
    server.kill()
    write("disk.img", b"mounted", 1024)
    assert "older or newer data" in refusal(tmp, "disk.img", *JOURNAL)


def test_a_blank_image_whose_mark_is_in_the_state_folder_needs_nobody(crash, tmp):
    with Machine(tmp) as machine:
        image = blank(machine.ramfs() / "disk.img", 16 * MIB)
        os.mkdir(f"{image}.lull-journal.new")
        crash(image)
        assert os.listdir("state")
        start(image, *JOURNAL)
        assert read(image) == FLUSHED


def test_a_blank_server_that_grew_before_the_crash_needs_nobody(crash, nbdkit, image):
    below = nbdkit("file", image)
    crash(f"uri={below.uri}")
    os.truncate(image, 256 * MIB)
    start(f"uri={below.uri}", *JOURNAL)
    assert read(image) == FLUSHED


@pytest.mark.parametrize("fault", ["full", "read-only"])
@pytest.mark.parametrize("step", ["start", "replay", "discard", "discard with the journal"])
def test_a_state_folder_that_cannot_be_written_stops_nothing(crash, remote, tmp, fault, step):
    storage = f"uri={remote.uri}"
    with Machine(tmp) as machine:
        machine.mount("tmpfs", "-t", "tmpfs", "-o", "size=64k", at="state")
        crash(storage)
        if fault == "full":
            run("dd", "if=/dev/zero", "of=state/filler", "bs=4k", status=1)
        else:
            run("mount", "-o", "remount,ro", "state")
        if step == "start":
            start(storage, *JOURNAL)
        else:
            lull("journal", step.split()[0], storage, *[] if step == "discard" else JOURNAL[:1])
        assert (read("remote.img") == FLUSHED) == ("discard" not in step)
        run("dd", "if=/dev/zero", "of=state/more", "bs=4k", status=1)
        assert "warning: cannot note" in start(storage, *JOURNAL)
        write("remote.img", bytes(4096), WHERE)
        crash(storage)
        start(storage, *JOURNAL)
        start(storage)
        assert read("remote.img") == FLUSHED


def test_a_discard_that_cannot_be_noted_empties_the_journal(crash, remote, tmp):
    crash(f"uri={remote.uri}")
    os.mkdir(f"state/{os.listdir('state')[0]}.new")
    lull("journal", "discard", f"uri={remote.uri}")
    start(f"uri={remote.uri}", *JOURNAL)
    assert read("remote.img") != FLUSHED


def test_a_damaged_mark_is_refused_without_the_journal_and_can_be_discarded(crash, tmp):
    fill("disk.img", 1)
    crash("disk.img")
    os.setxattr("disk.img", "user.lull.journal", b"{")
    message = refusal(tmp, "disk.img")
    start("disk.img", *JOURNAL)
    assert read("disk.img") == FLUSHED
    os.setxattr("disk.img", "user.lull.journal", b"{")
    follow(message, "discard")
    start("disk.img")


def test_a_late_write_of_a_killed_lull_does_not_land_over_newer_data(serve, nbdkit, image, tmp):
    below = nbdkit(
        "eval", "thread_model=echo parallel", f"get_size=stat -c %s {image}", "flush=true",
        f"pread=dd if={image} skip=$4 count=$3 iflag=count_bytes,skip_bytes status=none",
        f"pwrite=cat >{tmp}/data.$$; if mv {tmp}/hold {tmp}/held 2>/dev/null; then sleep 3; fi; "
        f"dd if={tmp}/data.$$ of={image} seek=$4 oflag=seek_bytes conv=notrunc status=none; "
        f"rm -f {tmp}/data.$$")
    server = serve(f"uri={below.uri}", "journal=log", "journal-size=4M", "max-age=10ms")
    client = server.connect()
    (tmp / "hold").touch()
    client.pwrite(b"o" * 4096, WHERE)
    wait_for((tmp / "held").exists)
    client.pwrite(FLUSHED, WHERE, nbd.CMD_FLAG_FUA)
    server.kill()
    start(f"uri={below.uri}", *JOURNAL)
    wait_for(lambda: not list(tmp.glob("data.*")))
    assert read(image) == FLUSHED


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


@pytest.mark.parametrize("flush", ["durable", "ordered"])
def test_a_flush_notices_a_deleted_journal_although_it_has_nothing_to_commit(serve, image, flush):
    server = serve(image, *JOURNAL, "journal-shares-disk=off", "policy=pu", f"flush={flush}")
    client = server.connect()
    client.pwrite(FLUSHED, WHERE)
    wait_for(lambda: server.status()["journal"]["commits"] == 1)
    os.remove("log")
    client.flush()
    server.kill()
    assert read(image) == FLUSHED


def test_a_stop_says_what_it_waits_for(serve, remote):
    server = serve(f"uri={remote.uri}")
    server.connect().pwrite(FLUSHED, WHERE)
    remote.process.send_signal(signal.SIGSTOP)
    server.process.terminate()
    wait_for(lambda: f"waiting for {remote.uri}, with 4 KiB" in server.log.read_text())
    remote.process.send_signal(signal.SIGCONT)
    assert server.process.wait(60) == 0 and read("remote.img") == FLUSHED


def unpack_crash(name, writes):
    """Returns what the image must hold: that many writes of 64 KiB, and three small changes."""
    for path, kind in ("disk.img", "img"), ("log", "journal"):
        with open(path, "wb") as file:
            file.write(lzma.decompress((FIXTURES / f"{name}.{kind}.xz").read_bytes()))
    expected = bytearray(b"\x55" * 4 * MIB)
    for index in range(writes):
        expected[index * 65536:(index + 1) * 65536] = bytes([index + 1]) * 65536
    for offset, data in (7, b"x" * 100), (4096, bytes(8192)), (65536, bytes(12288)):
        expected[3 * MIB + offset:3 * MIB + offset + len(data)] = data
    return expected


@pytest.mark.parametrize("same_name", [True, False])
def test_a_journal_that_the_first_release_left_in_a_crash_replays_whole(nbdkit, tmp, same_name):
    """It was written over uri=nbd+unix:///?socket=below.sock."""
    expected = unpack_crash("crash-v1", 30)
    assert (tmp / "disk.img").read_bytes() != expected
    if same_name:
        os.symlink(nbdkit("file", "disk.img").socket, "below.sock")
        start("uri=nbd+unix:///?socket=below.sock", "journal=log")
    else:
        follow(refusal(tmp, "disk.img", "journal=log"), "replay --force")
    assert (tmp / "disk.img").read_bytes() == expected


@pytest.mark.parametrize("name", ["crash-v2-wrapped", "crash-v3"])
@pytest.mark.parametrize("lost_copy", [None, 0, 4096])
def test_a_journal_that_a_later_release_left_in_a_crash_replays_whole(tmp, name, lost_copy):
    expected = unpack_crash(name, 32)
    assert (tmp / "disk.img").read_bytes() != expected
    if lost_copy is not None:
        write("log", bytes(512), lost_copy)
    if lost_copy is not None and "v2" in name:
        follow(refusal(tmp, "disk.img", "journal=log"), "replay --force")
    start("disk.img", "journal=log")
    assert (tmp / "disk.img").read_bytes() == expected
