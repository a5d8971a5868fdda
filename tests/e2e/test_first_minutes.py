"""Help, errors and status tell a newcomer what to type, and what a crash would lose."""

import os
import re
import shlex
import subprocess
import sys

import pytest

from conftest import MIB, ROOT, follow, lull, run

COMMANDS = re.findall(r"^  ([a-z]+(?: [a-z]+)?)  +[A-Z]", lull("--help").stdout, re.MULTILINE)


@pytest.mark.parametrize("words, setting", [(["--cache-size", "1G"], "cache-size=1G"),
                                            (["--max-age=5m"], "max-age=5m"),
                                            (["--read-only"], "read-only=on")])
def test_a_setting_with_dashes_is_answered_with_its_word(image, words, setting):
    message = lull("serve", *words, image, "--run", "true", status=2).stderr
    assert message.split()[-1] == setting
    lull("serve", setting, image, "--run", "true")


@pytest.mark.parametrize("words, advice", [
    (["attach", "--nmae", "x"], "'--name'"), (["journal", "repaly"], "'replay'"),
    (["journal"], "journal replay"), (["help", "atach"], "'attach'"),
    (["serve", "--port"], "lull help serve"), (["compare", "databse"], "database"),
    (["drain"], "--all")])
def test_a_wrong_call_says_what_to_type(tmp, words, advice):
    assert advice in lull(*words, status=2).stderr


def test_a_missing_image_is_answered_with_the_word_that_makes_it(tmp):
    message = lull("serve", "disk.img", "--run", "true", status=1).stderr
    assert message.startswith("lull: ") and len(message.splitlines()) == 1
    lull("serve", "disk.img", message.split()[-1], "--run", "true")


def test_a_workload_without_its_option_is_answered_with_the_command(tmp):
    message = lull("compare", "database", status=2).stderr
    assert "adaptive" in follow(message, "compare").stdout


@pytest.mark.parametrize("word, remark", [("size=10", "10 bytes"), ("write-rate=0", "no limit")])
def test_a_value_that_may_be_meant_otherwise_gets_a_word(tmp, serve, word, remark):
    assert lull("serve", "size=1M", word, "--run", "true").stderr.count(remark) == 1
    assert remark in serve("size=1M", word).log.read_text()
    (tmp / "lull.toml").write_text(word)
    assert remark in lull("serve", "config=lull.toml", "--run", "true", status=None).stderr


def test_a_size_without_its_unit_leaves_no_image_in_the_way(attach):
    assert "10 bytes" in lull("attach", "disk.img", "size=10", status=1).stderr
    attach("disk.img", "size=10M")


def test_a_config_in_a_legacy_encoding_is_called_that(tmp):
    (tmp / "lull.toml").write_bytes('file = "caf\xe9.img"\n'.encode("latin-1"))
    message = lull("serve", "config=lull.toml", status=2).stderr
    assert "lull.toml:1" in message and "UTF-8" in message and "quotes" not in message


@pytest.mark.parametrize("topic", ["", "journal", "settings", *COMMANDS])
def test_help_fits_a_terminal(topic):
    text = lull("help", *topic.split()).stdout
    assert topic == "settings" or text == lull(*topic.split(), "--help").stdout
    assert max(map(len, text.splitlines())) < 80 and "See lull" not in text
    assert topic == "settings" or len(text.splitlines()) <= 72


def test_the_help_of_attach_starts_with_an_example_and_the_usual_settings(attach):
    assert {"attach", "journal replay", "model fit"} <= set(COMMANDS)
    text = lull("attach", "--help").stdout
    assert re.findall(r"^  ([a-z-]+)=", text, re.MULTILINE) == [
        "size", "cache-size", "max-age", "flush", "journal"]
    assert text.index("Example") < text.index("usual") < text.index("papers") < text.index("declus")
    example = shlex.split(text.split("Example:\n")[1].splitlines()[0], comments=True)
    assert lull(*example[1:]).stdout.startswith("/dev/")


def test_the_help_of_set_has_only_what_can_be_set():
    text = lull("set", "--help").stdout
    for row in lull("manual", "settings").stdout.splitlines()[2:]:
        _, key, _, _, live, *_ = (cell.strip(" `") for cell in row.split("|"))
        assert bool(re.search(rf"(  |, ){key}(=|,|\n)", text)) == (live == "yes"), key


def test_the_manual_page_has_what_a_newcomer_looks_for():
    page = lull("manual", "lull.1").stdout
    for heading in "EXAMPLES", "AFTER A CRASH", "SLEEP AND SHUTDOWN", "FILES", "EXIT STATUS":
        assert f".SH {heading}" in page


@pytest.mark.parametrize("words, after_flush", [
    ([], 0), (["flush=ordered"], 8192), (["journal=log", "journal-shares-disk=on"], 0),
    (["journal=log", "journal-shares-disk=off"], 0)])
def test_status_says_which_disk_it_is_and_what_a_crash_would_lose(serve, image, words, after_flush):
    server = serve(image, "model=hdd-7200", "policy=pu", "max-age=1h", "journal-size=4M", *words)
    client = server.connect()
    client.pwrite(bytes(8192), 9 * MIB)
    if "journal-shares-disk=off" not in words:
        assert "would lose up to 8 KiB" in lull("status", server.control).stdout
    client.flush()
    assert server.status()["unsafe_bytes"] == after_flush
    text = lull("status", server.control).stdout
    assert f"{image}, 128 MiB, model hdd-7200" in text
    assert ("flush ordered" if after_flush else "flush durable") in text
    assert ("would lose none" in text) == (after_flush == 0)
    assert not re.search(r"\b1 (commits|flushes)|only there", text)


def test_a_test_that_hangs_fails(tmp):
    (tmp / "test_hang.py").write_text(
        "import signal\n"
        "def test_hang(serve):\n"
        "    server = serve('size=1M')\n"
        "    client = server.connect()\n"
        "    server.process.send_signal(signal.SIGSTOP)\n"
        "    client.pread(512, 0)\n")
    done = run(sys.executable, "-m", "pytest", "-p", "conftest", "-p", "no:cacheprovider",
               "test_hang.py", status=1, stdin=subprocess.DEVNULL,
               env={**os.environ, "PYTHONPATH": str(ROOT / "tests/e2e"), "LULL_TEST_SECONDS": "2"})
    assert "has run for over 2 s" in done.stdout
