"""A short test that uses each dependency, for `make lowest`. The answers are known ones."""

import numpy as np
import openpyxl
import pytest

import fluidq
from fluidq.cli.app import main
from fluidq.solver import strategy

COMMANDS = """
check shop.xlsx
convert shop.xlsx -o shop.toml
solve shop.toml -o plan.png
learn criss-cross -o policy.json --samples 200 --test-states 100 --no-cache
decide policy.json --state 8,1,15
evaluate policy.json --noise 0.2 --starts 5 --test-states 50
tune policy.json -o tuned.json --effort 0.01
dispatch tuned.json --state 8,1,15
simulate criss-cross --policy tuned.json --baselines --horizon 1000
report tuned.json -o report.html --starts 5
recommend shop.toml -o report.html --effort 0.01
export tuned.json -o scheduler.py
simulate shop.toml --horizon 1000 --log jobs.csv
fit jobs.csv -o fitted.toml
schedule shop.xlsx --time-limit 1 -o schedule.xlsx --report schedule.html
compare shop.toml --set lathe.machines=2 --horizon 1000 --report what-if.html
"""


def test_every_command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("FLUIDQ_DEBUG", "1")
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)  # for the progress bars
    book = openpyxl.Workbook()
    book.active.append(["product", "step", "server", "service_time", "arrival_rate", "initial"])
    book.active.append(["gear", "turn", "lathe", 0.5, 1, 4])
    book.save("shop.xlsx")
    for command in COMMANDS.strip().splitlines():
        assert main(command.split()) == 0, command
    assert fluidq.solve(fluidq.load_network("shop.toml")).cost == pytest.approx(8)
    assert fluidq.load_policy("policy.json").accuracy > 0.95
    assert main(["--help"]) == 0
    assert main(["solve", "shop.toml", "--horizon", "-1"]) == 2


def test_a_missing_argument_is_named(capsys):
    assert main(["check"]) == 2
    assert "Missing argument" in capsys.readouterr().err


def test_a_bad_file_is_explained():
    with pytest.raises(fluidq.InputError, match="service_time"):
        fluidq.Network.from_dict({"classes": [{"name": "a", "server": "S", "service_time": "x"}]})


def test_the_last_resort_comes_close(monkeypatch):
    network = fluidq.load_network("criss-cross")
    exact = fluidq.solve(network, [8, 1, 15]).cost
    monkeypatch.setattr(strategy, "MAX_ATTEMPTS", 0)
    assert fluidq.solve(network, [8, 1, 15]).cost == pytest.approx(exact, rel=1e-3)


def test_the_classifier_finds_a_slanted_plane():
    points = np.random.default_rng(0).normal(size=(200, 2))
    labels = points.sum(axis=1) > 0
    assert fluidq.OptimalTreeClassifier().fit(points, labels).score(points, labels) > 0.98
