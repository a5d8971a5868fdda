"""lull on a real Ceph cluster. scripts/test-ceph runs these, and scripts/test does not."""
import contextlib
import json
import os
import pathlib
import signal
import subprocess
import tempfile
import time
import uuid

import ceph_cluster
import pytest

from conftest import MIB, lull, run, wait_for
from recipes import follow


@pytest.fixture(scope="module")
def ceph():
    with tempfile.TemporaryDirectory(prefix="lull-ceph-") as folder:
        with ceph_cluster.cluster(pathlib.Path(folder)) as cluster:
            yield cluster


@pytest.fixture
def volume(ceph, tmp, monkeypatch):
    monkeypatch.setenv("CEPH_CONF", str(ceph.config))
    name = f"rbd/{uuid.uuid4()}"
    ceph.run("rbd", "create", "--size=256M", name)
    return name


class Gateway:
    def __init__(self, tmp, volume):
        self.socket, self.volume = tmp / "rbd.sock", volume
        self.uri = f"nbd+unix:///?socket={self.socket}"

    def start(self):
        self.socket.unlink(missing_ok=True)
        self.process = subprocess.Popen(
            ["qemu-nbd", f"--socket={self.socket}", "--persistent", "--shared=8", "--format=raw",
             "--cache=none", "--discard=unmap", f"rbd:{self.volume}"])
        wait_for(self.socket.exists)

    def kill(self):
        self.process.kill()
        self.process.wait()


@pytest.fixture
def gateway(tmp, volume):
    made = Gateway(tmp, volume)
    made.start()
    yield made
    made.kill()


def fio(target, *words):
    place = [f"--uri={target}", "--ioengine=nbd"] if "://" in target else [f"--filename={target}"]
    return ["fio", "--name=job", *reversed(place), "--rw=randwrite", "--bs=16k", "--size=48M",
            "--iodepth=16", "--verify=crc32c", "--verify_state_save=0", *words]


@contextlib.contextmanager
def verified_writes(server):
    """The body runs while they are on their way to Ceph."""
    with subprocess.Popen(fio(server.uri, "--rate=8M", "--end_fsync=1"),
                          stdout=subprocess.PIPE) as writer:
        try:
            wait_for(lambda: server.status()["storage"]["bytes_written"] > 8 * MIB)
            yield
            assert writer.wait(300) == 0, writer.stdout.read()
        finally:
            writer.kill()


def check_without_lull(ceph, server, volume):
    assert server.stop() == 0
    ceph.run("rbd", "export", volume, "exported")
    run(*fio("exported", "--verify_only"))


def test_writes_survive_a_restart_of_the_osd(ceph, volume, gateway, serve):
    server = serve(f"uri={gateway.uri}", "cache-size=16M", "max-age=2s")
    with verified_writes(server):
        ceph.kill_daemon("osd")
        time.sleep(2)
        ceph.start_daemon("osd", "0")
    check_without_lull(ceph, server, volume)


def test_writes_survive_a_restart_of_qemu_nbd(ceph, volume, gateway, serve):
    server = serve(f"uri={gateway.uri}", "cache-size=16M", "max-age=2s")
    with verified_writes(server):
        gateway.kill()
        gateway.start()
    assert "connected to" in server.log.read_text()
    check_without_lull(ceph, server, volume)


def test_flushed_writes_survive_a_kill_of_lull_with_a_journal(ceph, volume, gateway, serve):
    server = serve(f"uri={gateway.uri}", "cache-size=16M", "journal=log", "journal-size=128M",
                   "write-rate=8M")
    run(*fio(server.uri, "--do_verify=0", "--end_fsync=1"))
    assert server.status()["cache"]["dirty_bytes"] > 16 * MIB
    server.kill()
    server.start()
    run(*fio(server.uri, "--verify_only"))
    check_without_lull(ceph, server, volume)


def test_a_disk_follows_a_volume_that_has_grown(ceph, volume, gateway, serve):
    server = serve(f"uri={gateway.uri}")
    with verified_writes(server):
        ceph.run("rbd", "resize", "--size=512M", volume)
        gateway.kill()
        gateway.start()
        assert lull("resize", server.control).stdout == f"{512 * MIB}\n"
    client = server.connect()
    client.pwrite(b"end", 512 * MIB - 3)
    client.shutdown()
    check_without_lull(ceph, server, volume)
    assert pathlib.Path("exported").read_bytes()[-3:] == b"end"


def test_the_recipe_gives_a_disk_for_a_filesystem(ceph, volume, attach, tmp):
    try:
        device = follow("Ceph", volume=volume, socket=tmp / "rbd.sock", ssd=tmp)
        run("mkfs.ext4", "-q", device)
        assert json.loads(lull("status", device, "--json").stdout)["journal"]["commits"] > 0
        lull("detach", device)
    finally:
        os.kill(int((tmp / "rbd.sock.pid").read_text()), signal.SIGKILL)
    ceph.run("rbd", "export", volume, "exported")
    run("e2fsck", "-fn", "exported")
