"""An NBD server behind uri= may be slow, strict, restarted or gone."""
import contextlib
import json
import os
import sys
import time

import nbd
import pytest

from conftest import MIB, PLUGIN, lull, run, running, skip, wait_for

BLOCK = b"x" * 4096


def restart(server, *words):
    server.kill()
    server.words = [str(word) for word in words] or server.words
    server.start()


def zeroes_fast(client):
    try:
        client.zero(MIB, 0, nbd.CMD_FLAG_FAST_ZERO)
    except nbd.Error as error:
        assert error.errno in ("ENOTSUP", "EOPNOTSUPP")
        return False
    return True


@pytest.mark.parametrize("words, fast", [
    (["memory", "8M"], True),
    (["--filter=nozero", "memory", "8M", "zeromode=emulate"], False),
    (["--filter=nozero", "memory", "8M", "zeromode=plugin", "fastzeromode=none"], False),
    (["--filter=noextents", "memory", "8M"], False),
], ids=["fast", "emulated", "cannot-tell", "no-hole"])
def test_a_fast_zero_is_accepted_only_where_it_is_known_to_be_fast(serve, nbdkit, words, fast):
    assert zeroes_fast(serve(f"uri={nbdkit(*words).uri}").connect()) == fast


def test_finding_out_about_zeroes_leaves_the_data_alone(serve, nbdkit):
    below = nbdkit("memory", "1M")
    direct = below.connect()
    for offset in (0, 900 * 1024, MIB - 4096):
        direct.pwrite(BLOCK, offset)
    before = direct.pread(MIB, 0)
    serve(f"uri={below.uri}")
    assert direct.pread(MIB, 0) == before


def test_a_tail_of_less_than_the_minimum_block_is_not_offered(serve, nbdkit):
    below = nbdkit("--filter=blocksize-policy", "memory", MIB + 512, "blocksize-minimum=4096",
                   "blocksize-error-policy=error")
    client = serve(f"uri={below.uri}").connect()
    assert client.get_size() == MIB
    restart(below)
    client.pwrite(b"x", MIB - 1, nbd.CMD_FLAG_FUA)


@pytest.mark.parametrize("folder", ["a b&c", "deep" * 30], ids=["odd", "long"])
def test_relative_paths_in_a_uri_survive_a_change_of_directory(attach, tmp, monkeypatch, folder):
    (tmp / folder).mkdir()
    monkeypatch.chdir(folder)
    (tmp / folder / "keys").write_text("me:" + "ab" * 32 + "\n")
    # nbdkit would make its socket's path absolute, and so too long.
    below = ["nbdkit", "-f", "-U", tmp / "s", "-P", tmp / "pid", "--tls=require", "--tls-psk=keys",
             "memory", "1M"]
    os.symlink(tmp / "s", "socket")
    with running(*below, ready=tmp / "pid"):
        device = attach("uri=nbds+unix://me@/?socket=socket&tls-psk-file=keys")
    (tmp / "s").unlink()
    with running(*below, ready=tmp / "pid"):
        run("dd", "if=/dev/zero", f"of={device}", "bs=4k", "count=1", "conv=fsync")
        lull("detach", device)


def test_a_request_waits_for_a_slow_handshake(serve, nbdkit):
    below = nbdkit("memory", "1M")
    client = serve(f"uri={below.uri}").connect()
    restart(below, "--filter=delay", "memory", "1M", "delay-open=7")
    assert client.pread(512, 0) == bytes(512)


def test_flushes_fail_while_the_server_is_back_without_flush(serve, nbdkit, image):
    below = nbdkit("file", image)
    server = serve(f"uri={below.uri}")
    client = server.connect()
    restart(below, "eval", f"get_size=echo {128 * MIB}", "pread=head -c $3 /dev/zero",
            "pwrite=cat >/dev/null", "can_write=exit 0")
    client.pwrite(BLOCK, 0)
    with pytest.raises(nbd.Error):
        client.flush()
    assert "without flush" in server.status()["trouble"]
    restart(below, "file", image)
    client.flush()
    assert image.open("rb").read(4096) == BLOCK


def test_a_server_that_comes_back_read_only_is_still_read(serve, nbdkit, image):
    below = nbdkit("file", image)
    server = serve(f"uri={below.uri}")
    restart(below, "-r", "file", image)
    assert server.connect().pread(512, 0) == bytes(512)
    assert "has come back read-only" in server.status()["trouble"]


def test_a_server_that_is_shutting_down_gets_a_soft_disconnect(serve, nbdkit, tmp):
    below = nbdkit("-v", "--filter=error", "memory", "1M", "error-pread=ESHUTDOWN",
                   "error-pread-rate=1", f"error-pread-file={tmp}/fail")
    client = serve(f"uri={below.uri}").connect()
    (tmp / "fail").touch()
    client.aio_pread(nbd.Buffer(512), 0)
    wait_for(lambda: "client sent NBD_CMD_DISC" in below.log.read_text(), 5)


def test_a_stop_that_fails_still_ends_with_a_soft_disconnect(serve, nbdkit, tmp):
    below = nbdkit("-v", "memory", "1M")
    (tmp / "out").mkdir()
    server = serve(f"uri={below.uri}", "stats-file=out/stats")
    (tmp / "out").rmdir()
    assert server.stop() == 1
    wait_for(lambda: "client sent NBD_CMD_DISC" in below.log.read_text(), 5)


def test_a_qemu_nbd_for_one_client_is_enough(image, tmp):
    with running("qemu-nbd", "-f", "raw", "-k", tmp / "s", "--pid-file", tmp / "pid", image,
                 ready=tmp / "pid") as below:
        lull("serve", "uri=nbd+unix:///?socket=s", "--run", 'echo hello | nbdcopy - "$uri"')
        assert below.wait(10) == 0
    assert image.open("rb").read(5) == b"hello"


# Brings up loopback in a new network namespace, and is a name server there that never answers.
MUTE_NAME_SERVER = """
import fcntl, pathlib, socket, struct, sys
dns = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
SIOCSIFFLAGS, IFF_UP = 0x8914, 1
fcntl.ioctl(dns, SIOCSIFFLAGS, struct.pack("16sH22x", b"lo", IFF_UP))
dns.bind(("127.0.0.1", 53))
pathlib.Path("listening").touch()
while dns.recv(512):
    pathlib.Path("asked").touch()
"""


@pytest.fixture
def island(tmp):
    """The words that run a command in a network of its own, with the file `hosts` for names."""
    if run("unshare", "--mount", "--net", "true", status=None).returncode != 0:
        skip("needs mount and network namespaces")
    (tmp / "hosts").write_text("127.0.0.1 storage.test other.test\n")
    (tmp / "resolv.conf").write_text("nameserver 127.0.0.1\noptions timeout:20\n")
    (tmp / "nsswitch.conf").write_text("hosts: files dns\n")
    script = ('for f in hosts resolv.conf nsswitch.conf; do mount --bind $f /etc/$f || exit; done; '
              'exec "$@"')
    with running("unshare", "--mount", "--net", "sh", "-c", script, "sh", sys.executable, "-c",
                 MUTE_NAME_SERVER, ready=tmp / "listening") as holder:
        yield ["nsenter", f"--target={holder.pid}", "--mount", "--net", f"--wd={tmp}"]


@contextlib.contextmanager
def lull_on(island, tmp, uri):
    with running(*island, "nbdkit", "-f", "-U", "s", "-P", "lull.pid", PLUGIN, f"uri={uri}",
                 "control=control", ready=tmp / "lull.pid"):
        client = nbd.NBD()
        client.connect_unix("s")
        yield client


def test_a_slow_name_look_up_does_not_hold_up_the_disk(island, tmp):
    with running(*island, "nbdkit", "-f", "-i", "127.0.0.1", "-P", "pid", "memory", "1M",
                 ready=tmp / "pid") as below, lull_on(island, tmp, "nbd://storage.test") as client:
        (tmp / "hosts").write_text("")
        below.kill()
        client.aio_pread(nbd.Buffer(512), 0)
        wait_for((tmp / "asked").exists)
        started = time.monotonic()
        assert "is away" in json.loads(lull("status", "control", "--json").stdout)["trouble"]
        assert time.monotonic() - started < 4


def test_a_certificate_is_checked_against_the_hosts_name_on_each_connection(island, tmp):
    def certified_as(name):
        run("openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256",
            "-nodes", "-subj", f"/CN={name}", "-keyout", "server-key.pem", "-out", "ca-cert.pem")
        (tmp / "server-cert.pem").write_bytes((tmp / "ca-cert.pem").read_bytes())
        return running(*island, "nbdkit", "-f", "-i", "127.0.0.1", "-P", "pid", "--tls=require",
                       f"--tls-certificates={tmp}", "memory", "1M", ready=tmp / "pid")

    def trouble():
        return json.loads(lull("status", "control", "--json").stdout)["trouble"]

    with contextlib.ExitStack() as stack:
        with certified_as("storage.test"):
            client = stack.enter_context(
                lull_on(island, tmp, "nbds://storage.test/?tls-certificates=."))
        with certified_as("other.test"):
            read = client.aio_pread(nbd.Buffer(512), 0)
            wait_for(lambda: "certificate" in trouble().split("is away")[-1], 4)
            assert client.poll(0) == 0 and not client.aio_command_completed(read)
        with certified_as("storage.test"):
            assert client.pread(512, 8192) == bytes(512)


def connections_used(log):
    return {line.split()[2] for line in log.read_text().splitlines() if " Write id" in line
            and "offset" in line}


@pytest.mark.parametrize("words, settings, used", [
    ([], [], 4), ([], ["connections=2"], 2), ([], ["queue-depth=16"], 1),
    (["--filter=multi-conn", "multi-conn-mode=disable"], [], 1), (["--filter=limit"], [], 1)],
    ids=["all", "capped", "not-needed", "not-allowed", "refused"])
def test_further_connections_are_made_where_they_are_allowed_and_needed(
        serve, nbdkit, image, tmp, words, settings, used):
    below = nbdkit("--filter=log", "--filter=delay", *words[:1], "file", image, *words[1:],
                   f"logfile={tmp}/requests", "delay-write=20ms")
    server = serve(f"uri={below.uri}", "policy=pu", "queue-depth=128", *settings)
    client = server.connect()
    for block in range(600):
        client.pwrite(BLOCK, block * 8192)
    client.flush()
    assert len(connections_used(tmp / "requests")) == used
    assert image.open("rb").read(600 * 8192) == (BLOCK + bytes(4096)) * 600


def test_nothing_is_lost_when_a_server_restarts_under_several_connections(serve, nbdkit, tmp):
    below = nbdkit("--filter=delay", "memory", "64M", "delay-write=20ms")
    server = serve(f"uri={below.uri}", "policy=pu", "queue-depth=128", "max-age=1h")
    client = server.connect()
    for block in range(2000):
        client.pwrite(BLOCK, block * 8192)
    cookie = client.aio_flush()
    wait_for(lambda: server.status()["storage"]["writes"] > 300)
    below.kill()
    flushes = server.status()["storage"]["flushes"]
    below.start()
    while not client.aio_command_completed(cookie):
        client.poll(-1)
    # This server forgets everything, so only what had not been flushed to it can be there.
    held = below.connect().pread(2000 * 8192, 0)
    assert held.count(BLOCK) == 2000 or (flushes > 0 and held.endswith(BLOCK + bytes(4096)))
