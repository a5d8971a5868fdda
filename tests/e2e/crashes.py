"""What the tests of a start after a crash share."""

import os
import random

import conftest
from conftest import MIB, lull

FLUSHED = b"flushed!" * 512
WHERE = 5 * MIB + 8192
JOURNAL = ["journal=log", "journal-size=4M", "max-age=1h"]


def fill(path, seed):
    with open(path, "wb") as file:
        file.write(random.Random(seed).randbytes(16 * MIB))


def read(path, offset=WHERE):
    with open(path, "rb") as file:
        return os.pread(file.fileno(), len(FLUSHED), offset)


def write(path, data, offset):
    with open(path, "r+b") as file:
        os.pwrite(file.fileno(), data, offset)


def snapshot(folder):
    return {path: path.read_bytes() for path in folder.rglob("*")
            if path.is_file() and path.suffix != ".log"}


def refusal(tmp, *words):
    before = snapshot(tmp)
    message = lull("serve", *words, "--run", "true", status=1).stderr
    assert snapshot(tmp) == before
    return message


def start(*words):
    """Starts and stops a disk, and returns its messages."""
    return lull("serve", *words, "--run", "true").stderr


def follow(message, command):
    return conftest.follow(message, f"journal {command}")
