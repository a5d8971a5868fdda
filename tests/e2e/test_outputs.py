"""No output file overwrites data, and each refusal comes first and has the right status."""
import fcntl
import json
import os
import socket
import subprocess

import pytest

from conftest import LULL, MIB, PLUGIN, lull, run, skip

MEASURED = "op,sector,sectors,service_us,think_us\n" + "".join(
    f"R,{index * 9000},8,{5000 + index * 70},100\n" for index in range(50))
COMPARE = ["compare", "--workload", "small-writes", "--duration", "1s", "--policies", "wt"]
WRITERS = {
    "stats-file": lambda path: ["serve", "new.img", "size=1M", f"stats-file={path}", "--run", ":"],
    "trace-file": lambda path: ["serve", "new.img", "size=1M", f"trace-file={path}", "--run",
                                'echo x | nbdcopy - "$uri"'],
    "compare": lambda path: [*COMPARE, "--html", path],
    "reproduce": lambda path: ["reproduce", "--html", path],
    "model": lambda path: ["model", "replay", "hdd-7200", "measured.csv", "--html", path],
}
QUICK_WRITERS = [name for name in WRITERS if name != "reproduce"]


@pytest.fixture(autouse=True)
def measurement(tmp):
    (tmp / "measured.csv").write_text(MEASURED)


def refusal(writer, path):
    message = lull(*WRITERS[writer](path), status=2).stderr
    assert not os.path.exists("new.img")
    return message


@pytest.mark.parametrize("writer", WRITERS)
@pytest.mark.parametrize("contents", [
    bytes(MIB), b'{"version": 1}\n', b"<!DOCTYPE html>\n<p>Mine\n",
    b"time_s,op,offset,length\n0,R,0,512\n", b"time_s,op,offset,length\n0.000000," + bytes(MIB),
], ids=["image", "json", "page", "written-trace", "image-with-a-trace"])
def test_a_file_that_holds_something_else_is_kept(tmp, writer, contents):
    (tmp / "mine").write_bytes(contents)
    assert "mine holds something other than" in refusal(writer, "mine")
    assert (tmp / "mine").read_bytes() == contents


@pytest.mark.parametrize("writer", QUICK_WRITERS)
def test_an_empty_file_and_an_earlier_output_are_overwritten(tmp, writer):
    (tmp / "out").touch()
    for _ in range(2):
        os.utime("out", (0, 0))
        lull(*WRITERS[writer]("out"))
        assert (tmp / "out").stat().st_mtime > 0 and (tmp / "out").stat().st_size > 0


def test_an_output_of_another_kind_is_kept(tmp):
    lull("serve", "size=1M", "trace-file=out", "--run", ":")
    assert "other than lull's statistics" in refusal("stats-file", "out")


@pytest.mark.parametrize("writer", QUICK_WRITERS)
def test_streams_are_written_to(tmp, writer):
    lull(*WRITERS[writer]("/dev/null"))
    lull(*WRITERS[writer]("/dev/stdout"))
    os.mkfifo("fifo")
    with open("copy", "w") as copy, subprocess.Popen(["cat", "fifo"], stdout=copy) as reader:
        try:
            lull(*WRITERS[writer]("fifo"))
            reader.wait(10)
        finally:
            reader.kill()
    assert os.path.getsize("copy") > 0


def test_a_log_behind_standard_error_is_added_to(tmp):
    (tmp / "log").write_text("earlier\n")
    with open("log", "a") as log:
        subprocess.run([LULL, *WRITERS["stats-file"]("/dev/stderr")], stderr=log, check=True)
    text = (tmp / "log").read_text()
    assert text.startswith("earlier\n") and "policy" in json.loads(text[text.index("{"):])


@pytest.mark.parametrize("lock", [fcntl.flock, fcntl.lockf])
def test_a_locked_file_is_refused_even_if_it_is_empty(lock):
    with open("held", "w+") as held:
        lock(held, fcntl.LOCK_SH)
        assert "held is in use" in refusal("stats-file", "held")


def test_another_disks_image_and_trace_are_refused(serve, image):
    serve(image, "trace-file=trace")
    assert "is in use" in refusal("compare", image)
    assert "is in use" in refusal("trace-file", "trace")


def test_a_loop_device_and_its_file_are_refused(image):
    if os.geteuid() != 0 or not os.path.exists("/dev/loop-control"):
        skip("needs root and loop devices")
    device = run("losetup", "--find", "--show", image).stdout.strip()
    try:
        assert "is a block device" in refusal("stats-file", device)
        assert f"is in use by {device}" in refusal("trace-file", image)
    finally:
        run("losetup", "-d", device)


def test_a_link_to_the_image_that_is_about_to_be_made_is_refused():
    os.symlink("new.img", "link")
    assert "is also given as file" in refusal("trace-file", "link")


def test_a_file_that_appears_before_the_stop_is_kept(serve, image, tmp):
    server = serve(image, "stats-file=stats")
    server.connect().pwrite(b"data", 0)
    (tmp / "stats").write_text("mine")
    assert server.stop() == 1
    assert "stats-file" in server.log.read_text() and (tmp / "stats").read_text() == "mine"
    assert image.open("rb").read(4) == b"data"


@pytest.fixture
def too_small_blocks(nbdkit):
    """Settings that only the server can find wrong."""
    below = nbdkit("--filter=blocksize-policy", "memory", "1M", "blocksize-minimum=4096")
    return [f"uri={below.uri}", "storage-block-size=512"]


def test_serve_exits_with_2_for_what_its_server_finds_wrong(too_small_blocks):
    assert "storage-block-size" in lull("serve", *too_small_blocks, "--run", ":", status=2).stderr
    run("nbdkit", "-U", "-", "--run", ":", PLUGIN, *too_small_blocks, status=1)
    lull("serve", "missing.img", "--run", ":", status=1)


def test_attach_exits_with_2_for_what_its_server_finds_wrong(attach, too_small_blocks):
    message = lull("attach", "--via", "loop", *too_small_blocks, status=2).stderr
    assert message.startswith("lull: storage-block-size")
    lull("attach", "--via", "loop", "missing.img", status=1)


def test_a_live_comparison_exits_with_2_for_what_its_server_finds_wrong():
    assert "cache-size" in lull(*COMPARE, "--live", "cache-size=900T", status=2).stderr


@pytest.mark.parametrize("words, cause", [
    (["--unix", "missing/s"], "--unix: cannot write"),
    (["--unix", "s" * 108], "too long"),
    (["--unix", "measured.csv"], "is not a socket"),
    (["--unix", "new.img"], "is also given as file"),
    (["control=measured.csv"], "is not a socket"),
])
def test_a_bad_socket_is_refused_before_the_image_is_made(words, cause):
    assert cause in lull("serve", "new.img", "size=1M", *words, "--run", ":", status=2).stderr
    assert not os.path.exists("new.img")


def test_a_port_in_use_is_refused_before_the_image_is_made():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        words = ["serve", "new.img", "size=1M", "--port", taken.getsockname()[1], "--run", ":"]
        assert "in use" in lull(*words, status=1).stderr
    assert not os.path.exists("new.img")
    lull(*words)


def test_a_cache_that_leaves_no_room_gets_one_warning():
    def start(size, status):
        return lull("serve", "size=1M", f"cache-size={size}", "--run", ":", status=status).stderr

    memory, unit = start("900T", 2).split()[-2:]
    assert start(f"{int(float(memory) * 0.8 * 1024)}{dict(GiB='M', TiB='G')[unit]}", 0).count(
        "too little room") == 1
    assert "too little room" not in start("16M", 0)
