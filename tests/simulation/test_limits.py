"""Finite buffers and release control, against exact values and schedules worked out on paper."""

import csv
import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve
from simulation.shops import assert_covers, greedy_policy, plant, shop

import fluidq
from fluidq.dispatch.baselines.named import Baseline
from fluidq.network.stability import Stability, stability_of
from fluidq.tuning.outcome import Outcome, Standing
from fluidq.what_if.changes import changed

FIXED = {"service_scv": 0, "arrival_scv": 0}


def run(network, policy="FCFS", arrivals=30_000, **options):
    horizon = arrivals / network.arrival_rate.sum()
    return fluidq.simulate(network, policy, horizon=horizon, **options)


def line(rate, *times, machines=None, **keys):
    """Classes a, b, c in a row, on servers A, B, C."""
    classes = [{"server": chr(65 + k), "service_time": time} for k, time in enumerate(times)]
    for k, entry in enumerate(classes[:-1]):
        entry["next"] = chr(98 + k)
    classes[0]["arrival_rate"] = rate
    return shop(*classes, machines=machines, **keys)


def stationary(states, moves):
    """Of a Markov chain. `moves` gives (state, rate), and one that leaves `states` is dropped."""
    index, rates = (
        {state: k for k, state in enumerate(states)},
        sparse.lil_array((len(states),) * 2),
    )
    for state, k in index.items():
        for target, rate in moves(*state):
            if target in index:
                rates[index[target], k] += rate
                rates[k, k] -= rate
    rates[0, :] = 1
    return spsolve(rates.tocsc(), np.eye(1, len(states))[0])


def visits(network, tmp_path, policy="FCFS", **options):
    fluidq.simulate(network, policy, replications=1, **options).write_log(tmp_path / "log.csv")
    return list(csv.DictReader((tmp_path / "log.csv").open()))


@pytest.mark.parametrize("policy", ["FCFS", "cmu", "SPT"])
@pytest.mark.parametrize(("rate", "machines", "buffer"), [(0.9, 1, 3), (4, 3, 2), (5, 5, 0)])
def test_m_m_c_k(rate, machines, buffer, policy):
    jobs = np.arange(machines + buffer + 1)
    weight = np.cumprod([1, *(rate / np.minimum(jobs[1:], machines))])
    chance, server = weight / weight.sum(), {"machines": machines, "buffer_size": buffer}
    result = run(line(rate, 1, machines={"A": server}), policy, 20_000)
    assert not result.unstable and result.settled
    assert_covers(result.lost, chance[-1], 0.04)
    assert_covers(result.jobs, chance @ jobs, 0.02)
    assert_covers(result.time_in_system, chance @ jobs / rate / (1 - chance[-1]), 0.02)


@pytest.mark.parametrize(("buffer", "policy"), [(0, "FCFS"), (2, "cmu"), (1, "SPT")])
def test_a_line_of_two_machines_with_blocking(buffer, policy):
    """A state is the jobs that A has yet to serve, and those that it has, with a blocking one."""
    rate, first, second, room = 1.0, 1.25, 1.0, 3
    blocked = buffer + 2
    states = [
        (a, b)
        for a in range(room + 2)
        for b in range(blocked + 1)
        if a + (b == blocked) <= room + 1
    ]
    chance = stationary(
        states, lambda a, b: [((a + 1, b), rate), ((a - 1, b + 1), first), ((a, b - 1), second)]
    )
    a, b = np.array(states).T
    servers = {"A": {"buffer_size": room}, "B": {"buffer_size": buffer}}
    result = run(line(rate, 1 / first, 1 / second, machines=servers), policy)
    assert_covers(result.queue_lengths, [chance @ a, chance @ b], 0.02)
    assert_covers(result.throughput, second * chance @ (b > 0), 0.01)
    assert_covers(result.lost, chance @ (a + (b == blocked) == room + 1), 0.03)
    assert_covers(result.blocked, [chance @ (b == blocked), 0], 0.04)
    assert_covers(result.utilisation, [chance @ (b > 0) / first, chance @ (b > 0)], 0.01)


@pytest.mark.parametrize("cap", [1, 3, 8])
def test_a_conwip_loop_that_never_lacks_orders_as_in_mean_value_analysis(cap):
    times, queues = np.array([1, 0.6, 0.8]), np.zeros(3)
    for jobs in range(1, cap + 1):
        throughput = jobs / (times * (1 + queues)).sum()
        queues = throughput * times * (1 + queues)
    result = run(line(1.3, *times, wip_cap=cap))
    assert result.unstable and result.wip.mean == pytest.approx(cap)
    assert_covers(result.throughput, throughput, 0.01)
    assert result.queue_lengths.mean[1:] == pytest.approx(queues[1:], rel=0.02)


def test_the_wait_for_release_counts_and_is_shown_apart():
    """A state is the jobs that A has yet to serve, released or not, and those at B."""
    rate, cap = 0.55, 3
    states = list(itertools.product(range(200), range(cap + 1)))
    chance = stationary(
        states, lambda a, b: [((a + 1, b), rate), ((a - 1, b + 1), 1), ((a, b - 1), 1.25)]
    )
    a, b = np.array(states).T
    result = run(line(rate, 1, 0.8, wip_cap=cap).replace(holding_cost=[1, 4]), arrivals=100_000)
    assert_covers(result.time_in_system, chance @ (a + b) / rate, 0.02)
    assert_covers(result.release_wait, chance @ (a + b - cap).clip(min=0) / rate, 0.04)
    assert_covers(result.wip, chance @ (a + b).clip(max=cap), 0.01)
    assert_covers(result.cost, chance @ (a + 4 * b), 0.02)


def test_the_workload_of_a_line_counts_only_the_jobs_that_have_yet_to_pass_that_server():
    """With one job's work as the cap of B, A and B serve as one M/G/1 server."""
    result = run(line(0.3, 1, 1.5, 2, machines={"B": {"workload_cap": 1.5}}))
    assert_covers(result.release_wait, 0.3 * (2.5**2 + 1 + 1.5**2) / (2 * (1 - 0.75)), 0.06)
    assert result.waiting_time.mean[1] == 0 < result.waiting_time.mean[2]


def test_limits_that_are_never_reached_change_nothing():
    roomy = changed(plant(), "*.buffer_size=9999,oven.workload_cap=1e6,wip_cap=9999")
    before, after = (run(network, "EDD", 2000) for network in (plant(), roomy))
    assert after.cost.samples == pytest.approx(before.cost.samples)
    assert after.lost.mean == after.release_wait.mean == 0


def test_an_arrival_takes_the_place_that_is_freed_at_that_instant():
    network = shop(
        FIXED | {"arrival_rate": 10, "service_time": 0.1}, machines={"S": {"buffer_size": 0}}
    )
    assert run(network, arrivals=1000).lost.mean == 0
    assert run(network.replace(service_time=0.15), arrivals=1000).lost.mean == pytest.approx(0.5)


def test_a_ward_takes_overflow_and_a_patient_boards_until_a_bed_is_free(tmp_path):
    network = shop(
        FIXED | {"server": "ED", "service_time": 1, "initial": 4, "next": "b"},
        FIXED | {"service_time": {"W1": 10, "W2": 20}},
        machines={"ED": 1, "W1": {"buffer_size": 0}, "W2": {"buffer_size": 0}},
    )
    rows = [row for row in visits(network, tmp_path) if row["class"] == "b"]
    assert sorted((row["job"], row["server"], row["arrived"], row["admitted"]) for row in rows) == [
        ("1", "W1", "1.0", "1.0"),
        ("2", "W2", "2.0", "2.0"),
        ("3", "W1", "3.0", "11.0"),
        ("4", "W1", "12.0", "21.0"),
    ]


def crossing(**keys):
    """Two routes that meet head on."""
    return shop(
        {"server": "A", "service_time": 1, "arrival_rate": 0.25, "next": "b"} | keys,
        {"server": "B", "service_time": 1},
        {"server": "B", "service_time": 2, "arrival_rate": 0.125, "next": "d"} | keys,
        {"server": "A", "service_time": 1},
        {"server": "C", "service_time": 1, "arrival_rate": 0.5},
        machines={"A": {"buffer_size": 0}, "B": {"buffer_size": 0}},
    )


def test_a_deadlock_is_named_though_the_rest_goes_on():
    """At time 8 both routes have an arrival. One job is done at 9, and the other at 10."""
    result = run(crossing(**FIXED), arrivals=100)
    assert result.unstable and math.isnan(result.cost.mean) and result.loss.value == math.inf
    assert result.deadlocks[0] == (("A", "B"), 10, True)
    assert '"A", "B" at time 10' in result.deadlock
    assert not run(changed(crossing(), "b.patience=5"), arrivals=1000).deadlocks


def test_a_cap_that_keeps_a_batch_from_filling_is_a_deadlock():
    network = changed(line(0.1, 1, 1, wip_cap=2), "b.batch_size=3")
    (deadlock,) = run(network, arrivals=50, replications=1).deadlocks.values()
    assert deadlock.servers == ("B",) and not deadlock.is_circular
    assert not run(changed(network, "wip_cap=3"), arrivals=50).deadlocks


def test_turning_jobs_away_improves_no_figure_and_wins_only_at_a_stated_price():
    level = {"within": 1000, "share": 0.1}
    network = shop(
        {"arrival_rate": 0.8, "service_time": 1, "service_level": level},
        products=[{"name": "p", "enters": "a", "lead_time": 1000}],
    )
    options = {"set": "S.buffer_size=1", "horizon": 5000}
    small = fluidq.compare(network, **options).scenarios[1]
    assert small.difference.mean < 0 and small.standing is Standing.WORSE_SERVICE
    for share in small.simulation.on_time.mean, small.simulation.service_level.mean[0]:
        assert share == pytest.approx(1 - small.simulation.lost.mean, abs=1e-3)
    for price, standing in (1, Standing.BETTER), (100, Standing.WORSE):
        priced = fluidq.compare(changed(network, f"a.abandonment_cost={price}"), **options)
        result = priced.scenarios[1].simulation
        assert priced.scenarios[1].standing is standing
        assert_covers(result.abandonment_cost, price * 0.8 * 0.64 / 2.44, 0.05)


def test_a_rule_that_loses_more_jobs_loses():
    """Serving the slow, dear class first is cheaper only since it fills the buffer."""
    network = shop(
        {"arrival_rate": 0.2, "service_time": 3, "holding_cost": 10},
        {"arrival_rate": 1, "service_time": 0.3, "holding_cost": 0},
        machines={"S": {"buffer_size": 4}},
    )
    runs = [run(network, order, 10_000) for order in (["a", "b"], ["b", "a"])]
    outcome = Outcome.of(runs)
    assert runs[0].cost.mean < runs[1].cost.mean and runs[0].lost.mean > runs[1].lost.mean
    assert outcome.standing_against(outcome.results[1]) is Standing.WORSE_SERVICE


@pytest.mark.parametrize(
    ("rate", "change", "stability"),
    [
        (2, "*.buffer_size=2", Stability.JOBS_ARE_LOST),
        (2, "A.buffer_size=2", Stability.UNCERTAIN),
        (2, "*.buffer_size=2,a.delay=1", Stability.UNCERTAIN),
        (2, "B.buffer_size=2", Stability.OVERLOADED),
        (0.6, "wip_cap=1", Stability.CAP_TOO_LOW),
        (0.6, "wip_cap=2", Stability.SPARE_CAPACITY),
    ],
)
def test_what_limits_do_to_stability(rate, change, stability):
    assert stability_of(changed(line(rate, 1, 1), change)) is stability


def test_buffers_do_not_bound_the_jobs_that_a_flexible_server_keeps_for_a_next_step():
    network = shop(
        {"arrival_rate": 5, "service_time": {"A": 1, "B": 1}, "next": "b"},
        {"server": "A", "service_time": 1},
        machines={"A": {"buffer_size": 1}, "B": {"buffer_size": 5}},
    )
    assert stability_of(network) is Stability.UNCERTAIN
    assert run(network, ["a", "b"], 5000).unfinished.mean > 100


@pytest.mark.parametrize("change", ["B.buffer_size=0", "B.workload_cap=2.5", "wip_cap=4"])
def test_a_limit_is_saved_and_no_schedule_or_plan_drops_it_in_silence(change, tmp_path):
    network = changed(line(0.1, 1, 1).replace(initial=[3, 0]), change)
    fluidq.save_network(network, tmp_path / "line.toml")
    greedy_policy(network).save(tmp_path / "rule.json")
    assert fluidq.load_network(tmp_path / "line.toml").to_dict() == network.to_dict()
    assert fluidq.load_policy(tmp_path / "rule.json").network.to_dict() == network.to_dict()
    assert '"format_version": 3' in (tmp_path / "rule.json").read_text()
    assert network.floor.left_out and not network.floor.is_plain
    with pytest.raises(fluidq.InputError, match=network.floor.limit_keys[0]):
        fluidq.schedule(network)


def test_a_stored_rule_keeps_its_cap_and_the_lower_cap_holds(tmp_path):
    network = line(0.5, 1, 1)
    rule = replace(Baseline.of(network, "FCFS"), wip_cap=3)
    replace(greedy_policy(network), tuned=rule).save(tmp_path / "rule.json")
    policy = fluidq.load_policy(tmp_path / "rule.json")
    for stated, in_force in ("none", 3), (5, 3), (2, 2):
        by_rule = run(changed(network, f"wip_cap={stated}"), policy, 1000)
        by_network = run(changed(network, f"wip_cap={in_force}"), "FCFS", 1000)
        assert by_rule.release_wait.mean == by_network.release_wait.mean > 0


def test_a_route_table_gives_buffers(tmp_path):
    (tmp_path / "line.csv").write_text(
        "product,server,service_time,arrival_rate,buffer_size,workload_cap\n"
        "p,A,1,0.5,,0\np,B,1,,0,7\n"
    )
    with pytest.warns(UserWarning, match="read as the shop floor"):
        servers = fluidq.load_network(tmp_path / "line.csv").to_dict()["servers"]
    assert servers == [{"name": "A"}, {"name": "B", "buffer_size": 0, "workload_cap": 7}]
