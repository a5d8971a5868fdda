import os
import pathlib
import random
import shutil
import signal
import socket
import subprocess
import threading
import time

import nbd
import pytest

from conftest import FIXTURES, LULL, MIB, MODES, lull, run, wait_for

KILLS = int(os.environ.get("LULL_KILLS", "3"))


@pytest.fixture
def failing(nbdkit, image, tmp):
    """A server whose writes fail while the file `fail` exists."""
    return nbdkit("--filter=error", "file", image, "error-pwrite=ENOSPC", "error-pwrite-rate=1",
                  f"error-pwrite-file={tmp}/fail")


def test_flushes_fail_while_the_storage_does_and_nothing_is_lost(serve, failing, image, tmp):
    server = serve(f"uri={failing.uri}")
    client = server.connect()
    (tmp / "fail").touch()
    client.pwrite(b"x" * 4096, 0)
    for _ in range(3):
        with pytest.raises(nbd.Error):
            client.flush()
    assert client.pread(4096, 0) == b"x" * 4096
    assert "No space left" in server.status()["trouble"]
    (tmp / "fail").unlink()
    client.flush()
    assert image.open("rb").read(4096) == b"x" * 4096
    assert server.status()["trouble"] == ""


def test_a_stop_that_cannot_drain_says_what_is_unwritten(serve, failing, tmp):
    server = serve(f"uri={failing.uri}")
    (tmp / "fail").touch()
    server.connect().pwrite(b"x" * 4096, 8192)
    assert server.stop() == 1
    assert "unwritten, at offset+length 8192+4096" in server.log.read_text()


def test_a_stop_writes_all_but_a_bad_sector_however_long_it_takes(serve, nbdkit, image):
    below = nbdkit("--filter=noparallel", "--filter=protect", "--filter=delay", "file", image,
                   "protect=0-511", "delay-write=25ms")
    server = serve(f"uri={below.uri}")
    client = server.connect()
    for index in range(200):
        client.pwrite(b"x" * 4096, index * 8192)
    del client
    assert server.stop() == 1
    assert "(4096 bytes) is unwritten, at offset+length 0+4096" in server.log.read_text()


def test_a_stalled_storage_shows_as_trouble_and_loses_nothing(serve, nbdkit, image):
    below = nbdkit("file", image)
    server = serve(f"uri={below.uri}", "max-age=100ms")
    client = server.connect()
    below.process.send_signal(signal.SIGSTOP)
    client.pwrite(b"x" * 4096, 0)
    wait_for(lambda: "has not answered" in server.status()["trouble"])
    assert client.pread(4096, 0) == b"x" * 4096
    below.process.send_signal(signal.SIGCONT)
    client.flush()
    assert image.open("rb").read(4096) == b"x" * 4096 and server.status()["trouble"] == ""


def test_detach_keeps_a_disk_with_unwritten_data(attach, failing, image, tmp):
    device = attach(f"uri={failing.uri}")
    (tmp / "fail").touch()
    run("dd", "if=/dev/urandom", f"of={device}", "bs=4k", "count=1", "oflag=direct")
    assert "unwritten" in lull("detach", device, status=1).stderr
    assert device in lull("list").stdout
    assert "dropping data" in lull("detach", "--force", device).stderr
    assert device not in lull("list").stdout


def write_blocks(device, count):
    with open(device, "r+b") as file:
        for index in range(count):
            os.pwrite(file.fileno(), b"x" * 4096, index * 8192)


def test_a_forced_detach_drops_only_what_cannot_be_written(attach, nbdkit, image):
    below = nbdkit("--filter=noparallel", "--filter=protect", "--filter=delay", "file", image,
                   "protect=0-511", "delay-write=5ms")
    device = attach(f"uri={below.uri}")
    write_blocks(device, 100)
    assert "(4096 bytes) is unwritten" in lull("detach", "--force", device).stderr
    assert image.open("rb").read(MIB).count(b"x") == 99 * 4096


def test_a_forced_detach_ends_on_storage_that_stalls(attach, nbdkit, image):
    below = nbdkit("file", image)
    device = attach(f"uri={below.uri}")
    write_blocks(device, 1)
    below.process.send_signal(signal.SIGSTOP)
    assert "4 KiB is unwritten" in lull("detach", "--force", device).stderr


@pytest.mark.parametrize("flags, cause", [(0, "is open in python"), (os.O_EXCL, "is in use")])
def test_even_a_forced_detach_leaves_a_device_in_use_alone(attach, failing, tmp, flags, cause):
    device = attach(f"uri={failing.uri}")
    (tmp / "fail").touch()
    write_blocks(device, 1)
    with open(os.open(device, os.O_RDONLY | flags), "rb"):
        assert cause in lull("detach", "--force", device, status=1).stderr
    assert "running" in lull("list").stdout
    (tmp / "fail").unlink()


def test_detach_reports_a_stop_that_fails(attach, tmp):
    (tmp / "out").mkdir()
    device = attach("size=1M", "stats-file=out/stats")
    (tmp / "out").rmdir()
    assert "stats-file" in lull("detach", device, status=1).stderr


def test_a_service_ends_well_when_its_disk_is_detached(attach):
    with subprocess.Popen([LULL, "attach", "--via", "loop", "--foreground", "size=1M"],
                          stdout=subprocess.PIPE, text=True) as service:
        lull("detach", service.stdout.readline().strip())
    assert service.returncode == 0


def test_what_a_lost_server_had_not_flushed_is_written_again(serve, nbdkit):
    below = nbdkit("memory", "1M")
    client = serve(f"uri={below.uri}", "policy=wt", "max-age=1h").connect()
    for attempt in range(10):
        started = time.monotonic()
        client.pwrite(bytes([attempt + 1]) * 4096, 0)
        below.kill()
        # Later than this, lull's own flush may have come first.
        in_time = time.monotonic() - started < 0.4
        below.start()
        client.flush()
        if in_time:
            break
    assert below.connect().pread(4096, 0) == bytes([attempt + 1]) * 4096


def test_a_server_that_comes_back_with_another_size_is_not_used(serve, nbdkit):
    below = nbdkit("memory", "1M")
    server = serve(f"uri={below.uri}")
    below.kill()
    below.words[-1] = "2M"
    below.start()
    with pytest.raises(nbd.Error):
        server.connect().pread(512, 0)
    assert "size is now" in server.status()["trouble"]


def test_a_request_that_ends_each_new_connection_fails_in_the_end(serve, nbdkit):
    below = nbdkit("--filter=error", "memory", "1M", "error-pread=ESHUTDOWN", "error-pread-rate=1")
    client = serve(f"uri={below.uri}").connect()
    read = client.aio_pread(nbd.Buffer(512), 0)
    wait_for(lambda: client.poll(100) is None or client.aio_in_flight() == 0, 60)
    with pytest.raises(nbd.Error):
        client.aio_command_completed(read)


def test_a_tcp_server_that_goes_silent_will_be_noticed(serve):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    with subprocess.Popen(["nbdkit", "-f", "-i", "127.0.0.1", "-p", str(port), "-P", "below.pid",
                           "memory", "1M"]) as below:
        try:
            wait_for(lambda: os.path.exists("below.pid"))
            serve(f"uri=nbd://127.0.0.1:{port}")
            rows = [row.split() for row in pathlib.Path("/proc/net/tcp").read_text().splitlines()]
            keepalive = "02:"
            assert [row[5][:3] for row in rows if row[2].endswith(f":{port:04X}")] == [keepalive]
        finally:
            below.kill()


@pytest.mark.parametrize("flush, journal", MODES)
def test_a_killed_server_starts_again_in_a_state_that_the_mode_allows(serve, image, flush, journal):
    blocks = [index * 3 * 4096 for index in range(16)]
    server = serve(image, f"flush={flush}", *journal.split(), "journal-size=2M",
                   "cache-size=1M", "max-age=100ms")
    chance = random.Random(1)
    flushed = 0
    for _ in range(KILLS):
        client = server.connect()
        client.zero(MIB, 0)
        lull("drain", server.control)
        flushed = 0
        killer = threading.Timer(chance.uniform(0.02, 0.3), server.kill)
        killer.start()
        with pytest.raises(nbd.Error):
            while True:
                for offset in blocks:
                    client.pwrite((flushed + 1).to_bytes(8, "little") * 512, offset)
                client.flush()
                flushed += 1
        killer.join()
        server.start()
        client = server.connect()
        rounds = [int.from_bytes(client.pread(8, offset), "little") for offset in blocks]
        assert max(rounds) - min(rounds) <= 1 and max(rounds) <= flushed + 1
        assert flush == "ordered" or min(rounds) >= flushed


@pytest.fixture
def crashed(serve, image):
    """Leaves the journal `log` with three records that the image lacks."""
    server = serve(image, "journal=log", "journal-size=1M", "max-age=1h")
    client = server.connect()
    for index in range(3):
        client.pwrite(b"x" * 100, index * 100, nbd.CMD_FLAG_FUA)
    server.kill()


def patch(path, offset, data):
    with open(path, "r+b") as file:
        file.seek(offset)
        file.write(data)


def test_a_bad_last_record_ends_the_log(crashed, image):
    patch("log", 7 * 4096 + 70, b"?")
    assert "replayed 2 records" in lull("journal", "replay", image, "journal=log").stdout
    assert image.open("rb").read(300) == b"x" * 200 + bytes(100)
    assert "clean" in lull("journal", "inspect", "log").stdout


@pytest.mark.parametrize("offset, data, target, cause", [
    (2 * 4096 + 70, b"?", "disk.img", "shows that it was committed"),
    (4096 + 16, b"\77", "disk.img", "version 63"),
    (0, b"not a journal" * 700, "disk.img", "not a lull journal"),
    (0, b"", "other.img", "belongs to other storage"),
], ids=["damaged", "newer", "none", "foreign"])
def test_a_bad_journal_is_refused_and_nothing_changes(crashed, tmp, offset, data, target, cause):
    run("truncate", "-s", "128M", target)
    patch("log", offset, data)
    before = (tmp / "log").read_bytes(), (tmp / target).stat().st_mtime_ns
    assert cause in lull("serve", target, "journal=log", "--run", "true", status=1).stderr
    assert ((tmp / "log").read_bytes(), (tmp / target).stat().st_mtime_ns) == before


def test_a_journal_of_version_1_still_opens(tmp):
    shutil.copy(FIXTURES / "journal-v1.head", "log")
    os.truncate("log", MIB)
    assert "writes   3, 300 bytes" in lull("journal", "inspect", "log").stdout


def test_an_ordered_disk_defers_writes_for_minutes_until_told_otherwise(serve, image):
    server = serve(image, "flush=ordered", "max-age=5m")
    client = server.connect()
    for index in range(20):
        client.pwrite(b"x" * 4096, index * 8192)
        client.flush()
    assert server.status()["storage"]["writes"] == 0
    lull("set", server.control, "max-age=100ms")
    wait_for(lambda: server.status()["cache"]["dirty_bytes"] == 0)
