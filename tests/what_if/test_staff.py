import re

import numpy as np
import pytest
from what_if.exact_queues import call_centre, erlang_a, erlang_c, fewest_agents, shift_levels

import fluidq
from fluidq.display.staffing import ShiftChart, staffing_figure
from fluidq.what_if.changes import changed
from fluidq.what_if.staffing_search import _Search
from fluidq.what_if.staffing_words import answer_of

EFFORT = 0.1


def test_the_exact_formulas_agree_with_each_other():
    assert erlang_c(1, 0.5, 2) == pytest.approx(1 - 0.5 * np.exp(-1))
    assert erlang_a(12, 10, 0.1, patience=1e9) == pytest.approx(erlang_c(12, 10, 0.1))
    assert shift_levels([5, 5], [3, 3], 20, 0.5) == pytest.approx(erlang_c(5, 3, 0.5))


@pytest.mark.parametrize(
    ("load", "within", "share", "patience"),
    [(0.1, 1, 0.5, None), (8, 0.1, 0.9, None), (3, 0, 0.99, None), (20, 1, 0.52, 0.5)],
)
def test_steady_staffing_is_that_of_erlang_c_and_erlang_a(load, within, share, patience):
    staffing = fluidq.staff(call_centre(load, within, share, patience), effort=EFFORT)
    assert staffing.machines == {"agents": fewest_agents(load, within, share, patience)}


def test_each_shift_meets_its_target_and_none_can_lose_a_person():
    # The night shift runs from 50 on to 10, and the peak leaves a backlog for it.
    loads, arrivals = [3, 9, 1], [[10, 3], [30, 9], [50, 1]]
    network = call_centre(arrivals, 0.5, 0.8, period=60, machine_cost=2, shift_end="hand_over")
    staffing = fluidq.staff(network, shift_length=20, shift_start=10, effort=EFFORT)
    starts, (night, *agents) = zip(*staffing.machines["agents"], strict=True)
    assert starts == (0, 10, 30, 50) and night == agents[-1]
    exact = shift_levels(agents, loads, 20, 0.5, most_jobs=80)
    assert exact.min() >= 0.8
    for one in np.eye(3, dtype=int):
        assert shift_levels(agents - one, loads, 20, 0.5, most_jobs=80).min() < 0.8
    for level, share in zip(staffing.service_levels, exact, strict=True):
        assert level.share == pytest.approx(share, abs=2 * level.share_ci95)
    assert staffing.machine_cost == pytest.approx(2 * np.mean(agents))


def test_specialists_are_exchanged_for_dearer_agents_who_take_both_classes():
    target = {"arrival_rate": 2, "service_level": {"within": 0, "share": 0.9}}
    classes = [{"name": n, "service_time": {n: 1, "both": 1.001}, **target} for n in "ab"]
    servers = [{"name": n, "machine_cost": c} for n, c in {"a": 10, "b": 10, "both": 11}.items()]
    network = fluidq.Network.from_dict({"servers": servers, "classes": classes})
    staffing = fluidq.staff(network, "FSF", effort=EFFORT)
    assert staffing.machines["both"] > 1
    assert staffing.machine_cost < 0.9 * 2 * 10 * fewest_agents(2, 0, 0.9, None)
    assert all(level.share > 0.89 for level in staffing.service_levels)


def test_a_surge_that_ends_needs_no_one_afterwards():
    network = call_centre([[0, 4], [200, 0]], 0.1, 0.8)
    staffing = fluidq.staff(network, effort=EFFORT)
    assert staffing.machines["agents"] == [[0, fewest_agents(4, 0.1, 0.8, None)], [200, 0]]


def with_second_step(**keys):
    described = call_centre(2, 0.1, 0.8, machine_cost=1).to_dict()
    described["classes"][0]["next"] = "file"
    described["classes"].append({"name": "file", "server": "clerk", **keys})
    return fluidq.Network.from_dict(described)


def batching():
    described = call_centre(0.01, 0.1, 0.8).to_dict()
    described["classes"][0] |= {"batch_size": 4, "min_batch_size": 4}
    return fluidq.Network.from_dict(described)


@pytest.mark.parametrize(
    ("network", "options", "message"),
    [
        (fluidq.load_network("criss-cross"), {}, "no class states a service level"),
        (call_centre([[0, 0], [9, 0]], 1, 0.8), {}, "no jobs arrive"),
        (call_centre(1, 1, 1), {}, "a share below 1"),
        (call_centre(1, 1, 0.8, machines="unlimited"), {}, "on an unlimited server"),
        (call_centre(1, 1, 0.8), {"shift_length": 8}, "nothing in the network changes"),
        (call_centre(1, 1, 0.8), {"shift_start": 8}, "needs a shift_length"),
        (call_centre([[0, 1], [9, 2]], 1, 0.8), {"shift_length": 1e-9}, "longer --shift-length"),
        (with_second_step(service_time=1), {}, 'server "clerk" cannot keep up'),
        (batching(), {}, "a batch to fill"),
    ],
)
def test_what_cannot_be_staffed_is_explained(network, options, message):
    with pytest.raises(fluidq.InputError, match=re.escape(message)):
        fluidq.staff(network, effort=EFFORT, **options)


def test_the_command_writes_the_network_and_a_page(cli, tmp_path):
    target = {"within": 0, "share": 0.9}
    fluidq.save_network(with_second_step(service_time=0.3, service_level=target), "a.toml")
    options = "--effort", EFFORT, "-o", "b.toml", "--report", "page.html", "--json"
    result = cli("staff", "a.toml", *options)
    agents = fewest_agents(2, 0.1, 0.8, None)
    assert result.records[0]["machines"] == {"agents": agents, "clerk": 1}
    assert fluidq.load_network("b.toml").machines.tolist() == [agents, 1]
    assert 'class "file" misses its service level' in result.err
    assert "misses its service level" in (tmp_path / "page.html").read_text("utf-8")
    assert cli("staff", "a.toml", "-o", "a.toml").status == 2


def test_one_overstaffed_shift_does_not_make_a_longer_target_hopeless(monkeypatch):
    """The target of the backup's long shift spans both of the agents' shifts."""
    call = {
        "name": "call",
        "service_time": {"agents": 0.1, "backup": 0.2},
        "arrival_rate": [[0, 1], [12, 30]],
        "service_level": {"within": 0.01, "share": 0.8},
    }
    servers = [
        {"name": "agents", "machines": [[0, 1], [12, 4]]},
        {"name": "backup", "machines": [[0, 1], [23, 0]]},
    ]
    network = fluidq.Network.from_dict({"period": 24, "servers": servers, "classes": [call]})
    monkeypatch.setattr(_Search, "_closed_in", lambda search: np.array([search._most, 3, 1, 0]))
    monkeypatch.setattr(_Search, "_after_savings", lambda _, staffing: staffing)
    staffing = fluidq.staff(network, effort=0.02)
    assert all(level.share + level.share_ci95 > 0.8 for level in staffing.service_levels)


def test_a_changed_day_is_staffed_in_hours_and_without_its_night(cli):
    arrivals = [[0, 0], [8, 2], [16, 0]]
    network = call_centre(arrivals, 0.5, 0.8, period=24).replace(time_unit="hours")
    fluidq.save_network(network, "day.toml")
    change = "--set", "*.arrival_rate*=2", "--set", "*.service_time=0.5"
    result = cli("staff", "day.toml", *change, "--effort", 0.02, "-o", "staffed.toml")
    staffed = fluidq.load_network("staffed.toml")
    assert max(staffed.arrival_schedules[0].values) == 4 and staffed.service_time == [0.5]
    shifts = staffed.machine_schedules[0]
    assert f"{np.diff([*shifts.times, 24]) @ shifts.values:g} hours on shift a day" in result.out


def test_closed_hours_get_no_rows():
    network = call_centre([[0, 0], [8, 2], [16, 0]], 0.5, 0.8, period=24, patience=1)
    network = changed(network, "agents.machines=[[0, 0], [8, 3], [16, 0]]")
    staffing = fluidq.staff(network, shift_length=4, effort=0.02)
    assert [row[0] for row in answer_of(staffing).tables[0].rows] == ["8 to 12", "12 to 16"]


@pytest.mark.parametrize("shift_end", ["none", "finish"])
def test_a_roster_that_holds_jobs_overnight_is_warned_of(shift_end):
    network = call_centre([[0, 0], [8, 2], [16, 0]], 0.5, 0.8, period=24, patience=1)
    network = changed(
        network, f"agents.machines=[[0, 1], [8, 3], [16, 1]], *.shift_end={shift_end}"
    )
    staffing = fluidq.staff(network, effort=0.02)
    warnings = " ".join(answer_of(staffing).warnings)
    is_warned = 'shift_end = "finish"' in warnings
    assert is_warned == (staffing.simulation.time_in_system.mean > 2) == (shift_end == "none")


def test_a_weeks_chart_goes_by_the_day_and_the_hour():
    week = call_centre([[0, 0], [480, 2], [960, 0]], 0.5, 0.8, period=10_080)
    chart = ShiftChart("agents", np.array([0, 480, 960]), *np.ones((3, 3)))
    (axes,) = staffing_figure(week.replace(time_unit="minutes"), 10_080, [chart]).axes
    labels = {label.get_position()[0]: label.get_text().split() for label in axes.get_xticklabels()}
    assert labels[6 * 60] == ["06"] and labels[(24 + 12) * 60] == ["12", "Tue"]
