import re

import numpy as np
import pytest

import fluidq
from fluidq.tuning.outcome import Standing
from fluidq.what_if.changes import changed
from fluidq.what_if.comparison_words import answer_of


def queue(server=(), **keys):
    job = {"name": "job", "server": "desk", "service_time": 1, "arrival_rate": 0.5, **keys}
    servers = [{"name": "desk", **dict(server)}]
    return fluidq.Network.from_dict({"servers": servers, "classes": [job]})


def shop():
    failing = {"time_to_failure": 50, "time_to_repair": 2}
    upkeep = {"maintenance": [{"every": 40, "duration": 1, "scv": 1}]}
    return {
        "servers": [{"name": "lathe", "machines": 2, **failing}, {"name": "mill", **upkeep}],
        "classes": [
            {"name": "turn", "server": "lathe", "service_time": 1, "arrival_rate": 0.6}
            | {"next": {"cut": 0.7, "no. 2": 0.2}},
            {"name": "cut", "server": "mill", "service_time": 0.8, "service_scv": 0.5},
            {"name": "no. 2", "service_time": {"lathe": 1, "mill": 2}},
        ],
    }


def test_a_difference_agrees_with_the_formulas_and_counts_the_machines():
    network = queue({"machine_cost": 0.1})
    one, two = fluidq.compare(network, set="desk.machines=2", horizon=20_000).scenarios
    # M/M/1 at a load of 1/2 holds 1 job, and M/M/2 at 1/4 holds 8/15.
    assert one.cost.mean == pytest.approx(1 + 0.1, abs=2 * one.cost.half_width)
    assert two.difference.mean == pytest.approx(8 / 15 - 1 + 0.1, abs=2 * two.difference.half_width)
    assert not one.difference.samples.any()
    assert two.standing is Standing.BETTER


def test_pairing_needs_under_a_fifth_of_the_runs():
    first, slower = fluidq.compare(queue(), set="job.service_time=1.01", horizon=5000).scenarios
    apart = first.cost.samples.var() + slower.cost.samples.var()
    assert slower.difference.samples.var() < apart / 5
    assert slower.standing is Standing.WORSE


def test_added_and_reordered_classes_and_servers_leave_the_others_their_jobs():
    other = shop()
    other["classes"][0]["next"] = {"no. 2": 0.2, "cut": 0.7}
    other["classes"].reverse()
    other["servers"].reverse()
    other["servers"].insert(0, {"name": "saw", "time_to_failure": 9, "time_to_repair": 1})
    added = {"name": "new", "server": "saw", "service_time": 1, "arrival_rate": 0.3}
    other["classes"].insert(1, added | {"holding_cost": 0})
    networks = [fluidq.Network.from_dict(description) for description in (shop(), other)]
    first, second = fluidq.compare(networks, horizon=500).scenarios
    assert first.cost.half_width > 0.01
    assert second.difference.samples == pytest.approx(0, abs=1e-9)
    assert second.change_in("jobs").mean > 0.2


def test_classes_that_are_alike_get_independent_jobs():
    twins = [{"name": n, "server": n, "service_time": 1, "arrival_rate": 0.5} for n in "ab"]
    network = fluidq.Network.from_dict({"classes": twins})
    first, _ = fluidq.compare(network, network, horizon=50, replications=200).scenarios
    assert abs(np.corrcoef(first.simulation.queue_lengths.samples.T)[0, 1]) < 0.25


def test_an_overloaded_model_has_no_figures():
    first, busy = fluidq.compare(queue(), set="job.arrival_rate=1.2", horizon=500).scenarios
    assert busy.standing is Standing.UNSTABLE
    assert np.isnan([busy.cost.mean, busy.difference.mean]).all() and first.cost.mean > 0


def test_backlogs_are_cleared_over_one_span():
    network = queue(arrival_rate=0, initial=4, service_scv=0)
    one, two = fluidq.compare(network, set="desk.machines=2", replications=2).scenarios
    # Over 4 units of time, the jobs leave at 1, 2, 3 and 4, or at 1, 1, 2 and 2.
    assert (one.cost.mean, two.cost.mean) == pytest.approx((10 / 4, 6 / 4))


def test_shifts_are_priced_by_their_length():
    described = queue({"machine_cost": 3}, holding_cost=0).to_dict() | {"period": 10}
    network = fluidq.Network.from_dict(described)
    change = "desk.machines=[[0, 1], [6, 2]]"
    _, shifts = fluidq.compare(network, set=change, horizon=100).scenarios
    assert shifts.difference.mean == pytest.approx(3 * 0.4)


@pytest.mark.parametrize(
    ("change", "key", "expected"),
    [
        ("mill.machines=3", "machines", [2, 3]),
        ("*.machines += 1", "machines", [3, 2]),
        ("lathe.machines=[[0, 1], [5, 4]], lathe.machines*=2", "machines", [8, 1]),
        ("lathe.machines-=1,mill.machines=5", "machines", [1, 5]),
        ("mill.machines=unlimited, mill.machines=none", "machines", [2, 1]),
        ("*.arrival_rate*=.5", "arrival_rate", [0.3, 0, 0]),
        ("turn.interarrival_time=4", "arrival_rate", [0.25, 0, 0]),
        ("cut.service_rate*=2", "service_time", [1, 0.4, 1, 2]),
        ("mill.service_time*=0.5", "service_time", [1, 0.4, 1, 1]),
        ("no. 2.service_time.lathe=3", "service_time", [1, 0.8, 3, 2]),
        ("no. 2.service_time={lathe = 4, mill = 5}", "service_time", [1, 0.8, 4, 5]),
    ],
)
def test_a_change_is_made(change, key, expected):
    network = changed(fluidq.Network.from_dict(shop()), change)
    assert getattr(network, key).tolist() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("lathe.machines", "NAME.KEY=VALUE"),
        ("machines=2", "before the key"),
        ("lath.machines=2", 'Did you mean "lathe"'),
        ("lathe.machins=2", 'Did you mean "machines"'),
        ("lathe.machines=+1", "lathe.machines+=1"),
        ("lathe.machines=2,3", "one value"),
        ("lathe.machines=1.5", "whole number"),
        ("lathe.machines*=two", "needs a number"),
        ("lathe.machines=10%", "not a value"),
        ("turn.patience*=2", "no number to change"),
        ("mill.maintenance*=2", "more than numbers"),
        ("turn.service_time.lathe=2", "no table"),
    ],
)
def test_a_bad_change_is_explained(change, message):
    with pytest.raises(fluidq.InputError, match=re.escape(message)):
        changed(fluidq.Network.from_dict(shop()), change)


def test_models_that_do_not_compare_are_refused():
    with pytest.raises(fluidq.InputError, match="nothing to compare"):
        fluidq.compare(queue())
    with pytest.raises(fluidq.InputError, match="one unit"):
        fluidq.compare(queue().replace(time_unit="h"), queue().replace(time_unit="days"))
    with pytest.raises(fluidq.InputError, match="not a Network"):
        fluidq.compare(queue(), "desk.machines=2")


def test_the_command_takes_files_and_changes(cli, tmp_path):
    target = {"within": 1, "share": 0.8}
    fluidq.save_network(queue(service_level=target), "a&b.toml")
    fluidq.save_network(queue({"machines": 2}, service_level=target), "c.toml")
    arguments = "compare", "a&b.toml", "c.toml", "--horizon", 500, "--set", "desk.machines=2"
    arguments += "--set", "job.arrival_rate=2"
    (record,) = cli(*arguments, "--json", "--report", "page.html").records
    first, by_file, by_change, overloaded = record["scenarios"]
    assert by_file | {"name": "desk.machines=2"} == by_change
    assert by_file["difference"] == pytest.approx(by_file["cost"] - first["cost"])
    assert by_file["service_levels"]["job"]["difference"] > 0.1
    assert overloaded["unstable"] and overloaded["difference"] is None
    page = (tmp_path / "page.html").read_text("utf-8")
    assert "a&amp;b.toml" in page and "a&b.toml" not in page
    result = cli(*arguments)
    assert "c.toml" in result.out.splitlines()[0] and "without bound" in result.err


def test_the_answer_names_a_target_that_a_change_misses():
    # In M/M/1, the share that starts at once is 1 less the load.
    network = queue(service_level={"within": 0, "share": 0.45})
    changes = ["job.arrival_rate=0.7", "job.arrival_rate=0.52"]
    _, sentence = answer_of(fluidq.compare(network, set=changes, horizon=5000)).details
    assert changes[0] in sentence and "target of 45%" in sentence
    assert float(re.search(r"has ([\d.]+)%", sentence)[1]) == pytest.approx(30, abs=2)


@pytest.mark.parametrize(
    ("network", "words"),
    [
        (queue(), ["number of jobs"]),
        (queue({"machine_cost": 2}), ["default holding_cost"]),
        (queue(waiting_cost=2), ["default holding_cost"]),
        (queue(holding_cost=3), []),
    ],
)
def test_a_cost_that_nobody_stated_is_explained(network, words):
    details = answer_of(fluidq.compare(network, network, horizon=50)).details
    assert len(details) == len(words) and all(map(str.__contains__, details, words))


def test_a_difference_has_the_decimals_of_its_figure():
    comparison = fluidq.compare(queue(), set="job.service_time=0.99999999", horizon=500)
    _, table = answer_of(comparison).tables
    for _, before, after, difference in table.rows:
        zero = re.sub(r"\d", "0", before.split()[0])
        assert (after, difference) == (before, f"{zero} ± {zero}")


@pytest.mark.parametrize(
    ("change", "options", "holds_jobs"),
    [
        ("desk.machine_cost=1", {}, True),
        ("desk.machine_cost=1", {"preemptive": False}, False),
        ("desk.shift_end=finish", {}, False),
        ("desk.machines=[[0, 50], [4, 1]]", {}, False),
        ("job.server=none, job.service_time={desk = 1, night = 1}", {}, False),
    ],
)
def test_jobs_held_through_the_night_are_warned_of(change, options, holds_jobs):
    day = queue({"machines": [[0, 50], [4, 0]]}, arrival_rate=[[0, 2], [4, 0]]).to_dict()
    day["servers"].append({"name": "night", "machines": 50})
    day["classes"].append({"name": "other", "server": "night", "service_time": 1})
    network = changed(fluidq.Network.from_dict(day | {"period": 24}), change)
    comparison = fluidq.compare(network, network, horizon=480, **options)
    warnings = [text for text in answer_of(comparison).warnings if 'shift_end = "finish"' in text]
    # A quarter of the jobs are in service at closing time, and the night lasts 20.
    assert (comparison.scenarios[0].figure("time_in_system").mean > 3) == holds_jobs
    assert len(warnings) == holds_jobs and all('"desk"' in text for text in warnings)
