"""Whole jobs with a choice of servers, and with shifts."""

from dataclasses import replace

import numpy as np
import pytest
from simulation.shops import flexible_shop, greedy_policy, scored_policy, shop

import fluidq
from fluidq.dispatch.base import checked_busy
from fluidq.dispatch.baselines import baseline, baseline_named, baselines_for

N_NETWORK = shop(
    {"service_time": {"S1": 1, "S2": 2}, "arrival_rate": 1.2, "holding_cost": 3},
    {"service_time": {"S2": 1}, "arrival_rate": 0.4},
)


def random_queues(seed, count=200):
    rng = np.random.default_rng(seed)
    return (rng.geometric(0.3, (count, 5)) - 1) * rng.choice([1.0, 1, 30], (count, 1))


@pytest.mark.parametrize("seed", range(8))
def test_each_job_has_one_machine_and_some_machine_works(seed):
    network, queues = flexible_shop(seed), random_queues(seed)
    for policy in greedy_policy(network), scored_policy(network, seed):
        given = policy.dispatch(queues)
        assert (given @ np.eye(5)[network.activity_class] <= queues).all()
        assert (given @ np.eye(4)[network.server] <= network.machines).all()
        assert (given.any(axis=1) == queues.any(axis=1)).all()
        busy = np.random.default_rng(seed).binomial(given, 0.5)
        again = policy.dispatch(queues, busy)
        assert (again >= busy).all()
        assert (again @ np.eye(5)[network.activity_class] <= queues).all()
        assert (again @ np.eye(4)[network.server] <= network.machines).all()


@pytest.mark.parametrize("name", ["cmu", "MaxWeight"])
@pytest.mark.parametrize("seed", range(8))
def test_a_baseline_starts_the_best_pair_of_job_and_machine_first(seed, name):
    network, queues = flexible_shop(seed), random_queues(seed)
    owner, jitter = network.activity_class, np.random.default_rng(seed).uniform(0.9, 1, 15)
    network = network.replace(service_time=network.service_time * jitter[: len(owner)])
    rule = replace(baseline(name, network), takes_over=False)
    given = rule.dispatch(queues, checked_busy(network, queues, None))
    for jobs, machines in zip(queues, given, strict=True):
        worth = (network.holding_cost * (jobs if name == "MaxWeight" else 1))[owner]
        waiting, free = jobs.copy(), network.machines.astype(float)
        for a in np.argsort(-worth / network.service_time):
            assert machines[a] == min(waiting[owner[a]], free[network.server[a]])
            waiting[owner[a]] -= machines[a]
            free[network.server[a]] -= machines[a]


def test_the_n_network_gets_a_threshold_policy():
    policy = greedy_policy(N_NETWORK)
    assert N_NETWORK.activities == (("a", "S1"), ("a", "S2"), ("b", "S2"))
    queues = [[1, 0], [2, 0], [2, 5], [4, 5], [5, 5], [0, 5]]
    expected = [[1, 0, 0], [1, 1, 0], [1, 0, 1], [1, 0, 1], [1, 1, 0], [0, 0, 1]]
    assert policy.dispatch(queues).tolist() == expected


def test_a_slow_server_waits_for_a_queue():
    """The fast server has 0.5 to spare, and the slow one takes 20 longer."""
    policy = greedy_policy(shop({"service_time": {"slow": 21, "fast": 1}, "arrival_rate": 0.5}))
    assert policy.dispatch([[1], [11], [12]]).tolist() == [[0, 1], [0, 1], [1, 1]]
    assert "a: fast, then slow (beyond a queue of 10 jobs)" in "".join(policy.dispatcher.notes())


def test_dispatch_follows_the_shifts():
    shifts = {"S": [[0, 2], [8, 0], [16, 5]]}
    policy = greedy_policy(shop({"service_time": 1}, machines=shifts, period=24))
    assert [policy.dispatch([4], time=t)[0] for t in (0, 8, 17, 24 + 7.9)] == [2, 0, 4, 2]
    assert policy.dispatch([4], [3], time=1).tolist() == [3]
    with pytest.warns(UserWarning, match="those of time 0"):
        assert policy.dispatch([4]).tolist() == [2]
    with pytest.raises(fluidq.InputError, match="time is -1"):
        policy.dispatch([4], time=-1)


def test_busy_machines_are_given_by_activity():
    with pytest.raises(fluidq.InputError, match="each class on each of its servers"):
        greedy_policy(N_NETWORK).dispatch([1, 1], [0, 1])
    with pytest.raises(fluidq.InputError, match="more busy machines than jobs"):
        greedy_policy(N_NETWORK).dispatch([1, 1], [1, 1, 0])


def test_the_choice_of_server_is_compared_only_where_there_is_one():
    assert set(baselines_for(N_NETWORK)) - set(baselines_for(shop({"service_time": 1}))) == {
        baseline_named("fastest server first"),
        baseline_named("longest-idle-server-first"),
    }


@pytest.mark.parametrize("seed", range(3))
def test_the_file_keeps_the_rules(seed, tmp_path):
    network, queues = flexible_shop(seed), random_queues(seed)
    fluid = greedy_policy(network)
    for policy in fluid, replace(fluid, tuned=fluid.dispatcher), scored_policy(network, seed):
        policy.save(tmp_path / "policy.json")
        read = fluidq.load_policy(tmp_path / "policy.json")
        assert (read.dispatch(queues) == policy.dispatch(queues)).all()
        assert (read.tuned is None) == (policy.tuned is None)
