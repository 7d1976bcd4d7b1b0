"""Policies that hand the states where their trees are unsure to the solver."""

import json

import numpy as np
import pytest

import fluidq
from fluidq.control.cells import Block, CellTrees, Part
from fluidq.learning.calibration import needed_margins, unsure_states
from fluidq.learning.oracle import Oracle
from fluidq.learning.region import read_region
from fluidq.support.deadline import Deadline
from fluidq.trees import Tree

LINE = fluidq.reentrant_network(3, seed=1, load=0.7)
CELLS = ["interior", LINE.classes[:-1]]


@pytest.fixture(scope="module")
def policy():
    return fluidq.learn(LINE, CELLS, samples=100, max_terms=2, accuracy=0.99, test_states=300)


def fresh(region, count):
    return read_region(LINE, region).draw(np.random.default_rng(7), count)


def optimal_share(effort, states):
    best = np.array([plan.effort_at(0) for plan in fluidq.solve_many(LINE, states)])
    return np.isclose(effort, best, atol=1e-7).all(axis=1).mean()


def test_the_solver_gets_the_states_near_a_misplaced_split():
    """Criss-cross switches at x1 = 6 x3. A tree that switches at 3 x3 errs in a tenth of states."""
    network, rng = fluidq.load_network("criss-cross"), np.random.default_rng(0)
    region = read_region(network, "interior")
    split = {"features": [0, 2], "weights": [1, -3], "offset": 0, "left": 1, "right": 2}
    tree = Tree.from_data([split, {"label": 0}, {"label": 1}], 3, 2)
    block = Block(np.arange(3), np.array([[0.0, 1, 1], [1, 0, 1]]), tree)
    control = CellTrees(network, [Part(region.cells, [block])])

    unsure = unsure_states(Oracle(network, False), region, control, 0.99, rng, Deadline())

    states = region.draw(rng, 20_000)
    wrong = (states[:, 0] > 3 * states[:, 2]) & (states[:, 0] < 6 * states[:, 2])
    assert wrong.mean() > 0.09
    assert np.mean(wrong & ~unsure.holds(states)) <= 0.01
    assert unsure.holds(states).mean() < 0.3


def test_a_learned_policy_meets_the_accuracy_asked_for_and_reports_the_solver_s_share(policy):
    states = fresh(CELLS, 1000)
    answer = policy.answer(states)
    assert optimal_share(answer.effort, states) >= 0.985
    assert answer.by_solver.mean() < 0.6
    assert np.array_equal(policy.decide(states), answer.effort)
    shares = [score.solver_share for score in policy.scores]
    assert np.mean(shares) == pytest.approx(answer.by_solver.mean(), abs=0.07)
    assert min(score.accuracy_with_solver for score in policy.scores) > 0.97


def test_it_works_for_trees_of_indices_and_whole_jobs_keep_to_the_trees():
    """One rule for each server is a fixed order, which no learning makes 97% accurate here."""
    options = {"samples": 200, "max_rules": 3, "test_states": 400}
    sure, policy = fluidq.learn(LINE, **options), fluidq.learn(LINE, accuracy=0.97, **options)
    assert policy.accuracy == sure.accuracy
    assert policy.scores[0].accuracy_with_solver >= 0.95
    states = (20 * fresh("all", 50)).round()
    assert policy.answer(states).by_solver.any()
    assert not policy.answer(states, review=0.01).by_solver.any()
    assert np.array_equal(policy.dispatch(states), sure.dispatch(states))


def test_a_tree_without_splits_does_not_send_every_state_to_the_solver():
    """Chance mistakes among the model's samples give it a rate that hides the other tree's."""
    rng, count = np.random.default_rng(0), 30_000
    leaf, margin = np.tile([0, 1], (count, 1)), np.c_[rng.random(count), np.ones(count)]
    is_modelled = np.arange(count) % 3 == 0
    wrong = rng.random(count) < 0.02 * ((margin[:, 0] < 0.3) != is_modelled)
    needed = needed_margins(leaf, margin, wrong, np.ones(count), [1, 1], 0.999)
    handed = (margin < needed).any(axis=1)
    assert handed.mean() < 0.3
    assert np.mean((wrong & ~handed)[~is_modelled]) <= 0.001


def test_exact_trees_never_ask():
    network = fluidq.load_network("criss-cross")
    (score,) = fluidq.learn(network, "interior", samples=500, accuracy=0.99, test_states=200).scores
    assert (score.accuracy, score.solver_share) == (1, 0)


def test_the_file_keeps_it_and_damage_is_named(policy, tmp_path):
    policy.save(path := tmp_path / "policy.json")
    again, states = fluidq.load_policy(path), fresh(CELLS, 100)
    assert np.array_equal(again.answer(states).by_solver, policy.answer(states).by_solver)
    assert again.scores == policy.scores and "asks the solver" in again.rules()
    contents = json.loads(path.read_text())
    assert contents["format_version"] == 2
    contents["unsure"]["margins"].pop()
    path.write_text(json.dumps(contents))
    with pytest.raises(fluidq.InputError, match=r"unsure: margins must list \d+ numbers"):
        fluidq.load_policy(path)


@pytest.mark.parametrize("accuracy", [0, 1, 99.9, "high", True])
def test_an_accuracy_that_is_no_share_is_refused(accuracy):
    with pytest.raises(fluidq.InputError, match="must be a share"):
        fluidq.learn(LINE, accuracy=accuracy)
