"""The simulator against Ciw, and against published results."""

import numpy as np
import pytest
from ciw_model import ciw_simulation, mean_jobs
from common import NETWORKS
from simulation.shops import shop, workshop

import fluidq
from fluidq.simulation.estimate import Estimate

TWO_CLASSES = {"arrival_rate": 0.3, "service_time": 1.5}, {"arrival_rate": 0.5, "service_time": 0.4}
JACKSON = (
    {"arrival_rate": 0.5, "service_time": 0.8, "next": {"b": 0.8}},
    {"server": "T", "service_time": 1.0, "next": {"a": 0.3}},
)
IN_CIW = {
    "M/M/1": (shop({"arrival_rate": 1, "service_time": 0.6}), None, False),
    "M/M/k": (shop({"arrival_rate": 1, "service_time": 2}, machines={"S": 3}), None, False),
    "M/G/1": (shop({"arrival_rate": 1, "service_time": 0.6, "service_scv": 0.3}), None, False),
    "Jackson": (shop(*JACKSON), None, False),
    "priority": (shop(*TWO_CLASSES), ["b", "a"], False),
    "preemptive priority": (shop(*TWO_CLASSES), ["b", "a"], True),
    "workshop": (workshop(arrival_rate=[0.55, 0, 0.1, 0], service_scv=[0, 1, 0.5, 2]), None, False),
    "workshop by priority": (workshop(arrival_rate=[0.55, 0, 0.1, 0]), list("cbad"), False),
}
# Widens a 95% interval of ten runs so that all 17 queues are covered at once (Bonferroni).
JOINTLY = 1.8


@pytest.mark.parametrize("case", IN_CIW)
def test_agrees_with_ciw(case):
    network, priority, preemptive = IN_CIW[case]
    runs = (ciw_simulation(network, seed, priority, preemptive) for seed in range(10))
    theirs = Estimate(np.array([mean_jobs(run, network, 50, 3000) for run in runs]))
    ours = fluidq.simulate(
        network, priority or "FCFS", preemptive=preemptive, horizon=5e4, jobs=1
    ).queue_lengths
    allowed = JOINTLY * np.hypot(ours.half_width, theirs.half_width)
    assert np.all(np.abs(ours.mean - theirs.mean) <= allowed)
    assert np.all(theirs.half_width < 0.15 * theirs.mean)


def test_an_emergency_department_s_overloaded_day_agrees_with_ciw():
    network, day = fluidq.load_network(NETWORKS / "emergency.toml"), 1140
    waits, stays = [], []
    for seed in range(60):
        (run := ciw_simulation(network, seed)).simulate_until_max_time(day)
        visits = run.get_all_records(only=["service"], include_incomplete=True)
        begun = [v for v in visits if v.service_start_date is not None]
        by_class = ([v for v in begun if v.customer_class == name] for name in network.classes)
        waits.append([np.mean([v.waiting_time for v in own]) for own in by_class])
        served = (
            [v for v in job.data_records if v.customer_class != "gone"]
            for job in run.nodes[-1].all_individuals
        )
        stays.append(np.quantile([own[-1].exit_date - own[0].arrival_date for own in served], 0.95))
    ours = fluidq.simulate(network, "FCFS", horizon=day, replications=300)
    assert not ours.unstable and ours.warmup == 0
    for own, samples in (ours.waiting_time, waits), (ours.time_in_system_p95, stays):
        theirs = Estimate(np.array(samples))
        allowed = JOINTLY * np.hypot(own.half_width, theirs.half_width)
        assert np.all(np.abs(own.mean - theirs.mean) <= allowed)
        assert np.all(theirs.half_width < 0.25 * theirs.mean)


def test_rybko_stolyar_is_unstable_under_exit_priority_and_stable_under_ours():
    network = fluidq.load_network("rybko-stolyar")
    policy = fluidq.learn(network, test_states=10, jobs=1)
    assert policy.decide([5, 5, 5, 5]) == pytest.approx([0, 1, 0, 1])
    for preemptive in True, False:
        options = {"preemptive": preemptive, "horizon": 2e4, "replications": 4, "jobs": 1}
        exits_first = fluidq.simulate(network, ["2", "4"], **options)
        assert exits_first.unstable
        assert exits_first.throughput.mean < 1.7
        for backlog in [0, 0, 0, 0], [300, 0, 0, 0]:
            ours = fluidq.simulate(network, policy, state=backlog, **options)
            assert not ours.unstable
            assert ours.jobs.mean < 15
            assert ours.throughput.mean == pytest.approx(2, rel=0.02)


# Dai and Gluzman, arXiv:2008.01644. They give no interval, and their runs match no preemption.
@pytest.mark.parametrize(("servers", "published"), [(2, 15.749), (3, 25.257), (7, 65.980)])
def test_lbfs_agrees_with_the_published_figure(servers, published):
    network = fluidq.six_class_network(servers)
    jobs = fluidq.simulate(network, "LBFS", preemptive=False, horizon=1e6, replications=20).jobs
    # This is over three standard errors. The 95% interval would miss on one seed in twenty.
    assert jobs.mean == pytest.approx(published, rel=0.03)


# Che, Dong and Namkoong, arXiv:2409.03740: 100 runs from empty, each of 200,000 events
@pytest.mark.parametrize(
    ("servers", "published", "half_width"), [(2, 17.4, 0.4), (3, 23.3, 0.6), (7, 55.2, 1.1)]
)
def test_c_mu_agrees_with_the_published_figure(servers, published, half_width):
    network = fluidq.six_class_network(servers)
    horizon = 200_000 / (network.throughput.sum() + network.arrival_rate.sum())
    jobs = fluidq.simulate(network, "cmu", horizon=horizon, warmup=0, replications=60).jobs
    assert abs(jobs.mean - published) <= half_width + jobs.half_width
    assert jobs.half_width <= 0.05 * published
