"""Each feature of a shop floor against a formula, or against a schedule worked out on paper."""

import csv
import math

import numpy as np
import pytest
from scipy import optimize, stats
from simulation.shops import assert_covers, greedy_policy, shop

import fluidq
from fluidq.simulation.variates import class_streams, draw

FIXED = {"service_scv": 0, "arrival_scv": 0}
EVEN_MIXTURE = {"name": "hyperexponential", "share": 0.5}


def run(network, policy="FCFS", events=60_000, **options):
    horizon = events / network.arrival_rate.sum()
    return fluidq.simulate(network, policy, horizon=horizon, **options)


def visits(network, policy, tmp_path, **options):
    fluidq.simulate(network, policy, replications=1, **options).write_log(tmp_path / "log.csv")
    return list(csv.DictReader((tmp_path / "log.csv").open()))


@pytest.mark.parametrize("policy", ["FCFS", "cmu", "EDD"])
def test_the_waits_and_the_percentiles_of_m_m_1(policy):
    result = run(shop({"arrival_rate": 0.5, "service_time": 1}), policy)
    assert_covers(result.waiting_time, [1], 0.03)
    assert_covers(result.waiting_time_p95, [2 * math.log(10)], 0.03)
    assert_covers(result.time_in_system_p95, 2 * math.log(20), 0.03)
    assert_covers(result.time_in_class_p50, [2 * math.log(2)], 0.03)
    assert_covers(result.products["a"].time_in_system, 2, 0.03)


@pytest.mark.parametrize(
    ("family", "scv", "p95"),
    [
        ("gamma", 0.5, stats.gamma(2, scale=0.5).ppf(0.95)),
        ("lognormal", 2, stats.lognorm(math.log(3) ** 0.5, scale=3**-0.5).ppf(0.95)),
        ("uniform", 1 / 12, 1.45),
        ({"name": "empirical", "samples": [1, 1, 1, 5]}, 0.75, 2.5),
        (
            EVEN_MIXTURE,
            2.28,
            optimize.brentq(lambda t: np.exp(-t / 1.8) + np.exp(-t / 0.2) - 0.1, 1, 9),
        ),
        ("hyper-exponential", 4, None),
    ],
)
def test_a_distribution_has_its_percentile_and_the_wait_of_pollaczek_khinchine(family, scv, p95):
    own = {"arrival_rate": 0.4, "service_time": 1, "service_scv": scv}
    own["service_distribution"] = family
    assert_covers(run(shop(own)).waiting_time, [0.4 * (1 + scv) / 1.2], 0.05)
    if p95:
        alone = run(shop(own, machines={"S": "unlimited"}), events=20_000)
        assert abs(alone.time_in_system_p95.mean - p95) < 0.02 * p95
        assert_covers(alone.jobs, 0.4, 0.03)


@pytest.mark.parametrize(
    ("family", "truth", "states_moments"),
    [
        ("normal", stats.truncnorm(-8, np.inf, 16, 2), False),
        ("normal", stats.truncnorm(-0.5, np.inf, 1, 2), False),
        ("normal", stats.halfnorm(), False),
        ("triangular", stats.triang(0.5, 2, 4), False),
        ({"name": "triangular", "low": 5, "mode": 7, "high": 10}, stats.triang(0.4, 5, 5), True),
        ({"name": "triangular", "low": 0, "mode": 3, "high": 3}, stats.triang(1, 0, 3), True),
        ("Weibull", stats.weibull_min(0.6, scale=3), False),
        ("Weibull", stats.weibull_min(20), False),
        ({"name": "weibull", "shape": 1.5, "scale": 9}, stats.weibull_min(1.5, scale=9), True),
    ],
)
def test_the_draws_of_a_family_follow_scipy(family, truth, states_moments):
    moments = {"service_time": truth.mean(), "service_scv": truth.var() / truth.mean() ** 2}
    network = shop({"service_distribution": family} | ({} if states_moments else moments))
    assert [network.service_time[0], network.service_scv[0]] == pytest.approx([*moments.values()])
    assert fluidq.Network.from_dict(network.to_dict()).to_dict() == network.to_dict()
    streams, samples = class_streams(network)
    draw(streams[0], samples, times := np.zeros(50_000))
    assert stats.kstest(times * truth.mean(), truth.cdf).pvalue > 0.001


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"service_distribution": "normal"}, "normal time is at most 0.57"),
        ({"service_distribution": "triangular", "service_scv": 0.2}, "at most 1/6"),
        ({"delay_distribution": {"name": "triangular", "low": 1, "high": 2}}, "all three"),
        ({"delay_distribution": {"name": "triangular", "low": 2, "mode": 1, "high": 3}}, "rising"),
        ({"arrival_distribution": {"name": "weibull", "scale": 2}}, "has a shape"),
        ({"service_distribution": {"name": "weibull", "shape": 2}, "service_scv": 2}, "Leave it"),
        ({"patience_distribution": "weibull"}, "no patience"),
    ],
)
def test_a_distribution_that_cannot_be_is_refused(keys, cause):
    with pytest.raises(fluidq.InputError, match=cause):
        shop({"service_time": 1} | keys)


@pytest.mark.parametrize(
    ("keys", "survival"),
    [
        ({"patience": 2, "patience_scv": 0}, lambda t: t < 2),
        (
            {"patience_distribution": {"name": "weibull", "shape": 0.7, "scale": 2}},
            stats.weibull_min(0.7, scale=2).sf,
        ),
    ],
)
def test_any_patience_as_in_m_m_1_plus_g(keys, survival):
    """Baccelli and Hebuterne (1981) give the density of the offered wait."""
    rate, step = 1.2, 1e-3
    waits = np.arange(step / 2, 60, step)
    busy = rate * np.exp(rate * np.cumsum(survival(waits)) * step - waits).sum() * step
    result = run(shop({"arrival_rate": rate, "service_time": 1} | keys), events=30_000)
    assert_covers(result.abandoned, 1 - busy / (1 + busy) / rate, 0.02)


def test_arrivals_follow_their_distribution_as_in_g_m_1():
    arrivals = {"arrival_rate": 0.5, "arrival_scv": 2.28, "arrival_distribution": EVEN_MIXTURE}
    root = optimize.brentq(
        lambda s: sum(0.5 / (1 + mean * (1 - s)) for mean in (3.6, 0.4)) - s, 0.01, 0.99
    )
    assert_covers(run(shop(arrivals | {"service_time": 1})).waiting_time, [root / (1 - root)], 0.04)


def test_jobs_that_give_up_as_in_erlang_a():
    """It is overloaded, and stable all the same."""
    weight = np.cumprod([1, *(3 / (min(k, 2) + max(k - 2, 0) / 2) for k in range(1, 80))])
    chance, jobs = weight / weight.sum(), np.arange(80)
    network = shop({"arrival_rate": 3, "service_time": 1, "patience": 2}, machines={"S": 2})
    for policy in "FCFS", "cmu", "SPT":
        result = run(network, policy, 30_000)
        assert not result.unstable and result.settled
        assert_covers(result.jobs, chance @ jobs, 0.02)
        assert_covers(result.abandoned, chance @ (jobs - 2).clip(min=0) / 2 / 3, 0.02)


def test_full_batches_as_in_the_bulk_service_queue():
    """Gross and Harris's M/M^[K]/1, which waits for K jobs."""
    rate, size = 2.0, 4
    root = optimize.brentq(lambda r: r ** (size + 1) - (rate + 1) * r + rate, 0.01, 0.99)
    n = np.arange(400)
    chance = np.where(n < size, 1 - root ** (n + 1), (1 - root) * rate * root ** (n - size)) / size
    network = shop({"arrival_rate": rate, "service_time": 1, "batch_size": size})
    result = run(network)
    assert network.loads == pytest.approx([0.5]) and chance.sum() == pytest.approx(1)
    assert_covers(result.jobs, chance @ n, 0.03)
    assert_covers(result.utilisation, [0.5], 0.01)


def test_a_family_shares_batches_and_a_short_batch_is_left_unfinished(tmp_path):
    own = FIXED | {"service_time": 2, "batch_size": 3, "min_batch_size": 2, "batch_family": "f"}
    network = shop(own | {"initial": 4}, own | {"initial": 3})
    rows = visits(network, "FCFS", tmp_path)
    assert [row["ended"] for row in rows] == ["2.0"] * 3 + ["4.0"] * 3 + [""]
    assert fluidq.simulate(network, "cmu").unfinished.mean == 1
    rows = visits(network.replace(initial=[3, 2]), "cmu", tmp_path)
    assert [row["class"] + row["ended"] for row in rows] == ["a2.0"] * 3 + ["b4.0"] * 2


@pytest.mark.parametrize("preemptive", [True, False])
def test_breakdowns_as_in_avi_itzhak_and_naor(preemptive):
    """Their model A, in which a machine also fails while it is idle."""
    rate, life, repair = 0.5, 10, 2
    up = life / (life + repair)
    stay = (1 + (1 - up) * up * repair) / (up - rate)
    server = {"time_to_failure": life, "time_to_repair": repair}
    network = shop({"arrival_rate": rate, "service_time": 1}, machines={"S": server})
    result = run(network, "cmu", preemptive=preemptive)
    assert network.loads == pytest.approx([rate / up])
    assert_covers(result.time_in_system, stay, 0.04)
    assert_covers(result.downtime, [1 - up], 0.02)
    assert_covers(result.utilisation, [rate], 0.01)


def test_maintenance_waits_for_the_job_and_counts_in_the_load(tmp_path):
    tasks = [{"every": 10, "duration": 1}, {"every_jobs": 2, "duration": 0.5}]
    own = FIXED | {"service_time": 3}
    network = shop(own | {"initial": 5}, machines={"S": {"maintenance": tasks}})
    assert [float(row["ended"]) for row in visits(network, "FCFS", tmp_path)] == [
        3,
        6,
        9.5,
        12.5,
        17,
    ]
    busy = network.replace(arrival_rate=0.2)
    assert busy.loads == pytest.approx([0.2 * 3.25 / 0.9])
    assert run(busy, events=2000).downtime.mean == pytest.approx([0.1 + 0.05], rel=1e-2)
    assert fluidq.solve(network).cost == pytest.approx(5 * 5 * 3.25 / 0.9 / 2)


def test_delays_and_overlaps_hold_the_job_and_not_the_machine():
    own = {"arrival_rate": 0.5, "service_time": 1, "delay": 30, "delay_scv": 2, "overlap": 1}
    result = run(shop(own))
    assert_covers(result.waiting_time, [1], 0.03)
    assert_covers(result.jobs, 0.5 * 33, 0.01)
    # An idle period is exponential, and its first unit of time still has a job on the machine.
    assert_covers(result.utilisation, [1 - 0.5 * math.exp(-0.5)], 0.01)


def test_priorities_and_due_dates_as_in_cobham():
    products = [
        {"name": "rush", "enters": "a", "share": 0.25, "priority": 1, "lead_time": 3},
        {"name": "usual", "enters": "a"},
    ]
    network = shop({"arrival_rate": 0.6, "service_time": 1}, products=products)
    for policy in "FCFS", "MaxWeight":
        rush, usual = run(network, policy).products.values()
        assert_covers(rush.waiting_time, 0.6 / 0.85, 0.03)
        assert_covers(usual.waiting_time, 0.6 / 0.85 / 0.4, 0.04)
        assert np.isnan(usual.on_time.mean)
    even = shop({"arrival_rate": 0.6, "service_time": 1}, products=[products[0] | {"priority": 0}])
    assert_covers(run(even).on_time, 1 - math.exp(-0.4 * 3), 0.02)


def test_in_light_traffic_two_jobs_in_three_need_a_setup():
    own = {"arrival_rate": 0.01, "service_time": 1e-3, "setup_time": 0.01}
    result = run(shop(own, own, own), events=20_000)
    assert_covers(result.setup_share, [0.03 * 2 / 3 * 0.01], 0.02)


def test_setups_depend_on_the_sequence_and_keep_their_minimum_run(tmp_path):
    colours = [FIXED | {"service_time": 1, "setup": name, "initial": 2} for name in "rgb"]
    table = {"r": {"g": 9, "b": 2}, "g": {"r": 1, "b": 1}, "b": {"r": 1, "g": 3}}
    rows = visits(
        shop(*colours, machines={"S": {"setup_times": table}}), "FCFS+avoid-setups", tmp_path
    )
    assert [(row["class"], float(row["ended"])) for row in rows] == [
        *zip("aaccbb", (1, 2, 5, 6, 10, 11), strict=True)
    ]
    slow = FIXED | {"service_time": 1, "setup_time": 1, "arrival_rate": 0.1, "initial": 1}
    network = shop(slow, slow | {"arrival_rate": 0}, machines={"S": {"minimum_run": 3}})
    rows = visits(network, "FCFS", tmp_path, horizon=25)
    assert [row["class"] + row["started"] for row in rows] == ["a0.0", "a10.0", "a20.0", "b21.0"]


def test_a_tied_job_returns_to_its_machine(tmp_path):
    network = shop(
        {"arrival_rate": 1, "service_time": 1, "next": "b"},
        {"server": "T", "service_time": 0.5, "next": "c"},
        {"service_time": 1, "same_machine_as": "a"},
        machines={"S": 3},
    )
    rows = visits(network, "LS", tmp_path, horizon=500)
    first, last = ({r["job"]: r["machine"] for r in rows if r["class"] == c} for c in "ac")
    assert set(last.values()) - {""} == {"1", "2", "3"}
    assert all(machine in ("", first[job]) for job, machine in last.items())


@pytest.mark.parametrize(
    ("policy", "order"), [("EDD", "abc"), ("LS", "acb"), ("CR", "cab"), ("SPT", "bac")]
)
def test_the_job_shop_rules_take_jobs_in_their_order(policy, order, tmp_path):
    jobs = {"a": (2, 5), "b": (1, 22), "c": (20, 24)}
    products = [
        {"name": name, "enters": name, "lead_time": 40, "jobs": [[name, due]]}
        for name, (_, due) in jobs.items()
    ]
    classes = (FIXED | {"service_time": time, "initial": 1} for time, _ in jobs.values())
    rows = visits(shop(*classes, products=products), policy, tmp_path)
    assert "".join(row["class"] for row in rows) == order


def test_least_work_in_the_next_queue(tmp_path):
    own = FIXED | {"service_time": 1, "initial": 1}
    later = (own | {"server": server, "initial": jobs} for server, jobs in (("T", 9), ("U", 4)))
    rows = visits(shop(own | {"next": "c"}, own | {"next": "d"}, *later), "LWNQ", tmp_path)
    assert [row["class"] for row in rows if row["server"] == "S"] == ["b", "a"]


def random_floor(seed):
    """Every feature at once, with flexible servers and shifts."""
    rng = np.random.default_rng(seed)
    some = lambda **keys: {k: v for k, v in keys.items() if rng.random() < 0.4}  # noqa: E731
    classes = [
        {
            "service_time": dict.fromkeys(
                rng.choice(list("STU"), rng.integers(1, 3), False).tolist(), 1
            )
        }
        | {"arrival_rate": 0.2 * (i < 2), "next": {chr(97 + (i + 2) % 6): 0.6}, "initial": 2}
        | some(batch_size=3, delay=2, overlap=0.5, patience=9, setup_time=0.3, service_scv=0)
        for i in range(6)
    ]
    servers = {
        name: {"machines": [[0, 3], [5, int(rng.integers(3))]] if rng.random() < 0.5 else 2}
        | ({"time_to_failure": 9, "time_to_repair": 2} if rng.random() < 0.6 else {})
        | some(maintenance=[{"every": 20, "duration": 1}, {"every_jobs": 5, "duration": 1}])
        for name in "STU"
    }
    products = [{"name": "p", "enters": "a", "share": 0.3} | some(priority=1, lead_time=9)]
    return shop(*classes, machines=servers, period=10, products=products)


@pytest.mark.parametrize("seed", range(12))
def test_the_log_accounts_for_every_job_and_every_figure(seed, tmp_path):
    network = random_floor(seed)
    assert fluidq.Network.from_dict(network.to_dict()).to_dict() == network.to_dict()
    policy = ["FCFS", "cmu", "MaxPressure", "CR", "LISF", greedy_policy(network)][seed % 6]
    result = fluidq.simulate(network, policy, horizon=2000, warmup=0, replications=1)
    result.write_log(tmp_path / "log.csv")
    rows = list(csv.DictReader((tmp_path / "log.csv").open()))
    for i, name in enumerate(network.classes):
        own = [row for row in rows if row["class"] == name]
        waits = [float(row["started"]) - float(row["arrived"]) for row in own if row["started"]]
        stays = sum(float(row["ended"] or 2000) - float(row["arrived"]) for row in own)
        assert result.waiting_time.mean[i] == pytest.approx(np.mean(waits))
        assert result.waiting_time_p95.mean[i] == pytest.approx(np.quantile(waits, 0.95), rel=0.045)
        if not network.floor.after_service(6)[i]:
            assert result.queue_lengths.mean[i] == pytest.approx(stays / 2000)
    gone = sum(row["outcome"] == "gave up" for row in rows) + result.throughput.mean * 2000
    assert gone + result.unfinished.mean == pytest.approx(len({row["job"] for row in rows}))
    assert result.unfinished.mean < 40


def test_memory_follows_the_jobs_and_more_of_them_get_more_clocks():
    network = shop({"arrival_rate": 50, "service_time": 100}, machines={"S": "unlimited"})
    result = fluidq.simulate(network, "FCFS", horizon=100, warmup=0)
    assert_covers(result.unfinished, 5000 * (1 - math.exp(-1)), 0.02)
    assert result.waiting_time.mean == [0]


def test_the_log_repeats_a_run_whose_threshold_feeds_a_batch(tmp_path):
    network = shop(
        {"arrival_rate": 0.5, "service_time": 0.5, "next": "b"},
        {"server": "T", "service_time": 4, "batch_size": 3, "holding_cost": 5},
    )
    result = fluidq.simulate(network, "MaxPressure", horizon=500, warmup=0, replications=1)
    result.write_log(tmp_path / "log.csv")
    rows = [row for row in csv.DictReader((tmp_path / "log.csv").open()) if row["class"] == "a"]
    waits = [float(row["started"]) - float(row["arrived"]) for row in rows if row["started"]]
    assert result.waiting_time.mean[0] == pytest.approx(np.mean(waits))
