"""Fluid controls where classes have several servers, and where machines work shifts."""

import numpy as np
import pytest
from random_cases import flexible_case
from report.policies import cell_policy, index_policy
from scipy.optimize import linprog
from solver.outside import matrices, worst_use

import fluidq
from fluidq import Policy
from fluidq.control.baselines import c_mu_rule, greedy_rule
from fluidq.control.closed_loop import simulate_fluid

N_MODEL = fluidq.load_network("n-model")


def states_of(network, seed, count):
    rng, n = np.random.default_rng(seed), len(network.classes)
    return rng.random((count, n)) * (rng.random((count, n)) < rng.random((count, 1)))


def slope(network, effort, arrivals=None):
    arrivals = network.arrival_rate if arrivals is None else arrivals
    return arrivals - effort / network.service_time @ matrices(network, False)[0].T


def on_shifts(network, seed):
    """Each server and each stream of arrivals is off in one of three shifts."""
    rng, description = np.random.default_rng(seed), network.to_dict()
    for key, entries in (
        ("machines", description["servers"]),
        ("arrival_rate", description["classes"]),
    ):
        for entry in entries:
            usual = entry.get(key, int(key == "machines"))
            entry[key] = [[t, int(k) * usual] for t, k in enumerate(rng.permutation(3))]
    return fluidq.Network.from_dict(description | {"period": 3})


def test_c_mu_on_the_n_model_gives_the_slow_server_only_what_overflows():
    effort, _ = c_mu_rule(N_MODEL).decide(np.array([[1.0, 1], [0, 1], [0, 0]]))
    # S1 takes 1 of class 1's 1.235, and the rest needs 0.47 of S2.
    assert effort == pytest.approx(np.array([[1, 1, 0], [1, 0.47, 0.53], [1, 0.47, 0.38]]))


@pytest.mark.parametrize("seed", range(30))
def test_under_c_mu_no_job_and_server_would_both_rather_have_each_other(seed):
    network = flexible_case(seed, most=15).network
    owner, time, states = network.activity_class, network.service_time, states_of(network, seed, 6)
    index = network.holding_cost[owner] / time
    for state, effort in zip(states, c_mu_rule(network).decide(states)[0], strict=True):
        rising = slope(network, effort)
        assert effort.min() >= 0 and worst_use(network, effort, False) <= 1 + 1e-9
        assert rising[state == 0].min(initial=0) >= -1e-9
        for a, (i, j) in enumerate(zip(owner, network.server, strict=True)):
            spare = network.machines[j] - effort[(network.server == j) & (index >= index[a])].sum()
            on_offer = state[i] + rising[i] * (state[i] == 0)
            on_offer += effort[(owner == i) & (time > time[a])].sum()
            assert min(spare, on_offer) <= 1e-8


@pytest.mark.parametrize("seed", range(12))
def test_no_rule_beats_the_optimum_and_the_greedy_one_drains(seed):
    network, state, robust = flexible_case(seed, most=10)
    optimal = fluidq.solve(network, state, robust).cost
    rules = filter(None, [greedy_rule(network, robust), c_mu_rule(network, robust)])
    costs = [simulate_fluid(rule, state[None]).cost[0] for rule in rules]
    assert np.isfinite(costs[0])
    assert min(costs) >= optimal * (1 - 1e-6)


@pytest.mark.parametrize("seed", range(12))
def test_effort_fits_the_machines_and_the_arrivals_of_the_moment(seed):
    network = on_shifts(flexible_case(seed, most=10).network, seed)
    states, serves = states_of(network, seed, 8), np.eye(len(network.servers))[network.server]
    deciders = [index_policy(network.steady, seed=seed).decider]
    if all(map(len, network.server_activities)):
        deciders.append(cell_policy(network.steady, seed=seed).decider)
    for decider in deciders:
        policy = Policy(network=network, robust=False, decider=decider)
        for time in 0, 1.5, 5:
            arrivals, machines = network.rates_at(time)
            effort = policy.decide(states, time=time)
            assert effort.min() >= 0 and (effort @ serves <= machines * (1 + 1e-9)).all()
            assert slope(network, effort, arrivals)[states == 0].min(initial=0) >= -1e-9


@pytest.mark.parametrize("seed", range(8))
def test_on_any_shift_the_greedy_rule_lowers_the_cost_as_fast_as_an_lp_can(seed):
    network = on_shifts(flexible_case(seed, most=10).network, seed)
    policy = Policy(network=network, robust=False, decider=greedy_rule(network.steady))
    G, (arrivals, machines) = matrices(network.steady, False)[0], network.rates_at(1)
    H = np.eye(len(machines))[network.server].T * network.service_time
    for state in states_of(network, seed, 4):
        empty, cost = state == 0, network.holding_cost
        best = linprog(-cost @ G, np.r_[H, G[empty]], np.r_[machines, arrivals[empty]]).fun
        flow = policy.decide(state, time=1) / network.service_time
        assert -cost @ G @ flow == pytest.approx(best, abs=1e-4)


def test_shifts_need_a_time():
    description = N_MODEL.to_dict() | {"period": 2}
    description["servers"][0]["machines"] = [[0, 0], [1, 3]]
    network = fluidq.Network.from_dict(description)
    policy = Policy(network=network, robust=False, decider=greedy_rule(network.steady))
    with pytest.warns(UserWarning, match="those of time 0"):
        assert policy.decide([1, 1]).tolist() == [0, 1, 0]
    assert policy.decide([1, 1], time=3).tolist() == [3, 1, 0]
    with pytest.raises(fluidq.InputError, match="time is -1"):
        policy.decide([1, 1], time=-1)

    unscheduled = Policy(network=N_MODEL, robust=False, decider=greedy_rule(N_MODEL))
    assert unscheduled.decide([0, 1], network=network, time=0).tolist() == [0, 1, 0]
    assert unscheduled.decide([0, 1], network=network, time=1) == pytest.approx([1.235, 0, 1])
