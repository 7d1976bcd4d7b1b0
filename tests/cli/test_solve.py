import csv
import dataclasses
from pathlib import Path

import numpy as np
import pytest

import fluidq


@pytest.fixture
def queue(cli):
    """One queue that drains at rate 1, so that x jobs cost x² / 2."""
    step = {"name": "=1+1", "server": "S", "service_rate": 2, "arrival_rate": 1, "initial": 4}
    fluidq.save_network(fluidq.Network.from_dict({"classes": [step]}), "queue.toml")
    return "queue.toml"


def test_the_initial_state_is_the_default(cli, queue):
    (plan,) = cli("solve", queue, "--json").records
    assert plan.pop("exact") is True
    assert plan.pop("only_a_bound") is False
    assert plan.pop("time_unit") is None
    assert plan.pop("activities") == [["=1+1", "S"]]
    expected = {"cost": 8, "gap": 0, "times": [0, 4], "effort": [[1]]}
    expected |= {"states": [[4], [0]], "costate": [[4], [0]], "bound": 8, "uncounted_cost": 0}
    expected |= {"capacity_prices": [16], "capacity_prices_over_time": [[8], [0]]}
    assert plan.keys() == expected.keys()
    for field, value in expected.items():
        np.testing.assert_allclose(plan[field], value, atol=1e-12)


def test_many_states_keep_their_order(cli, queue):
    Path("states.csv").write_text("6\n0\n2\n")
    plans = cli("solve", queue, "--states", "states.csv", "--jobs", 2, "--json").records
    assert [plan["cost"] for plan in plans] == pytest.approx([18, 0, 2])
    rows = cli("solve", queue, "--states", "states.csv").out.splitlines()[2:]
    assert [row.split()[:2] for row in rows] == [["1", "18"], ["2", "0"], ["3", "2"]]


def test_a_horizon_serves_an_overloaded_network(cli, queue):
    fluidq.save_network(fluidq.load_network(queue).replace(arrival_rate=3), queue)
    refused = cli("solve", queue)
    assert refused.status == 2
    assert "queue.toml" in refused.err
    assert "--horizon" in refused.err
    assert "costs 10 up to time 2." in cli("solve", queue, "--horizon", 2).out


def test_a_robust_plan_allows_for_slower_service(cli, queue):
    slower = fluidq.load_network(queue).replace(service_time_deviation=0.25, uncertainty_budget=1)
    fluidq.save_network(slower, queue)
    assert "robust plan costs 24 " in cli("solve", queue, "--robust").out


def test_the_csv_holds_the_plan_and_no_formula(cli, queue):
    assert cli("solve", queue, "-o", "plan.csv").status == 0
    assert list(csv.reader(Path("plan.csv").read_text().splitlines())) == [
        ["state", "exact", "time", "jobs:=1+1", "effort:=1+1"],
        ["1", "true", "0.0", "4.0", "1.0"],
        ["1", "true", "4.0", "0.0", ""],
    ]


def test_a_class_with_two_servers_has_an_effort_for_each(cli):
    shared = {"name": "a", "service_rate": {"S": 1, "T": 2}, "initial": 6}
    dedicated = {"name": "b", "server": "T", "service_rate": 1, "initial": 1, "holding_cost": 0.1}
    fluidq.save_network(fluidq.Network.from_dict({"classes": [shared, dedicated]}), "n.toml")
    lines = [line.split() for line in cli("solve", "n.toml", "-o", "plan.csv").out.splitlines()]
    assert ["a", "S", "6", "1", "2.033"] in lines and ["a", "T", "1"] in lines
    assert ["from", "to", "a@S", "a@T", "b", "then", "empty"] in lines
    header, first, *_, last = csv.reader(Path("plan.csv").read_text().splitlines())
    assert header[3:] == ["jobs:a", "jobs:b", "effort:a@S", "effort:a@T", "effort:b"]
    assert first[3:] == ["6.0", "1.0", "1.0", "1.0", "0.0"] and len(last) == len(header)
    (record,) = cli("solve", "n.toml", "--json").records
    assert record["activities"] == [["a", "S"], ["a", "T"], ["b", "T"]]


def test_a_plan_that_is_not_exact_says_so_everywhere(cli, queue, monkeypatch):
    rough = dataclasses.replace(fluidq.solve(fluidq.load_network(queue)), bound=6.0)
    monkeypatch.setattr(fluidq, "solve", lambda *_, **__: rough)
    result = cli("solve", queue, "-o", "plan.csv")
    assert "NOT exact" in result.out
    assert "optimal" not in result.out
    assert "1 plan is not exact, with a gap of up to 0.25" in result.err
    assert ",false," in Path("plan.csv").read_text()
    assert cli("solve", queue, "--json").records[0]["exact"] is False
    assert "warning" not in cli("solve", queue, "--gap", 0.3).err


def test_a_surge_is_planned_from_empty(cli):
    result = cli("solve", "five-by-five-surge")
    assert result.err == "" and "optimal plan costs 15699.869 " in result.out
    assert [line.split()[1] for line in result.out.splitlines() if line[:1] == "*"] == ["100"]
    assert max(map(len, result.out.splitlines())) <= 100


def test_a_schedule_that_repeats_needs_a_horizon(cli):
    step = {"name": "1", "server": "S", "service_rate": 2, "arrival_rate": [[0, 3], [1, 0]]}
    fluidq.save_network(fluidq.Network.from_dict({"period": 4, "classes": [step]}), "day.toml")
    refused = cli("solve", "day.toml")
    assert refused.status == 2 and "day.toml" in refused.err and "--horizon 8" in refused.err
    assert "costs 1.5 up to time 8." in cli("solve", "day.toml", "--horizon", 8).out


def test_an_empty_hospital_shows_each_ward(cli):
    lines = [line.split() for line in cli("solve", "hospital").out.splitlines()]
    assert ["S13", "50", "29.52", "4:", "29.5"] in lines


def test_a_plan_that_is_only_a_bound_says_so_everywhere(cli, queue):
    stay = {"name": "patient", "server": "ward", "service_time": 10, "initial": 5}
    ward = {"servers": [{"name": "ward", "machines": 100}], "classes": [stay]}
    fluidq.save_network(fluidq.Network.from_dict(ward), "ward.toml")
    text = " ".join(cli("solve", "ward.toml").out.split())
    assert "only a bound" in text and "fluidq simulate" in text
    result = cli("solve", "ward.toml", "--json")
    assert result.records[0]["only_a_bound"] is True and "fluidq simulate" in result.err
    Path("states.csv").write_text("5\n7\n100000\n")
    assert "2 plans are only a bound" in cli("solve", "ward.toml", "--states", "states.csv").err
    assert "bound" not in cli("solve", queue).out


def test_a_plan_of_99_classes_fits_a_page(cli):
    fluidq.save_network(fluidq.reentrant_network(33).replace(initial=5), "n.toml")
    lines = cli("solve", "n.toml").out.splitlines()
    assert sum(line.startswith("S") for line in lines) == 33
    assert len(lines) < 70
    assert max(map(len, lines)) <= 100


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--state", "1,2"), "--state: the state has 2 values"),
        (("--state", "1,-2,3"), 'class "2" is -2'),
        (("--state", "1,2,3", "--states", "s.csv"), "cannot be used together"),
        (("--states", "s.csv"), "s.csv: there is no such file"),
        (("--horizon", "0"), "--horizon"),
        (("--time-limit", "nan"), "--time-limit"),
        (("--gap", "5"), "0.01 for 1%"),
        (("--jobs", "0"), "--jobs"),
        (("-o", "no/plan.csv"), "its folder does not exist"),
        (("-o", "plan.doc"), ".csv"),
    ],
)
def test_bad_options_end_with_status_2(cli, options, message):
    result = cli("solve", "criss-cross", *options)
    assert (result.status, result.out) == (2, "")
    assert message in result.err
    assert not list(Path().iterdir())
