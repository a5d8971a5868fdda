import contextlib
import faulthandler
import json
import os
import pathlib
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
import uuid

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
# Longer runs of the tests that kill servers get more.
TIME_LIMIT = float(os.environ.get("LULL_TEST_SECONDS",
                                  300 + 60 * int(os.environ.get("LULL_KILLS", 0))))


def processes_of(test):
    """Those that this test has started, even if they have left it since: they carry its name."""
    for folder in pathlib.Path("/proc").glob("[0-9]*"):
        with contextlib.suppress(OSError):
            if f"LULL_TEST={test}".encode() in (folder / "environ").read_bytes().split(b"\0"):
                yield int(folder.name)


@pytest.fixture(autouse=True)
def time_limit(monkeypatch):
    """Fails a test that hangs. Its processes are killed first, which ends a wait inside libnbd or
    the kernel that no signal would. If even that does not help, the whole run ends."""
    name = uuid.uuid4().hex
    monkeypatch.setenv("LULL_TEST", name)
    expired = threading.Event()

    def expire():
        expired.set()
        for pid in processes_of(name):
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
        signal.pthread_kill(threading.main_thread().ident, signal.SIGALRM)

    message = f"the test has run for over {TIME_LIMIT:g} s"
    signal.signal(signal.SIGALRM, lambda *_: pytest.fail(message))
    timer = threading.Timer(TIME_LIMIT, expire)
    timer.start()
    faulthandler.dump_traceback_later(TIME_LIMIT + 120, exit=True, file=sys.__stderr__)
    yield
    timer.cancel()
    faulthandler.cancel_dump_traceback_later()
    assert not expired.is_set(), message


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


def follow(message, command):
    """Runs the lull command that a message gives."""
    line = next(line for line in message.splitlines() if f"lull {command}" in line)
    return lull(*shlex.split(line[line.index(f"lull {command}"):], comments=True)[1:])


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


@pytest.fixture
def machine(tmp):
    from devices import Machine

    with Machine(tmp) as made:
        yield made


@pytest.fixture
def crash(serve):
    """Leaves the journal `log` with one flushed write that the storage lacks."""
    from crashes import FLUSHED, JOURNAL, WHERE

    def flush_and_kill(*words):
        server = serve(*words, *JOURNAL)
        server.connect().pwrite(FLUSHED, WHERE, nbd.CMD_FLAG_FUA)
        server.kill()

    return flush_and_kill


@pytest.fixture
def remote(nbdkit):
    from crashes import fill

    fill("remote.img", 1)
    return nbdkit("file", "remote.img")
