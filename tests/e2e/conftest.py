import contextlib
import json
import os
import pathlib
import shutil
import signal
import subprocess
import tempfile
import time

import nbd
import pytest

ROOT = pathlib.Path(__file__).resolve().parents[2]
BUILD = pathlib.Path(os.environ.get("LULL_BUILD", ROOT / "build"))
LULL = str(BUILD / "bin/lull")
PLUGIN = str(BUILD / "lib/nbdkit-lull-plugin.so")
FIXTURES = ROOT / "tests/fixtures"
MIB = 1 << 20
MODES = [(flush, journal) for flush in ("durable", "ordered")
         for journal in ("journal=none", "journal=log journal-shares-disk=off",
                         "journal=log journal-shares-disk=on")]


def skip(reason):
    if os.environ.get("CI"):
        pytest.fail(f"a skip fails in CI: {reason}")
    pytest.skip(reason)


def shared(name):
    if "LULL_SHARED" not in os.environ:
        pytest.skip("needs the measured data, in LULL_SHARED")
    return pathlib.Path(os.environ["LULL_SHARED"]) / name


def run(*words, status=0, **options):
    done = subprocess.run([str(word) for word in words], capture_output=True, text=True,
                          timeout=600, **options)
    assert status is None or done.returncode == status, done.stdout + done.stderr
    return done


def lull(*words, **options):
    return run(LULL, *words, **options)


def wait_for(condition, seconds=30):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.01)


@contextlib.contextmanager
def running(*words, ready, **options):
    """A process that has made the file `ready`, and is killed afterwards."""
    ready.unlink(missing_ok=True)
    with subprocess.Popen([str(word) for word in words], **options) as process:
        try:
            wait_for(lambda: ready.exists() or process.poll() is not None)
            assert process.poll() is None
            yield process
        finally:
            process.kill()


class Server:
    """A real nbdkit on a Unix socket."""

    def __init__(self, folder, name, words):
        self.socket = folder / f"{name}.sock"
        self.uri = f"nbd+unix:///?socket={self.socket}"
        self.control = folder / f"{name}.control"
        self.log = folder / f"{name}.log"
        self.pid_file = folder / f"{name}.pid"
        self.words = [str(word) for word in words]
        if PLUGIN in self.words:
            self.words.append(f"control={self.control}")

    def start(self):
        self.socket.unlink(missing_ok=True)
        self.pid_file.unlink(missing_ok=True)
        with open(self.log, "a") as log:
            self.process = subprocess.Popen(
                ["nbdkit", "-f", "-U", self.socket, "-P", self.pid_file, *self.words], stderr=log)
        wait_for(lambda: self.pid_file.exists() or self.process.poll() is not None)
        assert self.process.poll() is None, self.log.read_text()

    def connect(self):
        handle = nbd.NBD()
        handle.add_meta_context("base:allocation")
        handle.connect_uri(self.uri)
        return handle

    def status(self):
        return json.loads(lull("status", self.control, "--json").stdout)

    def stop(self, number=signal.SIGTERM):
        self.process.send_signal(number)
        return self.process.wait(120)

    def kill(self):
        self.stop(signal.SIGKILL)


@pytest.fixture
def tmp(monkeypatch):
    """A folder with a path that is short enough for sockets."""
    folder = pathlib.Path(tempfile.mkdtemp(prefix="lull-test-"))
    monkeypatch.setenv("LULL_RUNTIME_DIR", str(folder / "run"))
    monkeypatch.setenv("LULL_STATE_DIR", str(folder / "state"))
    monkeypatch.setenv("PATH", os.environ["PATH"] + ":/usr/sbin:/sbin")
    monkeypatch.chdir(folder)
    yield folder
    shutil.rmtree(folder)


@pytest.fixture
def nbdkit(tmp):
    servers = []

    def start(*words):
        servers.append(Server(tmp, f"server{len(servers)}", words))
        servers[-1].start()
        return servers[-1]

    yield start
    for server in servers:
        server.kill()


@pytest.fixture
def serve(nbdkit):
    return lambda *settings: nbdkit(PLUGIN, *settings)


@pytest.fixture
def image(tmp):
    path = tmp / "disk.img"
    with open(path, "wb") as file:
        file.truncate(128 * MIB)
    return path


@pytest.fixture
def attach(tmp):
    if os.geteuid() != 0 or not all(map(os.path.exists, ["/dev/fuse", "/dev/loop-control"])):
        skip("needs root, FUSE and loop devices")
    (tmp / "mnt").mkdir()
    yield lambda *settings: lull("attach", "--via", "loop", *settings).stdout.strip()
    run("umount", tmp / "mnt", status=None)
    for row in lull("list").stdout.splitlines()[1:]:
        lull("detach", "--force", row.split()[0])
