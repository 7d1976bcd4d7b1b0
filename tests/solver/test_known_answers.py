"""The solver against closed forms, and against another program's costs."""

import numpy as np
import pytest
from common import NETWORKS, network_in, reference_cases

import fluidq

CASES = reference_cases()


def network_of(*classes, **server):
    named = [{"name": str(k + 1), "server": "S"} | entry for k, entry in enumerate(classes)]
    return fluidq.Network.from_dict({"servers": [{"name": "S"} | server], "classes": named})


@pytest.mark.parametrize("name", sorted({case["network"] for case in CASES}))
def test_reference_costs(name):
    network = network_in(NETWORKS, name)
    for case in CASES:
        if case["network"] == name:
            plan = fluidq.solve(network, case["state"], robust=case["robust"])
            assert plan.cost == pytest.approx(case["cost"], rel=1e-8)
            assert plan.gap <= 1e-9 and plan.exact


@pytest.mark.parametrize("machines", [1, 3])
@pytest.mark.parametrize("rework", [0, 0.4])
def test_one_queue_drains_at_its_spare_rate(machines, rework):
    entry = {"service_rate": 2, "arrival_rate": 0.5, "holding_cost": 3, "next": {"1": rework}}
    plan = fluidq.solve(network_of(entry, machines=machines), [6])
    spare = 2 * machines * (1 - rework) - 0.5
    assert plan.times == pytest.approx([0, 6 / spare])
    assert plan.effort.tolist() == [[pytest.approx(machines)]]
    assert plan.cost == pytest.approx(3 * 36 / (2 * spare))
    assert plan.costate[0] == pytest.approx([3 * 6 / spare])


@pytest.mark.parametrize(("budget", "time"), [(0, 1), (0.4, 1.2), (1, 1.5), (7, 1.5)])
def test_a_robust_queue_is_as_slow_as_its_budget_allows(budget, time):
    entry = {"service_time": 1, "service_time_deviation": 0.5}
    plan = fluidq.solve(network_of(entry, machines=2, uncertainty_budget=budget), [4], robust=True)
    assert plan.times[-1] == pytest.approx(4 * time / 2)
    assert plan.effort[0] == pytest.approx([2 / time])


@pytest.mark.parametrize("seed", range(5))
def test_one_server_follows_the_c_mu_rule(seed):
    cost, time, state = np.random.default_rng(seed).uniform(0.1, 2, (3, 8))
    classes = [{"service_time": t, "holding_cost": c} for t, c in zip(time, cost, strict=True)]
    plan = fluidq.solve(network_of(*classes), state)
    order = np.argsort(-cost / time)
    ends = np.cumsum((state * time)[order])
    assert plan.emptying_times[order] == pytest.approx(ends)
    assert plan.cost == pytest.approx((cost * state)[order] @ (ends - (state * time)[order] / 2))


@pytest.mark.parametrize(("ratio", "served"), [(6 * (1 + 1e-5), 0), (6 * (1 - 1e-5), 1)])
def test_the_criss_cross_switch(ratio, served):
    plan = fluidq.solve(fluidq.load_network("criss-cross"), [ratio, 5, 1])
    assert plan.effort[0, served] == pytest.approx(1)


@pytest.mark.parametrize(
    ("state", "effort"),
    [
        ((1, 1, 1, 1), (0, 1, 0, 1)),
        ((1, 0, 1, 1), (0.25, 1, 0, 0.75)),
        ((1, 1, 1, 0), (0, 0.75, 0.25, 1)),
        ((1, 0, 1, 0), (0.2, 0.8, 0.2, 0.8)),
    ],
)
def test_rybko_stolyar_on_the_boundary(state, effort):
    plan = fluidq.solve(fluidq.load_network("rybko-stolyar"), state)
    assert plan.effort[0] == pytest.approx(effort)


def test_an_overloaded_queue_grows_until_the_horizon():
    network = network_of({"service_rate": 1, "arrival_rate": 3})
    with pytest.raises(fluidq.InputError, match=r"load is 3.*--horizon"):
        fluidq.solve(network, [2])
    plan = fluidq.solve(network, [2], horizon=5)
    assert plan.cost == pytest.approx(2 * 5 + 2 * 25 / 2)
    assert plan.states[-1] == pytest.approx([12]) and plan.exact
    assert plan.emptying_times.tolist() == [np.inf]


def test_the_worst_case_load_is_checked():
    entry = {"service_time": 1, "arrival_rate": 0.8, "service_time_deviation": 0.5}
    network = network_of(entry, uncertainty_budget=1)
    assert fluidq.solve(network, [1]).exact
    with pytest.raises(fluidq.InputError, match=r"worst-case load is 1\.2"):
        fluidq.solve(network, [1], robust=True)


@pytest.mark.parametrize("horizon", [None, 4])
def test_the_empty_state_stays_empty(horizon):
    network = fluidq.load_network("criss-cross")
    plan = fluidq.solve(network, [0, 0, 0], horizon=horizon)
    assert plan.cost == 0 and plan.exact and not plan.states.any()
    assert plan.effort_at(1) == pytest.approx(network.throughput * network.service_time)


def test_free_jobs_still_drain():
    network = fluidq.load_network("criss-cross").replace(holding_cost=0)
    plan = fluidq.solve(network, [1, 2, 3])
    assert plan.cost == 0 and plan.exact and not plan.states[-1].any()


def test_a_plan_is_a_function_of_time():
    first, second = (
        {"service_time": 1, "holding_cost": 5},
        {"service_time": 2, "arrival_rate": 0.25},
    )
    plan = fluidq.solve(network_of(first, second), [2, 1])
    assert plan.emptying_times == pytest.approx([2, 8])
    states, efforts = [[1, 1.25], [0, 0.75], [0, 0]], [[1, 0], [0, 1], [0, 0.5]]
    assert plan.state_at([1, 5, 99]) == pytest.approx(np.array(states))
    assert plan.effort_at([1, 5, 99]) == pytest.approx(np.array(efforts))
    assert plan.state_at(0).tolist() == [2, 1] and plan.effort_at(0).shape == (2,)
    with pytest.raises(fluidq.InputError, match="outside the plan"):
        plan.state_at(-1)


def test_thousands_of_classes_solve_as_their_separate_parts():
    part, copies = fluidq.load_network("criss-cross"), 1700
    classes = [
        entry
        | {"name": f"{entry['name']}/{i}", "server": f"{entry['server']}/{i}"}
        | ({"next": f"{entry['next']}/{i}"} if "next" in entry else {})
        for i in range(copies)
        for entry in part.to_dict()["classes"]
    ]
    states = np.zeros((copies, 3))
    states[::10] = np.random.default_rng(0).uniform(0, 10, (copies // 10, 3))
    plan = fluidq.solve(fluidq.Network.from_dict({"classes": classes}), states.ravel())
    assert plan.exact
    assert plan.cost == pytest.approx(
        sum(plan.cost for plan in fluidq.solve_many(part, states)), 1e-9
    )
