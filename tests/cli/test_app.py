import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numba
import numpy as np
import pytest

import fluidq
from fluidq.cli import progress as progress_module
from fluidq.cli.printing import print_json
from fluidq.cli.progress import announcing_compilation, progress
from fluidq.support import deadline


def start(*arguments, flags=(), **streams):
    command = [sys.executable, *flags, "-m", "fluidq", *map(str, arguments)]
    environment = os.environ | {"PYTHONPATH": str(Path(fluidq.__file__).parents[1])}
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | streams
    return subprocess.Popen(command, env=environment, text=True, **streams)


@pytest.mark.parametrize(
    ("arguments", "unwanted"),
    [(["--help"], {"numpy", "numba", "pydantic"}), (["check", "mini-fab"], {"numba", "scipy"})],
)
def test_a_command_imports_only_what_it_needs(arguments, unwanted):
    _, log = start(*arguments, flags=["-X", "importtime"]).communicate()
    imported = {line.split("|")[-1].strip().split(".")[0] for line in log.splitlines()}
    assert "typer" in imported
    assert not imported & unwanted


def test_a_closed_pipe_ends_a_command_quietly():
    reading, writing = os.pipe()
    os.close(reading)
    process = start("check", "mini-fab", stdout=writing)
    os.close(writing)
    assert (process.communicate()[1], process.returncode) == ("", 141)


def test_a_fault_is_reported_without_a_traceback(cli, monkeypatch):
    monkeypatch.delenv("FLUIDQ_DEBUG", raising=False)
    monkeypatch.setattr("fluidq.Network.from_dict", lambda *_: 1 / 0)
    result = cli("check", "mini-fab")
    assert result.status == 1
    assert result.err.startswith("error: ZeroDivisionError")


@pytest.mark.parametrize("command", ["check", "solve"])
def test_names_stay_text_on_the_terminal(cli, command):
    name = "[red]\x1b[2J\u202e\n[/x]"
    step = {"name": name, "server": name, "service_time": 1, "arrival_rate": 0.5, "initial": 1}
    fluidq.save_network(fluidq.Network.from_dict({"name": name, "classes": [step]}), "n.json")
    out = cli(command, "n.json").out
    assert out.count("[red]") == out.count(r"[red]\x1b[2J\u202e\n[/x]") >= 3


def test_json_is_strict(capsys):
    print_json({"a": np.array([1, np.inf]), "b": {"c": np.nan}, "d": np.int64(2), "e": "\x9b"})
    expected = r'{"a": [1.0, null], "b": {"c": null}, "d": 2, "e": "\u009b"}'
    assert capsys.readouterr().out == expected + "\n"


def test_compiling_is_announced_once_and_only_when_it_happens(capsys):
    double = numba.njit(lambda x: 2 * x)
    for notices in 1, 0:
        with announcing_compilation():
            assert double(1) == double(1.0) == 2
        assert capsys.readouterr().err.count("Compiling") == notices


def test_long_compiling_shows_how_far_it_is(capsys, monkeypatch):
    monkeypatch.setattr(progress_module, "_COMPILING_INTERVAL", 0)
    double = numba.njit(lambda x: 2 * x)
    with announcing_compilation():
        assert double(1) == double(1.0) == double(1 + 0j) == 2
    assert "2 functions" in capsys.readouterr().err


@pytest.mark.parametrize("terminal", [False, True])
def test_progress_goes_to_standard_error(capsys, monkeypatch, terminal):
    monkeypatch.setattr(progress_module, "_LOG_INTERVAL", 0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    monkeypatch.setenv("TERM", "xterm")
    with progress() as report:
        report("Stage [/x]", 1, 4)
        print("result")
    out, err = capsys.readouterr()
    assert out == "result\n"
    assert "Stage [/x]" in err
    assert "25%" in err


def test_the_time_left_follows_the_pace_across_stages_and_leaves_out_compiling(capsys, monkeypatch):
    now = [0.0]
    monkeypatch.setattr(deadline, "time", SimpleNamespace(monotonic=lambda: now[0]))
    monkeypatch.setattr(progress_module, "_TICK", 1000)
    monkeypatch.setattr(progress_module, "clock", clock := deadline._WorkClock())
    with progress() as report:
        report("Round 1", 0, 100)
        clock.stop()
        now[0] += 500
        clock.resume()
        for step in ("Round 1", 1, 100), ("Round 2", 50, 100), ("Testing", 1, 2000):
            now[0] += 10
            report(*step)
    assert capsys.readouterr().err.splitlines() == [
        "Round 1: 1%, about 16 min left",
        "Round 2: 50%, about 20 s left",
        "Testing: 0%, about 5.6 h left",
    ]
