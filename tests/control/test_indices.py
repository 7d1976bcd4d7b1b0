"""The allocation step, against SciPy's LP solver on the paper's matrices."""

import numpy as np
import pytest
from random_cases import random_case
from report.policies import index_policy
from scipy.optimize import linprog
from solver.outside import matrices, worst_use

import fluidq
from fluidq.control.indices import IndexTrees, greedy_index


def states_of(network, seed, count):
    rng, n = np.random.default_rng(seed), len(network.classes)
    return rng.random((count, n)) * (rng.random((count, n)) < rng.random((count, 1)))


def slopes(network, effort):
    return network.arrival_rate - effort / network.service_time @ matrices(network, False)[0].T


def most_worth(network, robust, state, index):
    G, H, b = matrices(network, robust)
    worth = np.zeros(G.shape[1])
    worth[: len(state)] = index * network.service_time
    empty = state == 0
    return -linprog(-worth, np.r_[H, G[empty]], np.r_[b, network.arrival_rate[empty]]).fun


@pytest.mark.parametrize("seed", range(24))
def test_any_trees_give_feasible_effort_and_the_most_worth_unless_nothing_falls(seed):
    network, _, robust = random_case(seed, 3, 30)
    policy, states = index_policy(network, robust, seed=seed), states_of(network, seed, 12)
    answer = policy.answer(states)
    assert not answer.by_solver.any()
    indices, decider = np.empty((len(states), len(network.server))), policy.decider
    for activities, tree, rows in zip(
        network.server_activities, decider.trees, decider.indices, strict=True
    ):
        indices[:, activities] = rows[tree.predict(states)]
    for state, effort, index in zip(states, answer.effort, indices, strict=True):
        slope = slopes(network, effort)
        assert effort.min() >= 0 and worst_use(network, effort, robust) <= 1 + 1e-9
        assert slope[state == 0].min(initial=0) >= -1e-9
        assert not state.any() or slope[state > 0].min() < 0
        assert any(
            worth @ effort == pytest.approx(most_worth(network, robust, state, worth), abs=1e-7)
            for worth in (index, greedy_index(network))
        )


@pytest.mark.parametrize("seed", range(24))
def test_positive_indices_never_need_the_fallback(seed):
    network, _, robust = random_case(seed, 3, 30)
    index = np.random.default_rng(seed).uniform(0.1, 1, len(network.classes))
    states = states_of(network, seed, 8)
    efforts, _ = IndexTrees.fixed(network, robust, index).decide(states)
    best = [most_worth(network, robust, state, index) for state in states]
    assert efforts @ index == pytest.approx(best, abs=1e-7)


def test_indices_that_would_idle_for_ever_give_way_to_the_greedy_rule():
    network = fluidq.load_network("criss-cross")
    effort, _ = IndexTrees.fixed(network, False, -np.ones(3)).decide(np.ones((1, 3)))
    assert effort.tolist() == [[0, 1, 1]]


def test_a_held_class_is_served_to_feed_a_valuable_one():
    trees = IndexTrees.fixed(fluidq.load_network("criss-cross"), False, np.array([-0.1, 1, 5]))
    effort, _ = trees.decide(np.array([[1.0, 1, 1], [1, 1, 0]]))
    assert effort == pytest.approx(np.array([[0, 1, 1], [1, 0, 0.75]]))


def test_a_saved_policy_decides_alike(tmp_path):
    policy = index_policy(fluidq.load_network("mini-fab"), robust=True)
    policy.save(tmp_path / "policy.json")
    states = states_of(policy.network, 0, 200)
    again = fluidq.load_policy(tmp_path / "policy.json")
    assert np.array_equal(again.decide(states), policy.decide(states))
