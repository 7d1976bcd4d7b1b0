"""What must hold for every problem, on seeded random ones with ties, zeros and loops."""

import numpy as np
import pytest
from random_cases import random_case
from solver.outside import assert_feasible, dual_bound, grid_cost

import fluidq

seeds = pytest.mark.parametrize("seed", range(24))


def solved(seed, most=20):
    network, state, robust = random_case(seed, most=most)
    return network, state, robust, fluidq.solve(network, state, robust)


@seeds
def test_the_certificate_holds_by_an_outside_check(seed):
    _, state, _, plan = solved(seed, most=12)
    assert_feasible(plan, state)
    assert plan.exact
    assert dual_bound(plan) == pytest.approx(plan.cost, rel=1e-7)


@pytest.mark.parametrize("seed", range(100, 400, 30))
def test_many_cases_are_exact(seed):
    for case in range(seed, seed + 30):
        _, state, _, plan = solved(case, most=30)
        assert plan.exact, case
        assert_feasible(plan, state)


@seeds
def test_the_cost_is_quadratic_in_the_state(seed):
    network, state, robust, plan = solved(seed)
    for factor in (1e-6, 3.7, 1e9):
        scaled = fluidq.solve(network, factor * state, robust)
        assert scaled.cost == pytest.approx(factor**2 * plan.cost, rel=2e-9, abs=0)


@seeds
def test_the_order_of_classes_does_not_matter(seed):
    network, state, robust, plan = solved(seed)
    order, description = np.random.default_rng(seed).permutation(len(state)), network.to_dict()
    description["classes"] = [description["classes"][k] for k in order]
    shuffled = fluidq.solve(fluidq.Network.from_dict(description), state[order], robust)
    assert shuffled.cost == pytest.approx(plan.cost, rel=2e-9)


@seeds
def test_the_tail_of_a_plan_is_optimal(seed):
    network, _, robust, plan = solved(seed)
    now = plan.times[len(plan.times) // 3 :][:2].mean()
    times = np.r_[now, plan.times[plan.times > now]]
    tail = np.trapezoid(plan.state_at(times) @ network.holding_cost, times)
    again = fluidq.solve(network, plan.state_at(now), robust)
    assert again.cost == pytest.approx(tail, abs=2e-9 * plan.cost)


@seeds
def test_a_zero_budget_gives_the_nominal_plan(seed):
    network, state, _ = random_case(seed, most=20)
    nominal = fluidq.solve(network, state)
    unbudgeted = fluidq.solve(network.replace(uncertainty_budget=0), state, robust=True)
    assert unbudgeted.times == pytest.approx(nominal.times)
    assert unbudgeted.effort == pytest.approx(nominal.effort)


@seeds
@pytest.mark.parametrize(("clock", "money"), [(2.0**-20, 2.0**30), (2.0**20, 2.0**-30)])
def test_other_units_give_the_same_plan(seed, clock, money):
    network, state, robust, plan = solved(seed)
    converted = network.replace(
        service_time=network.service_time * clock,
        service_time_deviation=network.service_time_deviation * clock,
        arrival_rate=network.arrival_rate / clock,
        holding_cost=network.holding_cost * money / clock,
    )
    other = fluidq.solve(converted, state, robust)
    assert other.cost / money == pytest.approx(plan.cost, rel=2e-9)
    assert other.times / clock == pytest.approx(plan.times)
    assert other.effort == pytest.approx(plan.effort)


@seeds
def test_rates_a_million_times_apart_in_one_network(seed):
    network, state, _ = random_case(seed, most=12)
    spread = 10 ** np.random.default_rng(seed).uniform(-3, 3, len(state))
    network = network.replace(service_time=spread, arrival_rate=network.arrival_rate / spread.max())
    network = network.replace(arrival_rate=network.arrival_rate * 0.8 / (network.loads.max() or 1))
    assert fluidq.solve(network, state).exact


@seeds
def test_a_time_grid_agrees(seed):
    network, state, robust, plan = solved(seed, most=6)
    even = np.linspace(0, plan.times[-1], 101)
    assert grid_cost(network, state, even, robust) >= plan.cost * (1 - 1e-7)
    with_breakpoints = np.union1d(even[::10], plan.times)
    assert grid_cost(network, state, with_breakpoints, robust) == pytest.approx(plan.cost, 1e-6)


@seeds
@pytest.mark.parametrize("pressure", [1, 4])
def test_a_finite_horizon_with_or_without_overload(seed, pressure):
    network, state, robust, drained = solved(seed, most=10)
    network = network.replace(arrival_rate=pressure * network.arrival_rate)
    plan = fluidq.solve(network, state, robust, horizon=drained.times[-1] / 3)
    assert_feasible(plan, state)
    assert plan.exact
    assert dual_bound(plan) == pytest.approx(plan.cost, rel=1e-7)


@seeds
def test_a_long_horizon_changes_nothing(seed):
    network, state, robust, plan = solved(seed)
    longer = fluidq.solve(network, state, robust, horizon=5 * plan.times[-1])
    assert longer.cost == pytest.approx(plan.cost, rel=2e-9)


@pytest.mark.parametrize("budget", [2, 2.5, 4])
def test_a_server_with_many_uncertain_classes(budget):
    rng = np.random.default_rng(0)
    line = fluidq.reentrant_network(4, load=0.1).to_dict()
    for k, entry in enumerate(line["classes"]):
        entry |= {"server": "AB"[k > 8], "service_time_deviation": rng.uniform(0, 0.2)}
    line["servers"] = [{"name": name, "uncertainty_budget": budget, "machines": 2} for name in "AB"]
    state = rng.uniform(0, 1, 12)
    plan = fluidq.solve(fluidq.Network.from_dict(line), state, robust=True)
    assert_feasible(plan, state)
    assert dual_bound(plan) == pytest.approx(plan.cost, rel=1e-7)
