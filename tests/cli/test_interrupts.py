"""Ctrl-C as a real signal. Left alone, each process here would run for far longer than a test."""

import os
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

import fluidq

PATIENCE = 30
# Runs `check` with its work replaced, while an output file is half written.
STUCK = """
import sys, time
import fluidq
from fluidq.__main__ import run
from fluidq.formats.writing import replacing

def ready():
    print("ready", file=sys.stderr, flush=True)

def native_call():
    import hashlib
    ready()
    hashlib.pbkdf2_hmac("sha512", b"", b"", 2**31 - 1)

def swallowed():
    while True:
        try:
            ready()
            time.sleep(1000)
        except KeyboardInterrupt:
            time.sleep(1000)

def disguised():
    try:
        ready()
        time.sleep(1000)
    except KeyboardInterrupt:
        time.sleep(0.1)
        raise ImportError from None

def deaf_thread():
    from concurrent.futures import ThreadPoolExecutor
    with ThreadPoolExecutor(1) as pool:
        pool.submit(native_call).result()

def work(*_, chosen=globals()[sys.argv.pop()]):
    with replacing("out.txt") as file:
        file.write(b"half")
        chosen()

fluidq.Network.from_dict = work
sys.argv += ["check", "mini-fab"]
run()
"""


@contextmanager
def running(folder, *arguments, **environment):
    source = str(Path(fluidq.__file__).parents[1])
    with subprocess.Popen(
        [sys.executable, *arguments],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": source} | environment,
        text=True,
        stderr=subprocess.PIPE,
        # A test run in the background ignores Ctrl-C, and its children would inherit that.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def interrupt(process):
    """The exit status, and the rest of standard error."""
    process.send_signal(signal.SIGINT)
    return process.wait(PATIENCE), process.stderr.read()


def test_a_command_that_waits_for_input(tmp_path):
    os.mkfifo(pipe := tmp_path / "network.toml")
    # Opening the pipe returns once the command has begun to read.
    with running(tmp_path, "-m", "fluidq", "check", pipe.name) as process, pipe.open("w"):
        assert interrupt(process) == (130, "Interrupted.\n")


@pytest.mark.parametrize("work", ["native_call", "swallowed", "disguised", "deaf_thread"])
def test_work_that_does_not_hear_it_ends_and_leaves_the_old_file_alone(tmp_path, work):
    (tmp_path / "out.txt").write_text("old")
    with running(tmp_path, "-c", STUCK, work) as process:
        assert process.stderr.readline() == "ready\n"
        assert interrupt(process) == (130, "Interrupted.\n")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"out.txt": "old"}


def test_compiling(tmp_path):
    command = "-m", "fluidq", "simulate", "mini-fab", "--log", "jobs.csv"
    with running(tmp_path, *command, NUMBA_CACHE_DIR="cache") as process:
        assert process.stderr.readline().startswith("Compiling")
        status, rest = interrupt(process)
    assert status == 130 and rest.endswith("Interrupted.\n")
    assert not [*tmp_path.rglob("*.tmp"), *tmp_path.glob("jobs.csv")]


def test_learning_at_a_thousand_classes(tmp_path):
    fluidq.save_network(fluidq.reentrant_network(334, seed=1, load=0.7), tmp_path / "big.json")
    command = "-m", "fluidq", "learn", "big.json", "-o", "policy.json", "--no-cache"
    with running(tmp_path, *command) as process:
        assert any(line.startswith("Round 1") for line in process.stderr)
        status, rest = interrupt(process)
    assert status == 130 and rest.endswith("Interrupted.\n")
    assert [path.name for path in tmp_path.iterdir()] == ["big.json"]
