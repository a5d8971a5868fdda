import contextlib
import json
import os
import pathlib
import signal
import socket
import subprocess
import time

import nbd
import pytest

from conftest import LULL, MIB, PLUGIN, ROOT, lull, run, wait_for

VERIFY = ["fio", "--name=verify", "--ioengine=nbd", "--rw=randwrite", "--bsrange=512-64k",
          "--iodepth=32", "--numjobs=4", "--size=16M", "--offset_increment=16M",
          "--verify=crc32c", "--verify_fatal=1"]


@pytest.fixture(params=["file", "uri"])
def storage(request, image, nbdkit):
    if request.param == "file":
        return f"file={image}"
    return "uri=" + nbdkit("--filter=blocksize-policy", "file", image, "blocksize-minimum=4096",
                           "blocksize-preferred=4096", "blocksize-maximum=64K",
                           "blocksize-error-policy=error").uri


def test_fio_verifies_at_depth_32_on_four_connections(serve, storage):
    run(*VERIFY, "--uri=" + serve(storage, "cache-size=8M").uri)


def test_a_copy_in_and_out_is_identical(serve, storage, image, tmp):
    source = tmp / "source"
    source.write_bytes((os.urandom(3 * MIB + 17) + bytes(29 * MIB - 17)) * 4)
    server = serve(storage, "cache-size=8M")
    run("nbdcopy", source, server.uri)
    run("nbdcopy", server.uri, tmp / "out")
    run("qemu-img", "compare", "-f", "raw", "-F", "raw", source, server.uri)
    assert server.stop() == 0
    run("cmp", source, tmp / "out")
    run("cmp", source, image)


def test_a_64_mib_write_passes_through_a_4_mib_cache(serve, storage, image):
    data = os.urandom(64 * MIB)
    client = serve(storage, "cache-size=4M").connect()
    client.pwrite(data, 123)
    assert client.pread(len(data), 123) == data
    client.flush()
    assert image.read_bytes()[123:123 + len(data)] == data


def test_sigterm_drains_without_waiting_for_clients(serve, image, tmp):
    server = serve(image, "max-age=1h", "stats-file=stats.json")
    client = server.connect()
    client.pwrite(b"x" * 4096, 0)
    server.process.send_signal(signal.SIGTERM)
    wait_for(lambda: image.open("rb").read(4096) == b"x" * 4096)
    del client
    assert server.process.wait(60) == 0
    assert json.loads((tmp / "stats.json").read_text())["write"]["count"] == 1


def test_a_server_in_the_background_keeps_its_control_socket(tmp):
    subprocess.run(["nbdkit", "-U", "nbd.sock", "-P", "pid", PLUGIN, "size=1M", "control=control"],
                   check=True)
    wait_for(lambda: (tmp / "pid").exists() and (tmp / "pid").read_text())
    try:
        assert "adaptive" in lull("status", tmp / "control").stdout
    finally:
        os.kill(int((tmp / "pid").read_text()), signal.SIGKILL)


def test_serve_outlasts_a_hang_up_under_nohup(tmp):
    with subprocess.Popen(["nohup", LULL, "serve", "size=1M"], stdout=subprocess.PIPE,
                          text=True) as server:
        try:
            uri = server.stdout.readline().strip()
            server.send_signal(signal.SIGHUP)
            time.sleep(0.3)
            run("nbdinfo", uri)
        finally:
            server.terminate()
    assert server.returncode == 0


def test_a_record_cannot_have_another_folder_removed(tmp):
    (tmp / "run/disk").mkdir(parents=True)
    (tmp / "keep").mkdir()
    nobody = {"pid": 0, "started": 0}
    (tmp / "run/disk/record").write_text(json.dumps({
        "name": "../keep", "via": "serve", "device": "", "storage": "", "control": "",
        "server": nobody, "fuse": nobody}))
    lull("list")
    assert (tmp / "keep").exists()


def test_an_image_of_odd_size_keeps_it(serve, tmp):
    server = serve("odd.img", "size=10001")
    server.connect().pwrite(b"end", 9998)
    assert server.stop() == 0
    assert (tmp / "odd.img").read_bytes() == bytes(9998) + b"end"


def test_extents_show_dirty_data_on_a_disk_of_one_pib(serve):
    client = serve("size=1P").connect()
    start = (1 << 50) - MIB
    client.pwrite(b"x" * 8192, start)
    client.trim(4096, start)
    found = []
    client.block_status(MIB, start, lambda context, offset, entries, error: found.extend(entries))
    assert found == [4096, 3, 4096, 0, MIB - 8192, 3]
    assert client.pread(8192, start) == bytes(4096) + b"x" * 4096


def test_a_read_only_disk_says_so(serve, image):
    assert serve(image, "read-only=on").connect().is_read_only()


@pytest.mark.parametrize("words, cause", [
    (["disk.img", "cach-size=1M"], "did you mean 'cache-size'"),
    (["disk.img", "max-age=soon"], "max-age: 'soon'"),
    (["missing.img"], "file: cannot open"),
    (["."], "is a directory"),
    (["disk.img", "cache-size=900T"], "cache-size: 900 TiB is more than"),
    (["disk.img", "uri=nbd+unix:///?socket=none"], "file and uri"),
    (["disk.img", "model=hdd"], "model: unknown drive"),
    (["disk.img", "policy=best"], "policy: unknown policy"),
    (["disk.img", "stats-file=disk.img"], "is also given as file"),
])
def test_bad_input_is_refused_by_key(image, words, cause):
    before = image.stat().st_mtime_ns
    assert cause in run("nbdkit", "-U", "-", "--run", "true", PLUGIN, *words, status=1).stderr
    refusal = lull("serve", *words, "--run", "true", status=None)
    assert refusal.returncode in (1, 2) and cause in refusal.stderr
    assert image.stat().st_mtime_ns == before


def test_an_image_in_use_is_refused(serve, image):
    serve(image)
    assert "in use" in lull("serve", image, "--run", "true", status=1).stderr


def test_serve_takes_awkward_paths_and_reports_the_commands_failure(tmp):
    name = "-a 'b' \"c\" 5%?"
    lull("serve", f"file={name}", "size=1M", f"--unix=./{name}.sock", "--run",
         'echo hello | nbdcopy - "$uri"')
    assert (tmp / name).read_bytes().startswith(b"hello")
    lull("serve", "size=1M", "--run", "false", status=1)


def test_switching_through_every_policy_under_load_loses_nothing(serve, image):
    server = serve(image, "cache-size=8M")
    policies = lull("set", server.control, "policy=?", status=2).stderr.split("one of ")[1]
    policies = policies.strip().split(", ")
    assert len(policies) == 14
    with subprocess.Popen([*VERIFY, "--loops=5", "--uri=" + server.uri]) as fio:
        while True:
            for policy in policies:
                lull("set", server.control, f"policy={policy}", "max-age=1s")
            if fio.poll() is not None:
                break
    assert fio.returncode == 0


def test_a_set_with_one_bad_value_changes_nothing(serve):
    server = serve("size=1M")
    for bad in ["policy=best", "patch-limit=1M", "max-age=0"]:
        lull("set", server.control, "max-age=5m", bad, status=2)
    assert server.status()["max_age_s"] == 30
    lull("set", server.control, "max-age=5m")
    assert server.status()["max_age_s"] == 300


def test_bad_control_clients_disturb_nothing(serve):
    server = serve("size=1M")
    assert server.control.stat().st_mode & 0o777 == 0o600
    clients = [socket.socket(socket.AF_UNIX) for _ in range(3)]
    for client, message in zip(clients, [b"\xff garbage\n", b"x" * 50000, b"{"]):
        client.connect(str(server.control))
        client.sendall(message)
    assert json.loads(clients[0].recv(4096))["ok"] is False
    # A socket that is closed with bytes unread is reset.
    with contextlib.suppress(ConnectionResetError):
        assert clients[1].recv(4096) == b""
    server.connect().pwrite(b"x", 0)
    assert "lull_write_count 1\n" in lull("status", server.control, "--prometheus").stdout


def test_an_idle_clean_disk_has_no_wake_ups(serve, image):
    server = serve(image)
    client = server.connect()
    client.pwrite(b"x" * 4096, 0, nbd.CMD_FLAG_FUA)
    time.sleep(1)
    loop = next(task for task in pathlib.Path(f"/proc/{server.process.pid}/task").iterdir()
                if (task / "comm").read_text() == "lull-loop\n")
    before = (loop / "status").read_text().split("voluntary")[1]
    time.sleep(1.5)
    assert (loop / "status").read_text().split("voluntary")[1] == before


def test_top_fits_80_by_24(serve, tmp):
    server = serve("size=1M", "max-age=1h")
    server.connect().pwrite(b"x" * 8192, 0)
    tmux = ["tmux", "-S", tmp / "tmux"]
    run(*tmux, "new", "-d", "-x", "80", "-y", "24",
        f"{PLUGIN.rsplit('/', 2)[0]}/bin/lull top {server.control}")
    try:
        wait_for(lambda: "54 min+" in run(*tmux, "capture-pane", "-p").stdout)
        assert "#### 8 KiB" in run(*tmux, "capture-pane", "-p").stdout
    finally:
        run(*tmux, "kill-server")


def test_the_documented_settings_are_the_table():
    assert lull("manual", "settings").stdout in (ROOT / "docs/settings.md").read_text()


def test_a_start_without_a_device_is_quiet(tmp):
    assert run("nbdkit", "-U", "-", PLUGIN, "size=1M", "--run", "true").stderr == ""
    assert "lull:" not in lull("serve", "size=1M", "--run", "true").stderr


def test_a_warning_of_a_forked_server_is_no_error(nbdkit):
    below = nbdkit("--filter=delay", "memory", "1M", "delay-write=200ms")
    messages = run("nbdkit", "-U", "-", PLUGIN, f"uri={below.uri}", "max-age=1ms", "--run",
                   'qemu-io -f raw -c "write 0 4k" "$uri"').stderr
    assert "lull: warning: " in messages and "error" not in messages
