import json
import os
import random
import signal
import sqlite3
import threading

import pytest

from conftest import MODES, ROOT, lull, run
from test_faults import KILLS


@pytest.mark.parametrize("kind, check", [("ext4", ["e2fsck", "-fn"]), ("xfs", ["xfs_repair", "-n"]),
                                         ("btrfs", ["btrfs", "check"])])
def test_a_source_tree_survives_on_the_raw_image(attach, kind, check):
    device = attach("fs.img", "size=400M", "cache-size=16M")
    run(f"mkfs.{kind}", "-q", device)
    run("mount", device, "mnt")
    run("cp", "-r", ROOT / "cache", "mnt/")
    assert "is mounted" in lull("detach", device, status=1).stderr
    assert "mounted" in lull("serve", device, "--run", "true", status=1).stderr
    run("umount", "mnt")
    lull("detach", device)
    run(*check, "fs.img")
    run("mount", "-o", "loop,ro", "fs.img", "mnt")
    run("diff", "-r", ROOT / "cache", "mnt/cache")


def commit_until_it_fails(rows):
    database = sqlite3.connect("mnt/db", isolation_level=None)
    try:
        database.execute("PRAGMA synchronous = EXTRA")
        database.execute("CREATE TABLE IF NOT EXISTS rows (data)")
        while True:
            rows = database.execute("INSERT INTO rows VALUES (randomblob(3000))").lastrowid
    except sqlite3.Error:
        return rows
    finally:
        database.close()


@pytest.mark.parametrize("flush, journal", MODES)
def test_sqlite_on_ext4_survives_kills(attach, tmp, flush, journal):
    run("mkfs.ext4", "-q", "fs.img", "200M")
    settings = ["fs.img", f"flush={flush}", *journal.split(), "journal-size=16M",
                "max-age=200ms", "--name=disk"]
    chance = random.Random(1)
    committed = 0
    for kills in range(KILLS + 1):
        device = attach(*settings)
        run("mount", device, "mnt")
        run("umount", "mnt")
        run("e2fsck", "-fn", device)
        run("mount", device, "mnt")
        assert run("sqlite3", "mnt/db", "PRAGMA integrity_check").stdout == "ok\n"
        if flush == "durable" and committed:
            assert int(run("sqlite3", "mnt/db", "SELECT count(*) FROM rows").stdout) >= committed
        if kills == KILLS:
            break
        pid = json.loads((tmp / "run/disk/record").read_text())["server"]["pid"]
        threading.Timer(chance.uniform(0.2, 0.6), os.kill, [pid, signal.SIGKILL]).start()
        committed = commit_until_it_fails(committed)
        run("umount", "mnt")
        lull("detach", "disk")
    assert committed > 0
