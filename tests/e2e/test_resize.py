"""The cache, the disk and the write rate change while clients work."""
import os
import pathlib
import random
import signal
import subprocess
import threading
import time

import nbd
import pytest

from conftest import LULL, MIB, lull, run, running, wait_for
from devices import Machine, blank, sysfs
from recipes import follow

BLOCK = b"x" * 4096
JOURNALS = [[], ["journal=log", "journal-size=16M", "journal-shares-disk=off"],
            ["journal=log", "journal-size=16M", "journal-shares-disk=on"]]


def resident_bytes(server):
    return int(pathlib.Path(f"/proc/{server.process.pid}/statm").read_text().split()[1]) * 4096


def fio(server, *words):
    return ["fio", "--name=job", "--ioengine=nbd", f"--uri={server.uri}", "--iodepth=16",
            "--verify_state_save=0", *words]


def test_the_cache_shrinks_and_grows_under_verified_writes(serve, tmp):
    small = serve(blank(tmp / "small.img", 1024 * MIB), "cache-size=16M")
    run(*fio(small, "--rw=randwrite", "--bs=64k", "--size=64M"))
    server = serve(blank(tmp / "disk.img", 1024 * MIB), "cache-size=1G")
    words = ["--rw=randwrite", "--bs=64k", "--size=900M", "--verify=crc32c", "--verify_fatal=1",
             "--verify_backlog=512", "--time_based", "--runtime=600", "--rate=200M"]
    with subprocess.Popen(fio(server, *words), stdout=subprocess.PIPE, text=True) as client:
        try:
            wait_for(lambda: resident_bytes(server) > 900 * MIB, 120)
            lull("set", server.control, "cache-size=16M")
            assert resident_bytes(server) < resident_bytes(small) + 20 * MIB
            verified = server.status()["read"]["count"]
            wait_for(lambda: server.status()["read"]["count"] > verified + 2000, 120)
            lull("set", server.control, "cache-size=1G")
            wait_for(lambda: resident_bytes(server) > 200 * MIB, 120)
            assert client.poll() is None
        finally:
            client.terminate()
        assert "err= 0" in client.stdout.read()
    assert server.stop() == 0


@pytest.mark.parametrize("word, cause", [("cache-size=4k", "32 KiB"), ("cache-size=900T", "memory"),
                                         ("write-rate=1", "4 KiB"), ("policy=nonesuch", "policy")])
def test_a_wrong_value_changes_nothing(serve, word, cause):
    server = serve("size=1M", "cache-size=8M")
    words = ["cache-size=4M", "max-age=7s", word]
    assert cause in lull("set", server.control, *words, status=2).stderr
    status = server.status()
    assert (status["cache"]["size_bytes"], status["max_age_s"]) == (8 * MIB, 30)


def test_a_write_rate_can_be_lifted_while_a_shrink_waits_for_it(serve):
    server = serve("size=64M", "write-rate=4k", "policy=pu")
    server.connect().pwrite(bytes(8 * MIB), 0)
    with subprocess.Popen([LULL, "set", server.control, "cache-size=1M"]) as shrink:
        wait_for(lambda: server.status()["storage"]["writes"] > 0)
        assert shrink.poll() is None
        assert "write-rate 4 KiB/s" in lull("status", server.control).stdout
        lull("set", server.control, "write-rate=none")
    assert shrink.returncode == 0 and server.status()["cache"]["size_bytes"] == MIB


@pytest.mark.parametrize("settings", [*JOURNALS, ["policy=none"], ["model=usb-stick"]])
@pytest.mark.parametrize("size", [MIB, MIB + 512])
def test_an_image_grows(serve, tmp, settings, size):
    server = serve(blank(tmp / "disk.img", size), *settings)
    old = server.connect()
    old.pwrite(b"end", size - 3)
    assert lull("resize", server.control, "8M").stdout == f"{8 * MIB}\n"
    assert lull("resize", server.control, "+1M").stdout == f"{9 * MIB}\n"
    new = server.connect()
    new.pwrite(BLOCK, 9 * MIB - 4096)
    assert new.pread(6, size - 3) == b"end\0\0\0" and old.pread(3, size - 3) == b"end"
    new.flush()
    server.kill()
    server.start()
    assert server.connect().pread(4096, 9 * MIB - 4096) == BLOCK


@pytest.mark.parametrize("size, cause", [("1M", "cannot shrink"), ("200000001", "multiple of"),
                                         ("2P", "size"), ("+x", "x"), ("900M", "too large")])
def test_a_size_that_cannot_be_is_refused(serve, image, size, cause):
    server = serve(image)
    run("prlimit", f"--pid={server.process.pid}", f"--fsize={512 * MIB}")
    assert cause in lull("resize", server.control, size, status=2).stderr
    assert server.connect().get_size() == image.stat().st_size == 128 * MIB


@pytest.mark.parametrize("journal", JOURNALS)
def test_a_kill_in_the_middle_of_a_resize_loses_nothing(serve, tmp, journal):
    server = serve(blank(tmp / "disk.img", MIB + 512), *journal)
    chance = random.Random(1)
    flushed = {}

    def grow_and_write():
        try:
            while lull("resize", server.control, "+8704", status=None).returncode == 0:
                client = server.connect()
                offset, data = client.get_size() - 4096, chance.randbytes(4096)
                client.pwrite(data, offset)
                client.flush()
                flushed[offset] = data
        except nbd.Error:
            pass

    for _ in range(12):
        worker = threading.Thread(target=grow_and_write)
        before = len(flushed)
        worker.start()
        wait_for(lambda: len(flushed) > before)
        time.sleep(chance.random() / 20)
        server.kill()
        worker.join()
        server.start()
        client = server.connect()
        assert {offset: client.pread(4096, offset) for offset in flushed} == flushed


def test_an_export_that_grew_after_a_crash_still_waits_for_its_journal(serve, nbdkit, image):
    with open(image, "r+b") as file:
        file.write(b"a superblock" * 999)
    below = nbdkit("file", image)
    server = serve(f"uri={below.uri}", *JOURNALS[1])
    server.connect().pwrite(BLOCK, 0, nbd.CMD_FLAG_FUA)
    server.kill()
    os.truncate(image, 256 * MIB)
    assert "waits for its journal" in lull("serve", f"uri={below.uri}", "--run", "true",
                                           status=1).stderr
    server.start()
    assert server.connect().pread(4096, 0) == BLOCK


@pytest.mark.parametrize("policy", ["adaptive", "none"])
@pytest.mark.parametrize("restart", [False, True])
def test_a_disk_follows_an_export_that_has_grown(serve, nbdkit, image, policy, restart):
    below = nbdkit("file", image)
    server = serve(f"uri={below.uri}", f"policy={policy}")
    client = server.connect()
    client.pwrite(BLOCK, 0, nbd.CMD_FLAG_FUA if restart else 0)
    assert "has only 128 MiB" in lull("resize", server.control, "200M", status=2).stderr
    os.truncate(image, 256 * MIB)
    if restart:
        below.kill()
        client.aio_pread(nbd.Buffer(512), MIB)
        time.sleep(1.5)  # lull now dials once a second, so the resize comes before it does again.
        below.start()
        wait_for(lambda: "run lull resize" in server.status()["trouble"])
    assert lull("resize", server.control, "200M").stdout == f"{200 * MIB}\n"
    wait_for(lambda: client.poll(0) >= 0 and client.aio_in_flight() == 0, 10)
    assert lull("resize", server.control).stdout == f"{256 * MIB}\n"
    client = server.connect()
    client.pwrite(BLOCK, 255 * MIB)
    client.flush()
    with open(image, "rb") as file:
        assert os.pread(file.fileno(), 4096, 0) == os.pread(file.fileno(), 4096, 255 * MIB) == BLOCK


def test_writes_that_a_server_loses_during_a_resize_fail_the_next_flush(serve, nbdkit):
    old, new = nbdkit("memory", "1M"), nbdkit("-v", "memory", "2M")
    server = serve(f"uri={old.uri}", "policy=none")
    client = server.connect()
    client.pwrite(BLOCK, 0)
    old.process.send_signal(signal.SIGSTOP)
    os.replace(new.socket, old.socket)
    with subprocess.Popen([LULL, "resize", server.control]) as resize:
        wait_for(lambda: "handshake complete" in new.log.read_text())
        time.sleep(0.2)
        old.kill()
    assert resize.returncode == 0
    with pytest.raises(nbd.Error):
        client.flush()


def test_a_server_that_takes_one_client_is_left_connected(serve, nbdkit):
    server = serve(f"uri={nbdkit('--filter=limit', 'memory', '1M').uri}")
    assert "only one client" in lull("resize", server.control, status=1).stderr
    server.connect().pwrite(BLOCK, 0, nbd.CMD_FLAG_FUA)


def test_a_resize_that_finds_the_server_back_as_it_was_leaves_it_usable(serve, nbdkit):
    below = nbdkit("memory", "1M")
    server = serve(f"uri={below.uri}")
    below.kill()
    wait_for(lambda: "away" in server.status()["trouble"])
    assert below.uri in lull("resize", server.control, status=1).stderr
    below.start()
    lull("resize", server.control, "2M", status=2)
    server.connect().pwrite(BLOCK, 0, nbd.CMD_FLAG_FUA)


def test_a_server_that_would_end_without_its_client_is_kept_for_the_resize(serve, image, tmp):
    socket = tmp / "qemu.sock"
    qemu = ["qemu-nbd", "-f", "raw", "-k", socket, image]
    with running(*qemu, ready=socket):
        server = serve(f"uri=nbd+unix:///?socket={socket}")
    os.truncate(image, 256 * MIB)
    with running(*qemu, ready=socket):
        client = server.connect()
        client.aio_pread(nbd.Buffer(512), MIB)
        wait_for(lambda: "run lull resize" in server.status()["trouble"])
        lull("resize", server.control, "1G", status=2)
        assert lull("resize", server.control).stdout == f"{256 * MIB}\n"
        server.connect().pwrite(BLOCK, 255 * MIB, nbd.CMD_FLAG_FUA)


def test_a_disk_follows_a_device_that_has_grown(serve, tmp):
    with Machine(tmp) as machine:
        device = machine.loop(blank(tmp / "below.img"))
        server = serve(device)
        assert "grow it first" in lull("resize", server.control, "80M", status=2).stderr
        os.truncate(tmp / "below.img", 80 * MIB)
        run("losetup", "--set-capacity", device)
        assert lull("resize", server.control).stdout == f"{80 * MIB}\n"
        server.connect().pwrite(BLOCK, 79 * MIB, nbd.CMD_FLAG_FUA)
        server.kill()


def test_an_attached_device_grows_under_its_mounted_filesystem(attach, image, tmp):
    device = attach(image, "journal=log", "journal-size=16M")
    run("mkfs.ext4", "-q", device)
    run("mount", device, "mnt")
    (tmp / "mnt/before").write_bytes(BLOCK)
    if not int(pathlib.Path("/proc/self/status").read_text().split("CapEff:")[1].split()[0],
               16) & 1 << 24:
        # Without CAP_SYS_RESOURCE, Linux grows no mounted ext4. The guest's tests do.
        lull("resize", device, "+1G")
        assert int(sysfs(device, "size")) * 512 == 1152 * MIB
        run("umount", "mnt")
        run("e2fsck", "-fp", device)
        run("resize2fs", device)
        run("mount", device, "mnt")
    else:
        follow("Growing a filesystem", device=device)
    (tmp / "mnt/after").write_bytes(BLOCK * 50_000)
    run("umount", "mnt")
    lull("detach", device)
    run("e2fsck", "-fn", image)
