import csv

import numpy as np
import pytest
from fitting.logs import (
    CALLS_PER_HOUR,
    PATIENCE_SECONDS,
    SHIFTS,
    TALK_SECONDS,
    as_csv,
    call_log,
    ward_log,
)
from simulation.mixed_models import mixed_model

import fluidq


def refitted(tmp_path, description, rule="FCFS", jobs=10_000, interruptions=False):
    network, log = fluidq.Network.from_dict(description), tmp_path / "log.csv"
    horizon = jobs / network.arrival_rate.sum()
    result = fluidq.simulate(network, rule, horizon=horizon, replications=1)
    result.write_log(log, interruptions=interruptions)
    return fluidq.fit(log, jobs=1)


def entries(fit):
    return {entry["name"]: entry for entry in fit.network.to_dict()["classes"]}


def value_at(schedule, time):
    return [value for start, value in schedule if start <= time][-1]


def test_a_shop_is_recovered_from_its_own_log(tmp_path):
    turn = {"server": "lathe", "service_time": 1.2, "arrival_rate": 1, "next": "bake", "delay": 2}
    bake = {"server": "oven", "service_time": 2, "service_scv": 0, "batch_size": 4}
    shop = {
        "servers": [{"name": "lathe", "machines": 2}],
        "classes": [{"name": "turn", **turn}, {"name": "bake", **bake, "next": {"turn": 0.2}}],
    }
    fit = refitted(tmp_path, shop)
    found = entries(fit)
    assert dict(zip(fit.network.servers, fit.network.machines, strict=True)) == {
        "lathe": 2,
        "oven": 1,
    }
    assert found["turn"].keys() == {"name", *turn}
    for key in "service_time", "arrival_rate", "delay":
        assert found["turn"][key] == pytest.approx(turn[key], rel=0.03)
    assert found["bake"].pop("next") == pytest.approx({"turn": 0.2}, abs=0.012)
    assert {key: found["bake"][key] for key in bake} == bake
    assert fit.agrees


@pytest.mark.parametrize("interruptions", [False, True])
def test_time_set_aside_for_an_urgent_job_is_no_service(tmp_path, interruptions):
    classes = [
        {"name": "usual", "server": "desk", "service_time": 1, "arrival_rate": 0.3},
        {"name": "urgent", "server": "desk", "service_time": 1, "arrival_rate": 0.3},
    ]
    fit = refitted(tmp_path, {"classes": classes}, ["urgent", "usual"], 20_000, interruptions)
    assert fit.network.service_time == pytest.approx([1, 1], rel=0.03)
    assert fit.policy == ["urgent", "usual"]
    assert fit.simulation.preemptive
    assert fit.agrees


def test_jobs_cut_off_at_the_ends_bias_nothing():
    rows = ward_log(rate=500, mean_stays=[1, 1], start=0, end=30)
    found = entries(fluidq.fit(rows, jobs=1))
    # Taken as they stand, 3% of the jobs would enter at the second step, and 3% leave before it.
    assert found["step 1"].get("arrival_rate", 0) < 1
    assert found["step 0"]["next"] == "step 1" or found["step 0"]["next"]["step 1"] > 0.998
    assert found["step 0"]["arrival_rate"] == pytest.approx(500, rel=0.03)
    assert [found[step]["service_time"] for step in found] == pytest.approx([1, 1], rel=0.025)


def test_products_with_their_own_times_get_their_own_classes():
    draw = np.random.default_rng(0)
    rows = [
        {"job": k, "product": name, "step": "cut", "start": k, "end": k + draw.uniform(0, longest)}
        for k, (name, longest) in enumerate([("gear", 0.4), ("shaft", 0.8)] * 1000)
    ]
    times = {name: entry["service_time"] for name, entry in entries(fluidq.fit(rows)).items()}
    assert times == pytest.approx({"gear/cut": 0.2, "shaft/cut": 0.4}, rel=0.06)


def test_a_model_that_cannot_make_the_logs_waits_is_said_not_to_agree():
    """Each job waits for 5 beside an idle machine."""
    rows = [{"arrived": 10 * k, "started": 10 * k + 5, "ended": 10 * k + 6} for k in range(500)]
    fit = fluidq.fit(rows)
    assert fit.comparison.time_in_system[::2] == pytest.approx((6, 1))
    assert fit.agrees is False
    assert "does not agree" in fit.verdict


@pytest.mark.filterwarnings("ignore:.*admitted")
@pytest.mark.parametrize("seed", range(12))
def test_the_log_of_any_shop_floor_is_read_whole(tmp_path, seed):
    network, policy, options = mixed_model(seed)
    log = tmp_path / "log.csv"
    fluidq.simulate(network, policy, **options).write_log(log, interruptions=bool(seed % 2))
    fit = fluidq.fit(log, "hours", jobs=1)
    rows = list(csv.DictReader(log.read_text().splitlines()))
    assert fit.rows == len(rows)
    assert not fit.skipped
    # A class that was never served shows no server, and gets its own.
    unserved = set(network.classes) - {row["class"] for row in rows if row["outcome"] == "served"}
    assert set(fit.network.servers) <= set(network.servers) | unserved


@pytest.fixture(scope="module")
def calls():
    return call_log(days=28)


def test_a_call_log_gives_its_hours_its_roster_and_its_patience(calls):
    fit = fluidq.fit(calls, "hours", jobs=1)
    network = fit.network.to_dict()
    (agents,) = network["servers"]
    assert network["period"] == 168
    for day, closing in enumerate((14, 14, 14, 14, 14, 10, 0)):
        for hour in range(24):
            time = 24 * day + hour
            rate = sum(value_at(entry["arrival_rate"], time) for entry in network["classes"])
            on_shift = sum(start <= hour < min(end, closing) for start, end in SHIFTS.values())
            assert rate == pytest.approx(CALLS_PER_HOUR.get(hour, 0) * (hour < closing), rel=0.15)
            assert value_at(agents["machines"], time) == on_shift
    for entry in network["classes"]:
        assert entry["service_time"] == pytest.approx(TALK_SECONDS / 3600, rel=0.04)
        assert entry["patience"] == pytest.approx(PATIENCE_SECONDS / 3600, rel=0.1)
        assert "arrival_scv" not in entry
    lost = np.mean([call["Outcome"] == "Abandoned" for call in calls])
    assert fit.comparison.abandoned.model == pytest.approx(lost, abs=0.015)
    assert fit.agrees


def test_a_planner_goes_from_a_call_log_to_a_roster(cli, tmp_path, calls):
    (tmp_path / "calls.csv").write_text(as_csv(calls))
    assert "fluidq fit calls.csv" in cli("staff", "calls.csv").err
    assert cli("fit", "calls.csv", "-o", "calls.toml").status == 0
    model = tmp_path / "calls.toml"
    target = "[[classes]]\nservice_level = { within = 0.5, share = 0.8 }"
    model.write_text(model.read_text().replace("[[classes]]", target))
    staffing = cli("staff", model, "--effort", 0.02, "--report", "roster.html", "--json").records[0]
    (machines,) = staffing["machines"].values()
    assert value_at(machines, 60 * 10) > len(SHIFTS)
    assert value_at(machines, 60 * 20) == value_at(machines, 60 * (6 * 24 + 10)) == 0
    assert "Sat" in (tmp_path / "roster.html").read_text()


def test_the_fitted_network_keeps_no_caller_overnight(calls):
    fit = fluidq.fit(calls, "hours", jobs=1)
    result = fluidq.simulate(fit.network, "FCFS", warmup=168, horizon=3 * 168, jobs=1)
    assert result.time_in_system.mean == pytest.approx(fit.comparison.time_in_system.log, rel=0.1)
    assert not any("far longer" in note for note in fit.notes)


def test_a_call_that_was_never_closed_is_named(calls):
    rows = calls[:1500]
    k = next(k for k in range(700, 1500) if rows[k]["Outcome"] == "Answered")
    rows[k] = rows[k] | {"Handle time (s)": 86_400}
    (note,) = [note for note in fluidq.fit(rows, jobs=1).notes if "far longer" in note]
    assert f'"{rows[k]["Queue"]}": {k + 2}.' in note  # the headings are row 1


def test_a_call_answered_just_after_closing_makes_no_shift(calls):
    late = {"Call ID": 0, "Call start": "2026-03-06 13:59:50", "Wait time (s)": 90}
    late |= {"Handle time (s)": 200, "Agent": "Flo", "Outcome": "Answered"}
    (agents,) = fluidq.fit([*calls, calls[0] | late], "hours", jobs=1).network.to_dict()["servers"]
    friday = 4 * 24
    assert [value_at(agents["machines"], friday + hour) for hour in (13, 14)] == [3, 0]
