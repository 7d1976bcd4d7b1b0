"""Small models that combine features, each with an answer that is known from outside."""

import csv
import io
from pathlib import Path

import numpy as np
import pytest
from markov_chain import exact_cost
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_bipartite_matching
from simulation.shops import assert_covers, flexible_shop, shop

import fluidq
from fluidq.dispatch.base import checked_busy
from fluidq.dispatch.baselines import baseline

MODELS = Path(__file__).parent / "models"
FIXED = {"service_scv": 0, "arrival_scv": 0}


def model(name):
    return fluidq.load_network(MODELS / f"{name}.toml")


def log_of(result, folder, **options):
    result.write_log(folder / "log.csv", **options)
    return list(csv.DictReader(io.StringIO((folder / "log.csv").read_bytes().decode(), "")))


def with_keys(network, section, *keys):
    description = network.to_dict()
    for entry, more in zip(description[section], keys, strict=True):
        entry |= more
    return fluidq.Network.from_dict(description)


@pytest.mark.parametrize("machines", [1, 2])
def test_preemption_with_maintenance_keeps_the_load_and_the_downtime(machines):
    network = model("maintenance-crash").replace(machines=machines)
    result = fluidq.simulate(network, "cmu", horizon=20_000)
    assert_covers(result.utilisation, [0.55 / machines], 0.02)
    assert result.downtime.mean == pytest.approx([0.1], abs=1e-3)


def test_a_tiny_count_between_maintenances_is_summed_at_once(tmp_path):
    upkeep = {"maintenance": [{"every_jobs": 1e-12, "duration": 1e-12, "scv": 1}]}
    network = shop(FIXED | {"service_time": 1, "initial": 3}, machines={"S": upkeep})
    assert fluidq.simulate(network, "FCFS").horizon == pytest.approx(5, rel=1e-4)


@pytest.mark.parametrize("policy", ["cmu", "FCFS", "LBFS"])
def test_a_mixed_batch_takes_its_longest_time(policy, tmp_path):
    rows = log_of(fluidq.simulate(model("mixed-batch"), policy), tmp_path)
    assert [row["ended"] for row in rows] == ["8.0", "8.0"]


def test_a_chain_of_ties_keeps_its_machine(tmp_path):
    rows = log_of(fluidq.simulate(model("chained-ties"), "FCFS"), tmp_path)
    machine = {row["class"]: row["machine"] for row in rows}
    assert machine["c"] == machine["b"] != machine["a"]


def test_dispatch_starts_what_the_recommended_rule_starts(cli):
    options = "-o", "r.html", "--policy-out", "d.json", "--objective", "tardiness"
    assert cli("recommend", MODELS / "due-dates.csv", *options, "--effort", 0.01).status == 0
    (record,) = cli("dispatch", "d.json", "--json").records
    assert record["start"] == [0, 1, 0] and len(record["assumed"]) == 1
    assert "the terms on due dates" in cli("dispatch", "d.json", "--state", "2,1,1").out


def test_a_rule_that_makes_an_order_late_for_free_says_how_to_prevent_that(cli):
    result = cli("recommend", MODELS / "due-dates.csv", "-o", "r.html", "--effort", 0.01)
    assert "past due grows from 1.33 to 2.83" in result.out
    assert "choose the objective tardiness" in result.out


@pytest.mark.parametrize("policy", ["FCFS", "cmu", "EDD"])
def test_every_rule_works_the_same_shifts(policy, tmp_path):
    result = fluidq.simulate(model("night-shift"), policy, preemptive=True, horizon=100)
    assert log_of(result, tmp_path)[0]["ended"] == "61.0"
    result = fluidq.simulate(model("night-shift"), policy, preemptive=False, horizon=48)
    assert result.overtime.mean == pytest.approx([13 / 16])


def test_a_tiny_setup_leaves_a_priority_list_as_cobham_has_it():
    options = {"preemptive": False, "horizon": 1e5}
    listed = fluidq.simulate(model("tiny-setup"), ["urgent", "stock"], **options)
    assert_covers(listed.holding_cost, 12.645, 0.02)
    avoiding = fluidq.simulate(model("tiny-setup"), ["urgent"], avoid_setups=True, **options)
    assert avoiding.policy == "priority+avoid-setups" and avoiding.holding_cost.mean > 40


def test_preemption_is_run_with_setups_and_with_priorities():
    """The urgent jobs then see an M/M/1 queue of their own."""
    result = fluidq.simulate(model("tiny-setup"), ["urgent"], preemptive=True, horizon=5e4)
    assert_covers(result.products["urgent"].time_in_system, 1 / 0.55, 0.02)
    rush = {"name": "rush", "enters": "a", "share": 0.5, "priority": 1}
    network = shop({"arrival_rate": 0.9, "service_time": 1}, products=[rush])
    for policy in "FCFS", "EDD", "cmu":
        result = fluidq.simulate(network, policy, preemptive=True, horizon=5e4)
        assert result.preemptive
        assert_covers(result.products["rush"].time_in_system, 1 / 0.55, 0.02)
    assert not fluidq.simulate(network, "cmu", horizon=10).preemptive


def test_a_specialist_s_class_is_not_starved():
    network = model("specialists")
    states = np.indices((40, 120)).reshape(2, -1).T
    busy = checked_busy(network, states, None)
    machines = baseline("cmu", network).dispatch(states.astype(float, order="C"), busy)
    assert exact_cost(network, states, machines) == pytest.approx(5.372, abs=2e-3)
    assert_covers(fluidq.simulate(network, "cmu", preemptive=True).holding_cost, 5.372, 0.02)
    faster = network.replace(service_time=[0.9, 1, 1])
    assert not fluidq.simulate(faster, "cmu", preemptive=True, horizon=1e5).unstable


@pytest.mark.parametrize("seed", range(6))
def test_taking_over_starts_as_many_jobs_as_any_matching(seed):
    network = flexible_shop(seed)
    states = np.random.default_rng(seed).integers(0, 3, (100, 5)).astype(float)
    given = baseline("cmu", network).dispatch(states, checked_busy(network, states, None))
    can_serve = np.zeros((5, 4))
    can_serve[network.activity_class, network.server] = 1
    for jobs, machines in zip(states.astype(int), given, strict=True):
        pairs = can_serve.repeat(jobs, axis=0).repeat(network.machines, axis=1)
        assert machines.sum() == (maximum_bipartite_matching(csr_array(pairs)) >= 0).sum()
        assert (np.bincount(network.activity_class, machines) <= jobs).all()
        assert (np.bincount(network.server, machines, 4) <= network.machines).all()


@pytest.mark.parametrize("per_hour", [2, 3, 7])
def test_appointments_start_and_stop_on_their_schedule(per_hour, tmp_path):
    visits = {"arrival_rate": [[8, per_hour], [12, 0]], "service_time": 1 / per_hour}
    network = with_keys(model("closing-time"), "classes", visits)
    result = fluidq.simulate(network, "FCFS", horizon=24 * 500, replications=1)
    arrivals = np.array([float(row["arrived"]) for row in log_of(result, tmp_path)])
    assert arrivals % 24 == pytest.approx(np.tile(8 + np.arange(4 * per_hour) / per_hour, 500))
    assert result.time_in_system.mean == pytest.approx(1 / per_hour) and not result.unstable


@pytest.mark.parametrize(
    ("name", "loads"),
    [("cannot-do", [6 / 7, 6 / 7]), ("erlang-a", [1.1]), ("closing-time", [1])],
)
def test_check_knows_what_keeps_up(cli, name, loads):
    result = cli("check", MODELS / f"{name}.toml", "--json")
    assert result.status == 0 and result.records[0]["stable"]
    assert list(result.records[0]["loads"].values()) == pytest.approx(loads)


@pytest.mark.parametrize(("rate", "status"), [(0.9, 0), (3, 2)])
def test_giving_up_does_not_vouch_for_a_later_step(cli, rate, status):
    network = shop(
        {"arrival_rate": rate, "service_time": 2, "patience": 1, "next": "b"},
        {"server": "T", "service_time": 1},
    )
    fluidq.save_network(network, "n.toml")
    assert cli("check", "n.toml").status == status


def test_a_peak_load_is_never_below_the_average(cli):
    network = shop(
        {"arrival_rate": 0.3, "service_time": 1}, machines={"S": [[8, 1], [16, 0]]}, period=24
    )
    fluidq.save_network(network, "n.toml")
    assert cli("check", "n.toml", "--json").records[0]["peak_loads"] == {"S": pytest.approx(0.9)}


def test_gold_goes_first_once_giving_up_has_a_cost(cli):
    result = cli("recommend", MODELS / "hang-ups.toml", "-o", "r.html", "--effort", 0.05)
    assert "abandonment_cost" in result.out and "latest step" not in result.out
    costs = {"abandonment_cost": 100}, {"abandonment_cost": 10}
    policy = fluidq.recommend(with_keys(model("hang-ups"), "classes", *costs), effort=0.3)
    assert policy.dispatch([3, 8], busy=[1, 3]).tolist() == [2, 3]


def test_a_job_that_gives_up_or_is_overdue_improves_no_figure():
    """The first job takes until 4, and the others wait for it, past their due date of 2."""
    products = [{"name": "p", "enters": "a", "lead_time": 5, "jobs": [["a", 5], ["a", 5]]}]
    network = shop(FIXED | {"service_time": 4, "initial": 2}, products=products)
    result = fluidq.simulate(network, "FCFS", horizon=7)
    assert (result.on_time.mean, result.tardiness.mean) == (0.5, 1)
    assert result.time_in_system.mean == result.products["p"].time_in_system.mean == 11
    impatient = with_keys(network, "classes", {"patience": 1e-3})
    result = fluidq.simulate(impatient, "FCFS", horizon=7)
    assert (result.on_time.mean, result.time_in_system.mean) == (0.5, 4)


def test_a_short_wait_is_printed_in_seconds(cli):
    """In this M/D/1 queue the wait is 0.0038 hours."""
    network = shop(
        {"arrival_rate": 0.5 / 0.0076, "service_time": 0.0076, "service_scv": 0}, time_unit="hours"
    )
    fluidq.save_network(network, "n.toml")
    assert " 14 s ± " in cli("simulate", "n.toml", "--policy", "FCFS", "--horizon", 3000).out


@pytest.mark.parametrize("name", ["a\r=1+1", "a\n=1+1", 'a",=1', "a;=1", "\t=1"])
def test_a_name_stays_one_cell_of_text_in_the_log(name, tmp_path):
    network = shop({"name": name, "service_time": 1, "initial": 1})
    (row,) = log_of(fluidq.simulate(network, "FCFS"), tmp_path)
    assert row["class"] == ("'" + name if name.strip().startswith("=") else name)
