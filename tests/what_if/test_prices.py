import numpy as np
import pytest

import fluidq


def test_one_queue_has_the_price_of_its_formula():
    job = {"name": "job", "server": "desk", "service_time": 0.5, "arrival_rate": 1}
    plan = fluidq.solve(fluidq.Network.from_dict({"classes": [job]}), [6])
    # With m machines the cost is 18 / (2m − 1). A job served at time t is spared 6 − t.
    assert plan.capacity_prices == pytest.approx([36])
    assert plan.capacity_prices_over_time[:, 0] == pytest.approx(2 * (6 - plan.times))


@pytest.mark.parametrize(
    ("name", "robust", "horizon"),
    [
        ("criss-cross", False, None),
        ("criss-cross", True, None),
        ("mini-fab", True, 40),
        ("reentrant-7", True, None),
        ("n-model", False, None),
    ],
)
def test_prices_agree_with_finite_differences(name, robust, horizon):
    network, step = fluidq.load_network(name), 1e-5
    state = np.random.default_rng(0).uniform(1, 30, len(network.classes))

    def cost(j, speed):
        """A faster server is one with more machines, in proportion."""
        factor = np.where(network.server == j, 1 / speed, 1)
        faster = network.replace(
            service_time=network.service_time * factor,
            service_time_deviation=network.service_time_deviation * factor,
        )
        return fluidq.solve(faster, state, robust, horizon).cost

    plan = fluidq.solve(network, state, robust, horizon)
    falls = [
        (cost(j, 1 - step) - cost(j, 1 + step)) / (2 * step * machines)
        for j, machines in enumerate(network.machines)
    ]
    assert plan.capacity_prices == pytest.approx(falls, rel=1e-4, abs=1e-6 * plan.cost)


def test_the_price_over_time_is_the_worth_of_a_machine_on_one_shift():
    def plan_with(extra):
        first = {"name": "a", "server": "A", "service_time": 900, "initial": 9, "next": "b"}
        second = {"name": "b", "server": "B", "service_time": 700, "holding_cost": 0.5}
        second |= {"arrival_rate": [[0, 0.2], [4, 0.9], [6, 0]]}
        shifts = [[0, 1000], [3, 800 + extra], [5, 1000]]
        servers = [{"name": "A", "machines": 1000}, {"name": "B", "machines": shifts}]
        network = fluidq.Network.from_dict({"servers": servers, "classes": [first, second]})
        return fluidq.solve(network)

    plan, times = plan_with(0), np.linspace(3.001, 4.999, 1000)
    price = np.interp(times, plan.times, plan.capacity_prices_over_time[:, 1])
    fall = (plan_with(-1).cost - plan_with(1).cost) / 2
    assert fall > 0 and 2 * price.mean() == pytest.approx(fall, rel=1e-3)


def test_solve_shows_prices_only_where_the_plan_is_a_fair_guide(cli):
    options = "solve", "criss-cross", "--state", "8,1,15"
    highest = max(cli(*options, "--json").records[0]["capacity_prices"])
    assert f"{highest:.4g}" in cli(*options).out.partition("At the margin")[2]
    only_a_bound = cli("solve", "hospital", "--state", "9,0,0,0,0,0,0,0").out
    assert "only a bound" in only_a_bound and "At the margin" not in only_a_bound
