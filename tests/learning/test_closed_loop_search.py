"""The search on the closed-loop cost, and the warm starts and surrogate paths that it runs on."""

import numpy as np
import pytest
from random_cases import flexible_case
from scipy.optimize import linprog

import fluidq
from fluidq.control.closed_loop import simulate_fluid
from fluidq.control.indices import IndexTrees, greedy_index
from fluidq.learning.indices.evolution import evolved
from fluidq.learning.indices.losses import losses
from fluidq.learning.indices.samples import TrainingSamples, index_units
from fluidq.learning.indices.surrogate import surrogate_costs
from fluidq.learning.planes import ExactPlanes
from fluidq.learning.region import Region
from fluidq.trees import Tree

LINE = fluidq.reentrant_network(3, seed=1, load=0.7)
CRISS_CROSS = fluidq.load_network("criss-cross")


def random_policy(network, robust, rng):
    """Each server has one random split, and random indices on its sides."""
    classes, unit = len(network.classes), index_units(network)
    splits = [
        {"features": [*range(classes)], "weights": w.tolist(), "offset": 0, "left": 1, "right": 2}
        for w in rng.standard_normal((len(network.servers), classes))
    ]
    trees = [Tree.from_data([split, {"label": 0}, {"label": 1}], classes, 2) for split in splits]
    indices = [
        unit[activities] * rng.normal(0.5, 1, (2, len(activities)))
        for activities in network.server_activities
    ]
    return IndexTrees(network, robust, trees, indices)


def threshold_policy(ratio):
    """Criss-cross: S1 serves class 1 while x1 > ratio * x3, and else class 2. The optimum is 6."""
    split = {"features": [0, 2], "weights": [1, -ratio], "offset": 0, "left": 1, "right": 2}
    trees = [Tree.from_data([split, {"label": 0}, {"label": 1}], 3, 2), Tree.constant(0, 3)]
    return IndexTrees(
        CRISS_CROSS, False, trees, [np.array([[0.5, 2], [2, 0.5]]), np.full((1, 1), 3.0)]
    )


@pytest.mark.parametrize("case", [*range(12), "a long line"])
def test_warm_starts_reach_the_optimum_of_another_lp_solver(case):
    """With the policy's indices as the worth, what a sample earns is the LP's objective."""
    rng = np.random.default_rng(0)
    long_line = fluidq.reentrant_network(20, seed=2), None, False
    network, _, robust = long_line if case == "a long line" else flexible_case(case)
    policy, states = random_policy(network, robust, rng), Region(network, None).draw(rng, 400)
    worth = np.empty((len(states), len(network.server)))
    for activities, tree, rows in zip(
        network.server_activities, policy.trees, policy.indices, strict=True
    ):
        worth[:, activities] = rows[tree.predict(states)]
    ceiling, ones = np.abs(worth) @ network.machines[network.server], np.ones(len(states))
    samples = TrainingSamples(states, worth, ceiling, np.arange(len(states)), ones, ones)
    # Many moves between two states give rounding errors the chance to build up.
    served = enumerate(network.server_activities)
    moves = {
        j: np.kron(np.diag(index_units(network)[activities]), [[-2], [2]])
        for j, activities in served
        if len(activities)
    }
    earned = ceiling[:, None] - losses(policy, samples, moves, map)
    rows, extra = policy.lp.rows, np.zeros(policy.lp.variables - worth.shape[1])
    for s in range(0, len(states), 40):
        binding = np.r_[np.ones(policy.lp.first_balance, bool), states[s] == 0]
        matrix = rows.dense(policy.lp.variables)[binding]
        best = -linprog(-np.r_[worth[s], extra], matrix, rows.limit[binding]).fun
        assert earned[s, 0] == pytest.approx(best, abs=1e-7 * ceiling[s])
    assert (earned <= earned[:, :1] + 1e-7 * ceiling[:, None]).all()


def test_the_surrogate_cost_of_one_queue_is_the_closed_form():
    queue = fluidq.reentrant_network(1, seed=0).replace(holding_cost=[0, 0, 2], arrival_rate=0)
    policy = IndexTrees.fixed(queue, False, greedy_index(queue))
    cost = surrogate_costs(policy, np.array([[0, 0, 5.0]]), map)
    assert cost == pytest.approx(2 * 5**2 * queue.service_time[2] / 2)


@pytest.mark.parametrize("seed", range(6))
def test_near_the_greedy_rule_surrogate_costs_are_the_true_ones(seed):
    rng = np.random.default_rng(seed)
    network = fluidq.reentrant_network(3, seed=seed, load=0.7)
    policy, starts = random_policy(network, False, rng), Region(network, None).draw(rng, 10)
    served = zip(network.server_activities, policy.indices, strict=True)
    indices = [greedy_index(network)[activities] + 0.1 * rows for activities, rows in served]
    policy = IndexTrees(network, False, policy.trees, indices)
    error = np.log(surrogate_costs(policy, starts, map) / simulate_fluid(policy, starts).cost)
    assert np.abs(error).max() < 0.001


def test_evolution_finds_the_criss_cross_threshold_without_a_plan():
    rng, region = np.random.default_rng(0), Region(CRISS_CROSS, np.ones((1, 3), bool))
    samples = TrainingSamples(region.draw(rng, 100), *np.zeros((5, 100)))
    data = region, 6000, samples, ExactPlanes(CRISS_CROSS)
    weights = evolved(threshold_policy(3), *data, rng, map).trees[0].weights[0]
    assert -weights[2] / weights[0] == pytest.approx(6, rel=0.1)


def test_at_a_cap_the_closed_loop_judges_alike_on_any_number_of_threads():
    options = {"max_rules": 5, "max_terms": 2, "samples": 600, "test_states": 0}
    one, three = (fluidq.learn(LINE, jobs=jobs, **options) for jobs in (1, 3))
    assert one.decider.to_data() == three.decider.to_data()
    assert one.decider.leaves <= 5
    excess = fluidq.evaluate(one, starts=30, test_states=0).excess
    assert excess["policy"].mean < excess["greedy"].mean / 3
