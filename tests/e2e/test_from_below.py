"""What the storage sees, in the log of an nbdkit behind uri=."""

import datetime
import re

import nbd
import pytest

from conftest import MIB, lull, wait_for


@pytest.fixture
def logged(nbdkit, serve, tmp):
    below = nbdkit("--filter=log", "memory", "64M", f"logfile={tmp}/requests")
    return lambda *settings: serve(f"uri={below.uri}", *settings)


def times_of(kind):
    with open("requests") as log:
        stamps = re.findall(rf"^(\S+ \S+) connection=\d+ {kind} ", log.read(), re.MULTILINE)
    return [datetime.datetime.fromisoformat(stamp).timestamp() for stamp in stamps]


def test_declustering_spreads_a_burst(logged):
    client = logged("policy=ldcl", "max-age=12s").connect()
    for index in range(220):
        client.pwrite(b"x" * 4096, index * 7919 % 8000 * 8192)
    wait_for(lambda: len(times_of("Write")) == 220)
    times = times_of("Write")
    assert min(later - first for first, later in zip(times, times[50:])) > 1


@pytest.mark.parametrize("policy", ["adaptive", "aipu"])
def test_adjacent_writes_go_out_merged(logged, policy):
    client = logged(f"policy={policy}").connect()
    for index in range(256):
        client.pwrite(b"x" * 4096, index * 4096)
    client.flush()
    assert 1 <= len(times_of("Write")) <= 32


def test_blocks_written_in_halves_cause_no_read(logged):
    client = logged("fetch=lazy", "storage-block-size=4k").connect()
    for half in (0, 2048):
        for index in range(50):
            client.pwrite(b"x" * 2048, index * 8192 + half)
    client.flush()
    assert len(times_of("Write")) == 50 and not times_of("Read")
    client.pwrite(b"x" * 2048, 4096)
    client.flush()
    assert len(times_of("Read")) == 1


def test_a_fast_zero_is_refused_where_the_storage_writes_its_zeroes(nbdkit, serve, tmp):
    below = nbdkit("--filter=nozero", "--filter=log", "memory", "64M", "zeromode=emulate",
                   f"logfile={tmp}/requests")
    server = serve(f"uri={below.uri}")
    client = server.connect()
    with pytest.raises(nbd.Error):
        client.zero(MIB, 0, nbd.CMD_FLAG_FAST_ZERO)
    client.trim(64 * MIB, 0)
    client.flush()
    assert times_of("Trim") and not times_of("Write")
    client.zero(16 * MIB, 0)
    client.flush()
    assert len(times_of("Write")) >= 16 and server.status()["storage"]["bytes_written"] == 16 * MIB


def test_storage_without_a_flush_is_said_to_make_nothing_durable(nbdkit, serve):
    server = serve("uri=" + nbdkit("eval", "get_size=echo 1M", "pread=exit 1", "pwrite=exit 1").uri)
    assert "makes nothing durable" in server.log.read_text()
    assert "makes nothing durable" in lull("status", server.control).stdout
