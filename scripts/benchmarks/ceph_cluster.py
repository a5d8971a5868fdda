"""A Ceph cluster of one monitor and one OSD, on loopback and in a folder of its own."""
import contextlib
import pathlib
import socket
import subprocess
import uuid
from collections.abc import Iterator

CONFIG = """[global]
fsid = {fsid}
mon host = v2:127.0.0.1:{port}
public addr = 127.0.0.1
cluster addr = 127.0.0.1
auth cluster required = none
auth service required = none
auth client required = none
ms mon client mode = crc
osd pool default size = 1
osd pool default min size = 1
osd crush chooseleaf type = 0
mon allow pool size one = true
mon data avail crit = 0
run dir = {folder}
crash dir = {folder}
admin socket = ""
log file = {folder}/$name.log
mon cluster log file = {folder}/cluster.log
keyring = {folder}/keyring
[mon]
mon data = {folder}/mon
[osd]
osd data = {folder}/osd
bluestore block create = true
bluestore block size = 8G
osd memory target = 1G
# The default scheduler benchmarks the disk at each first start, and then limits clients by that.
osd op queue = wpq
"""


class Cluster:
    """Has the pool rbd. Programs find it through `config`, as in CEPH_CONF."""

    def __init__(self, folder: pathlib.Path) -> None:
        self.folder = folder
        self.config = folder / "ceph.conf"
        self.daemons: dict[str, subprocess.Popen[bytes]] = {}

    def run(self, program: str, *words: str) -> None:
        done = subprocess.run([program, "-c", str(self.config), *words], text=True, timeout=300,
                              stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
        if done.returncode != 0:
            raise RuntimeError(f"{program} {' '.join(words)}: {done.stdout}")

    def start_daemon(self, kind: str, name: str) -> None:
        self.daemons[kind] = subprocess.Popen(
            [f"ceph-{kind}", "-c", str(self.config), "-f", "-i", name], stderr=subprocess.DEVNULL)

    def kill_daemon(self, kind: str) -> None:
        self.daemons[kind].kill()
        self.daemons.pop(kind).wait()

    def start(self) -> None:
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            port = probe.getsockname()[1]
        fsid, osd = str(uuid.uuid4()), str(uuid.uuid4())
        self.config.write_text(CONFIG.format(fsid=fsid, port=port, folder=self.folder))
        (self.folder / "keyring").touch()
        (self.folder / "osd").mkdir()
        self.run("ceph-mon", "--mkfs", "-i", "a", "--public-addrv", f"[v2:127.0.0.1:{port}]")
        self.start_daemon("mon", "a")
        self.run("ceph", "osd", "new", osd)
        self.run("ceph-osd", "--mkfs", "-i", "0", "--osd-uuid", osd)
        self.start_daemon("osd", "0")
        self.run("ceph", "osd", "pool", "create", "rbd", "8")
        self.run("rbd", "pool", "init", "rbd")


@contextlib.contextmanager
def cluster(folder: pathlib.Path) -> Iterator[Cluster]:
    made = Cluster(folder)
    try:
        made.start()
        yield made
    finally:
        for kind in list(made.daemons):
            made.kill_daemon(kind)
