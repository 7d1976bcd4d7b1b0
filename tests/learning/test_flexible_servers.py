"""Policies that are learned where classes have several servers."""

import re

import numpy as np
import pytest
from random_cases import flexible_case
from report.policies import index_policy
from solver.outside import matrices, worst_use

import fluidq
from fluidq.control.indices import IndexTrees, greedy_index
from fluidq.learning.indices.descent import descended
from fluidq.learning.indices.losses import policy_losses
from fluidq.learning.indices.samples import training_samples
from fluidq.learning.oracle import Oracle
from fluidq.learning.planes import ExactPlanes
from fluidq.learning.pruning import without_weak_terms
from fluidq.learning.region import Region
from fluidq.trees import Tree

N_MODEL = fluidq.load_network("n-model")


@pytest.fixture(scope="module")
def hospital():
    return fluidq.learn(fluidq.load_network("hospital"), samples=800, test_states=0)


def test_on_the_n_model_the_fluid_optimum_is_the_c_mu_rule():
    policy = fluidq.learn(N_MODEL, samples=200, test_states=100)
    assert policy.accuracy == 1
    assert policy.rules().splitlines()[1:3] == ["  S1: serve 1", "  S2: serve 1, then 2"]
    # From (1, 1), class 1 falls at 0.265 while class 2 rises at 0.38. Then class 2 falls at 0.15.
    first = 1 / 0.265
    peak = 1 + 0.38 * first
    cost = first * (3 + 1 + peak) / 2 + peak**2 / 0.15 / 2
    costs = fluidq.evaluate(policy, states=[[1, 1]], test_states=0).costs
    assert [costs["policy"][0], costs["c-mu"][0]] == pytest.approx([cost, cost])


def test_a_helper_stops_before_the_queue_that_it_helps_is_empty():
    """S1 can drain class 1 alone, at 0.5. A job of class 1 then costs 3 x1 / 0.5, at the margin.

    Class 2 drains at 0.62, so one of its jobs costs x2 / 0.62. S2 is half as fast on class 1, and
    helps while 3 x1 > x2 / 0.62.
    """
    policy = fluidq.learn(N_MODEL.replace(arrival_rate=[0.5, 0.38]), samples=1500, test_states=0)
    assert [rule.tree.leaves for rule in policy.decider.rules()] == [1, 2]
    edge = 1 / 0.62 / 3
    assert policy.decide([[1.05 * edge, 1], [0.95 * edge, 1]]).tolist() == [[1, 1, 0], [1, 0, 1]]


def test_the_hospital_s_rules_are_short_and_beat_the_plain_ones(hospital):
    excess = fluidq.evaluate(hospital, starts=40, test_states=0).excess
    assert excess["policy"].mean < min(0.005, excess["greedy"].mean / 3, excess["c-mu"].mean / 3)
    text = hospital.rules()
    assert len(text.splitlines()) < 40
    assert min(map(float, re.findall(r"([\d.e-]+) x\[", text))) > 0.01
    assert "\n  1: S10, then S12, then S1\n" in text


def test_wards_that_follow_the_text_decide_as_the_policy_does(hospital):
    network, orders = hospital.network, {}
    for ward, body in re.findall(r"^  (S\d+):((?:.*\n)(?:    .*\n)*)", hospital.rules(), re.M):
        body = re.sub(r"serve (\d).*", r"return '\1'", re.sub(r"(\d) x", r"\1 * x", body))
        exec(f"def {ward}(x):" + body.replace(" = ", " == "), orders)
    states = np.random.default_rng(0).exponential(size=(300, 8))
    for state, effort in zip(states, hospital.decide(states), strict=True):
        served = {network.activities[a] for a in np.flatnonzero(effort)}
        assert served == {(orders[ward]([0, *state]), ward) for ward in network.servers}


@pytest.mark.parametrize("seed", range(5))
def test_no_printed_split_has_the_same_words_on_both_sides(seed):
    for rule in index_policy(N_MODEL, seed=seed).decider.rules():
        tree, actions = rule.tree, rule.actions
        splits = tree.left >= 0
        sides = zip(tree.label[tree.left[splits]], tree.label[tree.right[splits]], strict=True)
        assert all(min(pair) < 0 or actions[pair[0]] != actions[pair[1]] for pair in sides)


@pytest.mark.parametrize(
    ("seed", "options"),
    [
        *((seed, {}) for seed in (0, 3, 5, 7)),
        *((seed, {"region": "interior"}) for seed in (1, 11)),
        *((seed, {"partition": "together", "samples": 30}) for seed in (2, 15)),
        *((seed, {"method": "paper", "samples": 20, "depths": [4]}) for seed in (4, 19)),
    ],
)
def test_every_method_gives_feasible_effort_that_survives_a_file(seed, options, tmp_path):
    network, _, robust = flexible_case(seed, most=4)
    policy = fluidq.learn(network, robust=robust, test_states=40, **{"samples": 200} | options)
    assert policy.accuracy >= 0.8
    states = Region(network, None).draw(np.random.default_rng(seed), 30)
    effort = policy.answer(states).effort
    slope = network.arrival_rate - effort / network.service_time @ matrices(network, False)[0].T
    assert effort.min() >= 0 and slope[states == 0].min() >= -1e-9
    assert max(worst_use(network, row, robust) for row in effort) <= 1 + 1e-9
    policy.save(tmp_path / "policy.json")
    again = fluidq.load_policy(tmp_path / "policy.json")
    assert np.array_equal(again.answer(states).effort, effort)
    assert again.rules() == policy.rules()


def test_moving_all_indices_at_once_mends_much_of_the_greedy_rule():
    network, rng = fluidq.reentrant_network(3, seed=1, load=0.7), np.random.default_rng(0)
    known, fresh = (
        training_samples(Oracle(network, False), Region(network, None).draw(rng, 300), 2, "")
        for _ in range(2)
    )
    greedy = IndexTrees.fixed(network, False, greedy_index(network))
    moved = descended(greedy, known, ExactPlanes(network), rng, map)
    assert policy_losses(moved, fresh, map).sum() < 0.8 * policy_losses(greedy, fresh, map).sum()


def test_a_tiny_term_becomes_the_test_for_an_empty_buffer_that_it_stood_for():
    split = {"features": [0, 1], "weights": [-1, 1e-7], "offset": 0, "left": 1, "right": 2}
    tree = Tree.from_data([split, {"label": 0}, {"label": 1}], 2, 2)
    states = np.array([[0, 1], [0, 2], [1, 1], [2, 0.0]])
    short = without_weak_terms(tree, states, 1 - np.eye(2)[tree.predict(states)], price=0.1)
    assert short.weights[0].tolist() == [1, 0]
    assert short.predict(states).tolist() == tree.predict(states).tolist()
