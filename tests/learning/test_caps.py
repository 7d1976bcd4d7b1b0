"""TreeLimits on a policy's rules and terms."""

import numpy as np
import pytest

import fluidq
from fluidq.learning.pruning import FittedTree, within_leaves
from fluidq.trees import Tree, TreeSettings

LINE = fluidq.reentrant_network(3, seed=1, load=0.7)


def length(policy):
    trees = [rule.tree for rule in policy.decider.rules()]
    return sum(t.leaves for t in trees), max(np.count_nonzero(t.weights, 1).max() for t in trees)


def test_the_leaves_that_stay_are_those_that_save_the_most():
    split = {"features": [0, 1], "weights": [1, -1], "offset": 0, "left": 1, "right": 2}
    tree, states = Tree.from_data([split, {"label": 0}, {"label": 1}], 2, 2), 1 - np.eye(2)
    fits = [
        FittedTree(tree, states, saves * states, states, 0, TreeSettings(), 0)
        for saves in (2, 1, 3)
    ]
    sizes = [[fit.tree.leaves for fit in within_leaves(fits, most)] for most in (6, 5, 4, 3)]
    assert sizes == [[2, 2, 2], [2, 1, 2], [1, 1, 2], [1, 1, 1]]


def test_a_few_short_rules_for_every_state_still_beat_the_greedy_rule():
    policy = fluidq.learn(LINE, max_rules=6, max_terms=2, samples=200, test_states=0)
    assert np.less_equal(length(policy), (6, 2)).all()
    assert policy.learning["max_rules"] == 6
    excess = fluidq.evaluate(policy, starts=20, test_states=0).excess
    assert not excess["policy"].undrained and excess["policy"].mean < excess["greedy"].mean / 2


@pytest.mark.parametrize(("method", "most"), [("guided", 7), ("paper", 4)])
def test_trees_of_controls_share_one_budget(method, most):
    options = {"method": method, "samples": 150, "test_states": 0, "depths": [3]}
    cells = ["interior", LINE.classes[:-1]]
    assert length(fluidq.learn(LINE, cells, **options))[0] > most
    policy = fluidq.learn(LINE, cells, max_rules=most, max_terms=3, **options)
    assert np.less_equal(length(policy), (most, 3)).all()


def test_a_cap_with_room_keeps_the_exact_plane():
    network = fluidq.load_network("criss-cross")
    policy = fluidq.learn(network, "interior", max_rules=3, max_terms=2, samples=400, test_states=0)
    assert policy.decide([[6.001, 1, 1], [5.999, 1, 1]]).tolist() == [[1, 0, 1], [0, 1, 1]]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"max_rules": 2}, "max_rules is 2, but the policy has 3 or more trees"),
        ({"max_rules": 0}, "max_rules"),
        ({"max_terms": 1.5}, "max_terms"),
    ],
)
def test_a_cap_that_cannot_be_met_is_refused(options, words):
    with pytest.raises(fluidq.InputError, match=words):
        fluidq.learn(LINE, **options)
