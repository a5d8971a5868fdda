import json
import mmap
import os
import pathlib
import signal
import subprocess

import pytest

from conftest import MIB, lull, run, wait_for


def status(device):
    return json.loads(lull("status", device, "--json").stdout)


def read_direct(device, offset):
    return subprocess.run(["dd", f"if={device}", "iflag=direct", "bs=4k", "count=1",
                           f"skip={offset // 4096}"], capture_output=True, timeout=10).stdout


def test_a_modelled_disk_takes_requests_as_large_as_a_real_one(attach):
    device = attach("size=64M", "model=hdd-modern", "policy=none")
    assert pathlib.Path(f"/sys/block/{device[5:]}/queue/max_sectors_kb").read_text() == "1024\n"
    data = os.urandom(4 * MIB)
    memory = mmap.mmap(-1, len(data), mmap.MAP_PRIVATE)
    memory.madvise(mmap.MADV_HUGEPAGE)
    memory.write(data)
    with open(os.open(device, os.O_RDWR | os.O_DIRECT), "r+b", buffering=0) as file:
        file.write(memory)
        memory[:] = bytes(len(data))
        assert os.preadv(file.fileno(), [memory], 0) == len(data) and memory[:] == data
    # The loop driver takes 128 pieces of memory at once, which without huge pages are 512 KiB.
    assert status(device)["write"]["count"] <= 8


def test_a_read_gets_past_many_writes_that_wait(attach, nbdkit, image):
    below = nbdkit("file", image)
    device = attach(f"uri={below.uri}", "policy=wt")
    assert read_direct(device, 64 * MIB) == bytes(4096)
    below.process.send_signal(signal.SIGSTOP)
    with subprocess.Popen(["fio", "--name=w", f"--filename={device}", "--direct=1", "--size=32M",
                           "--ioengine=libaio", "--iodepth=64", "--rw=randwrite", "--io_size=256k"],
                          stdout=subprocess.DEVNULL) as writer:
        try:
            wait_for(lambda: status(device)["cache"]["dirty_bytes"] == 64 * 4096, 10)
            assert read_direct(device, 64 * MIB) == bytes(4096)
        finally:
            below.process.send_signal(signal.SIGCONT)
    assert writer.returncode == 0


@pytest.mark.parametrize("error", ["EINVAL", "ENOSPC", "EIO"])
def test_a_failed_flush_reaches_the_caller_whatever_the_error(attach, nbdkit, image, tmp, error):
    below = nbdkit("--filter=error", "file", image, f"error-pwrite={error}", "error-pwrite-rate=1",
                   f"error-pwrite-file={tmp}/fail")
    with open(attach(f"uri={below.uri}"), "r+b", buffering=0) as device:
        (tmp / "fail").touch()
        device.write(b"x" * 4096)
        for _ in range(2):
            with pytest.raises(OSError):
                os.fsync(device.fileno())
        (tmp / "fail").unlink()
        os.fsync(device.fileno())
    assert image.open("rb").read(4096) == b"x" * 4096


@pytest.mark.parametrize("how", [[], ["--zeroout"]])
def test_discarded_and_zeroed_bytes_read_as_zero(attach, image, how):
    image.write_bytes(b"x" * 4 * MIB)
    device = attach(image)
    run("blkdiscard", *how, "--offset", MIB, "--length", 2 * MIB, device)
    assert status(device)["cache"]["zero_bytes"] == 2 * MIB
    expected = b"x" * MIB + bytes(2 * MIB) + b"x" * MIB
    assert pathlib.Path(device).read_bytes() == expected
    lull("detach", device)
    assert image.read_bytes() == expected


def test_a_server_that_is_stopped_drains_and_acknowledges_no_more(attach, image, tmp):
    device = attach(image, "max-age=1h", "--name=disk")
    write = ["dd", "if=/dev/urandom", f"of={device}", "bs=4k", "count=1", "oflag=direct"]
    run(*write)
    written = read_direct(device, 0)
    os.kill(json.loads((tmp / "run/disk/record").read_text())["server"]["pid"], signal.SIGTERM)
    wait_for(lambda: "dead" in lull("list").stdout)
    run(*write, status=1)
    assert image.open("rb").read(4096) == written != bytes(4096)
    lull("detach", "disk")
    assert not pathlib.Path("/sys/block", os.path.basename(device), "loop").exists()
    assert str(tmp) not in pathlib.Path("/proc/mounts").read_text()


def test_storage_that_is_read_only_makes_a_read_only_device(attach, nbdkit):
    device = attach(f"uri={nbdkit('-r', 'memory', '1M').uri}")
    assert run("blockdev", "--getro", device).stdout == "1\n"


def test_the_kernel_knows_of_a_rotating_disk_until_it_is_detached(attach):
    def values(device):
        queue = pathlib.Path("/sys/block", os.path.basename(device), "queue")
        return {name: (queue / name).read_text() for name in ("rotational", "wbt_lat_usec")
                if (queue / name).exists()}

    device = attach("size=1M")
    before = values(device)
    lull("detach", device)
    assert attach("size=1M", "model=hdd-7200") == device
    assert values(device)["rotational"] == "1\n"
    assert values(device).get("wbt_lat_usec") != "2000\n"
    lull("detach", device)
    assert values(device) == before
