"""A journal's file is as quick and as reserved as its filesystem allows, and lull says so."""

import os

import nbd
import pytest

from conftest import MIB, lull, run
from crashes import FLUSHED, WHERE, read, start
from devices import blank


def filesystem(machine, kind):
    run(f"mkfs.{kind}", "-q", blank("fs.img", 320 * MIB))
    return machine.mount(machine.loop("fs.img"))


@pytest.mark.parametrize("kind", ["ext4", "xfs", "btrfs"])
@pytest.mark.parametrize("made_by", ["lull", "truncate", "fallocate"])
def test_all_of_a_journal_is_written_before_its_first_commit(machine, image, kind, made_by):
    log = filesystem(machine, kind) / "log"
    if made_by != "lull":
        run(made_by, "-s" if made_by == "truncate" else "-l", "64M", log)
    words = [image, f"journal={log}", "journal-size=64M"]
    assert "64 MiB of 64 MiB" in start(*words)
    assert "unwritten" not in run("filefrag", "-v", log).stdout
    assert log.stat().st_blocks * 512 >= 64 * MIB
    assert kind != "btrfs" or "C" in run("lsattr", log).stdout.split()[0]
    assert "preparing" not in start(*words)


def test_attach_shows_that_it_makes_a_journal(attach, image):
    done = lull("attach", "--via", "loop", image, "journal=log", "journal-size=64M")
    assert done.stderr.count("64 MiB of 64 MiB") == 1


@pytest.mark.parametrize("kind", ["ext4", "btrfs"])
def test_a_journal_works_on_a_filesystem_that_has_filled_up(machine, serve, image, kind):
    folder = filesystem(machine, kind)
    words = [image, f"journal={folder}/log", "journal-size=32M", "journal-shares-disk=off"]
    start(*words)
    run("dd", "if=/dev/zero", f"of={folder}/filler", "bs=1M", "conv=fsync", status=1)
    server = serve(*words)
    client = server.connect()
    for _ in range(20):
        client.pwrite(FLUSHED * 1024, WHERE, nbd.CMD_FLAG_FUA)
    server.kill()
    start(*words)
    assert read(image) == FLUSHED
    message = lull("serve", image, f"journal={folder}/new", "--run", "true", status=1).stderr
    assert f"for {folder}/new" in message and not (folder / "new").exists()


def test_a_journal_that_will_not_pay_gets_a_warning(machine, serve):
    folder = filesystem(machine, "btrfs")
    server = serve(folder / "disk.img", "size=16M", f"journal={folder}/log", "journal-size=4M")
    assert "will not pay" in server.log.read_text() and "will not pay" in server.status()["warning"]
    assert server.stop() == 0


@pytest.mark.parametrize("through_loop", [False, True])
def test_a_journal_in_memory_gets_a_warning(machine, serve, image, through_loop):
    log = blank(machine.mount("tmpfs", "-t", "tmpfs") / "log", 4 * MIB)
    server = serve(image, f"journal={machine.loop(log) if through_loop else log}", "max-age=1h",
                   "policy=pu")
    server.connect().pwrite(FLUSHED, WHERE, nbd.CMD_FLAG_FUA)
    assert "in memory" in server.log.read_text()
    status = lull("status", server.control).stdout
    assert "WARNING" in status and "in memory" in status
    assert server.status()["unsafe_bytes"] == 4096
    assert server.stop() == 0


def test_one_filesystem_is_one_disk(machine, serve, tmp):
    for name in "lower", "upper", "work":
        os.mkdir(name)
    folder = machine.mount("overlay", "-t", "overlay", "-o",
                           "lowerdir=lower,upperdir=upper,workdir=work")
    server = serve(folder / "disk.img", "size=16M", f"journal={folder}/log", "journal-size=4M")
    assert server.status()["journal"]["shares_disk"]
    assert server.stop() == 0


@pytest.mark.parametrize("word", ["off", "no", "false", "OFF", "none"])
def test_a_journal_can_be_declined_in_any_usual_word(image, tmp, word):
    (tmp / "lull.toml").write_text("journal = " + (word if word == "false" else f'"{word}"'))
    start(image, f"journal={word}")
    start(image, f"config={tmp}/lull.toml")
    assert sorted(os.listdir()) == ["disk.img", "lull.toml", "run"]


@pytest.mark.parametrize("word, advice", [("", "journal=none"), ("on", "journal=disk.journal")])
def test_a_journal_without_a_path_is_refused(image, word, advice):
    assert advice in lull("serve", image, f"journal={word}", "--run", "true", status=2).stderr


def test_another_size_for_a_journal_that_exists_gets_a_notice(image):
    start(image, "journal=log", "journal-size=4M")
    assert "has 4 MiB, and keeps" in start(image, "journal=log", "journal-size=8M")
    assert "keeps" not in start(image, "journal=log")
    assert "keeps" not in start(image, "journal=log", "journal-size=4M")
