"""Effort that is held between reviews, and a robust policy's spare capacity."""

import numpy as np
import pytest
from random_cases import flexible_case
from solver.outside import matrices, worst_use

import fluidq
from fluidq import Policy
from fluidq.control.baselines import greedy_rule

RYBKO = fluidq.load_network("rybko-stolyar")
SLOWER = RYBKO.replace(service_time=RYBKO.service_time * [1.02, 1.09, 1.05, 1.07])


def greedy(network, robust=False):
    return Policy(network=network, robust=robust, decider=greedy_rule(network, robust))


def slope(network, effort):
    return network.arrival_rate - effort / network.service_time @ matrices(network, False)[0].T


@pytest.fixture(scope="module")
def nominal():
    return fluidq.learn(RYBKO, test_states=0)


def test_a_trace_of_fluid_takes_only_the_time_that_it_needs():
    classes = [
        {"name": "dear", "server": "S", "service_time": 1, "holding_cost": 2, "arrival_rate": 0.2},
        {"name": "cheap", "server": "S", "service_time": 1, "arrival_rate": 0.3},
    ]
    policy = greedy(fluidq.Network.from_dict({"classes": classes}))
    assert policy.decide([0.01, 5]).tolist() == [1, 0]
    held = policy.decide([[0.01, 5], [0.01, 0.1], [0, 0]], review=2)
    assert held == pytest.approx(np.array([[0.205, 0.795], [0.205, 0.35], [0.2, 0.3]]))
    with pytest.raises(fluidq.InputError, match="review"):
        policy.decide([1, 1], review=0)


def test_a_controller_that_does_not_know_the_rates_starves_no_server(nominal):
    """The first class takes 20% longer than was learned, which would starve S2 by a sixth."""
    actual = RYBKO.replace(service_time=RYBKO.service_time * [1.2, 1, 1, 1])
    state, period = np.array([1.0, 0, 1, 1]), 1e-3
    assert nominal.decide(state, network=RYBKO, review=period) == pytest.approx([0.25, 1, 0, 0.75])
    for _ in range(20):
        effort = nominal.decide(state, review=period)
        state = state + period * slope(actual, effort)
        assert state.min() >= 0
    assert effort[1] > 0.97


@pytest.mark.parametrize("seed", range(10))
def test_held_effort_is_feasible_for_the_whole_period(seed):
    network, state, robust = flexible_case(seed, most=8)
    period = 0.3 * fluidq.solve(network, state, robust).times[-1]
    effort = greedy(network, robust).decide(state, review=period)
    assert effort.min() >= 0 and worst_use(network, effort, robust) <= 1 + 1e-9
    assert (state + period * slope(network, effort)).min() >= -1e-7 * state.max()


@pytest.mark.parametrize(("times", "horizon"), [(1, None), (1.3, 10.5)])
def test_evaluate_gives_the_cost_of_calling_decide_at_each_review(nominal, times, horizon):
    actual, period = SLOWER.replace(service_time=times * SLOWER.service_time), 3.0
    state, cost, time = np.array([1.0, 0.5, 2, 0]), 0.0, 0.0
    options = {"network": actual, "review": period}
    result = fluidq.evaluate(nominal, states=[state], horizon=horizon, test_states=0, **options)
    while state.sum() > 1e-5 and time < (horizon or np.inf):
        step = min(period, (horizon or np.inf) - time)
        after = (state + step * slope(actual, nominal.decide(state, **options))).clip(min=0)
        cost, state, time = cost + step * (state + after).sum() / 2, after, time + step
    assert result.costs["policy"] == pytest.approx([cost], rel=1e-5)


def test_spare_capacity_makes_a_robust_policy_nearly_the_nominal_optimum():
    policy, options = (
        fluidq.learn(RYBKO, robust=True, test_states=0),
        {"starts": 5, "test_states": 0},
    )
    assert fluidq.evaluate(policy, noise=0, **options).excess["policy"].mean > 0.25
    result = fluidq.evaluate(policy, use_spare=True, **options)
    assert not result.robust and -1e-6 < result.excess["policy"].mean < 0.0024
    # The nominal optimum's effort, which feeds both empty buffers just fast enough
    assert policy.decide([1, 0, 1, 0], use_spare=True) == pytest.approx([0.2, 0.8, 0.2, 0.8], 1e-3)


@pytest.mark.parametrize("seed", range(3, 40, 4))
def test_spare_capacity_never_overdraws_a_server_or_drains_an_empty_buffer(seed):
    network, state, robust = flexible_case(seed, most=10)
    policy, state = greedy(network, robust), state * (np.arange(len(state)) % 3 != 1)
    effort = policy.decide(state, use_spare=True)
    assert effort.min() >= 0 and worst_use(network, effort, False) <= 1 + 1e-9
    assert slope(network, effort)[state == 0].min(initial=0) >= -1e-9
