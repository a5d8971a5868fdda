import os
import shutil
import signal

from conftest import BUILD, LULL, MIB, lull, run, skip


def check(text):
    promtool = shutil.which("promtool", path=f"{BUILD}/tools/usr/bin:{os.environ['PATH']}")
    if not promtool:
        skip("needs promtool, which scripts/test fetches")
    done = run(promtool, "check", "metrics", input=text)
    assert done.stdout + done.stderr == ""
    return {line.rsplit(" ", 1)[0]: float(line.rsplit(" ", 1)[1])
            for line in text.splitlines() if not line.startswith("#")}


def test_every_disk_has_its_label(attach, tmp):
    assert check(lull("metrics").stdout) == {}
    devices = [attach("size=8M", "--name", name) for name in ("one", "two")]
    run("dd", "if=/dev/zero", f"of={devices[0]}", "bs=64k", "count=3", "oflag=direct")
    values = check(lull("metrics").stdout)
    assert values['lull_client_bytes_total{disk="one",op="write"}'] == 3 << 16
    assert values['lull_client_bytes_total{disk="two",op="write"}'] == 0
    assert values['lull_disk_size_bytes{disk="two"}'] == 8 * MIB
    assert values[f'lull_disk_info{{disk="two",device="{devices[1]}",via="loop",'
                  'policy="adaptive"}'] == 1


def test_latencies_fall_into_their_buckets(serve, nbdkit):
    below = nbdkit("--filter=delay", "memory", "8M", "delay-read=60ms")
    server = serve(f"uri={below.uri}")
    client = server.connect()
    for _ in range(2):
        client.pread(65536, 4 * MIB)
    values = check(lull("metrics", server.control).stdout)
    name, labels = "lull_request_duration_seconds", f'disk="{server.control}",op="read"'
    assert [values[f'{name}_bucket{{{labels},le="{bound}"}}'] for bound in ("0.05", "120", "+Inf")
            ] == [1, 2, 2]
    assert values[f"{name}_count{{{labels}}}"] == 2 and values[f"{name}_sum{{{labels}}}"] >= 0.06


def test_a_server_that_hangs_is_down_and_costs_the_others_nothing(serve, tmp):
    sound, stopped = serve("size=1M"), serve("size=1M")
    os.symlink(sound.control, 'a"b\\c')
    stopped.process.send_signal(signal.SIGSTOP)
    values = check(lull("metrics", 'a"b\\c', stopped.control, "gone").stdout)
    assert values['lull_up{disk="a\\"b\\\\c"}'] == 1
    assert values[f'lull_up{{disk="{stopped.control}"}}'] == values['lull_up{disk="gone"}'] == 0


def test_a_served_disk_is_listed(tmp):
    text = lull("serve", "size=1M", "--run", f"{LULL} metrics").stdout
    assert check(text[text.index("# HELP"):])['lull_up{disk="lull0"}'] == 1
