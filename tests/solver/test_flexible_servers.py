"""Classes with several servers, against closed forms, another program's costs and a time grid."""

import numpy as np
import pytest
from common import NETWORKS, network_in, reference_cases
from random_cases import flexible_case
from solver.outside import assert_feasible, dual_bound, grid_cost

import fluidq

CASES = reference_cases("flexible-costs")


def network_of(*classes, servers=()):
    named = [{"name": str(k + 1)} | entry for k, entry in enumerate(classes)]
    return fluidq.Network.from_dict({"servers": list(servers), "classes": named})


@pytest.mark.parametrize("name", sorted({case["network"] for case in CASES}))
def test_reference_costs(name):
    network = network_in(NETWORKS, name)
    for case in CASES:
        if case["network"] == name:
            plan = fluidq.solve(network, case["state"], robust=case["robust"])
            assert plan.exact and plan.cost == pytest.approx(case["cost"], rel=1e-8)


@pytest.mark.parametrize(("robust", "rate"), [(False, 2 + 1), (True, 1 + 1)])
def test_two_servers_drain_a_queue_at_their_joint_rate(robust, rate):
    entry = {"service_time": {"A": 0.5, "B": 1}, "service_time_deviation": {"A": 0.5}}
    network = network_of(
        entry | {"arrival_rate": 1}, servers=[{"name": "A", "uncertainty_budget": 1}]
    )
    plan = fluidq.solve(network, [6], robust)
    assert plan.times == pytest.approx([0, 6 / (rate - 1)])
    assert plan.cost == pytest.approx(36 / (2 * (rate - 1)))
    assert plan.effort_at(99) @ (1 / network.service_time) == pytest.approx(1)


def test_a_shared_server_leaves_the_dearer_class_before_it_is_empty():
    """Helping for a moment more saves 3 x₁ and costs x₂ = 1, so B leaves at x₁ = 1/3."""
    dear = {"service_rate": {"A": 1, "B": 1}, "holding_cost": 3}
    plan = fluidq.solve(network_of(dear, {"service_rate": {"B": 1}}), [4, 1])
    switch = (4 - 1 / 3) / 2
    assert plan.times == pytest.approx([0, switch, switch + 1 / 3, switch + 1])
    assert plan.effort == pytest.approx(np.array([[1, 1, 0], [1, 0, 1], [0, 0, 1]]))


@pytest.mark.parametrize("horizon", [None, 4])
def test_the_empty_state_stays_empty(horizon):
    plan = fluidq.solve(network_in(NETWORKS, "n-model"), [0, 0], horizon=horizon)
    assert plan.cost == 0 and plan.exact and not plan.states.any()


def test_a_flow_too_small_for_the_planning_lp_still_has_a_server():
    for order in ("AB", "BA"):
        trickle = {"service_time": dict.fromkeys(order, 1), "arrival_rate": 1e-17}
        network = network_of({"service_time": {"A": 1}, "arrival_rate": 0.5}, trickle)
        assert network.activity_throughput[1:].sum() == pytest.approx(1e-17, abs=0)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("share_of_time", [None, 0.3])
def test_an_outside_bound_and_a_time_grid_agree(seed, share_of_time):
    network, state, robust = flexible_case(seed, most=6)
    plan = fluidq.solve(network, state, robust)
    if share_of_time:
        network = network.replace(arrival_rate=3 * network.arrival_rate)
        plan = fluidq.solve(network, state, robust, horizon=share_of_time * plan.times[-1])
    assert plan.exact
    assert_feasible(plan, state)
    assert dual_bound(plan) == pytest.approx(plan.cost, rel=1e-7)
    times = np.union1d(np.linspace(0, plan.times[-1], 11), plan.times)
    assert grid_cost(network, state, times, robust) == pytest.approx(plan.cost, rel=1e-6)


def test_many_cases_are_exact():
    for seed in range(100, 140):
        network, state, robust = flexible_case(seed, most=14)
        plan = fluidq.solve(network, state, robust)
        assert plan.exact, seed
        assert_feasible(plan, state)
