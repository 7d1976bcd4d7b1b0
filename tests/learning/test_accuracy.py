"""Policies that hand the states where their trees are unsure to the solver."""

import json

import numpy as np
import pytest

import fluidq
from fluidq.learning.calibration import needed_margins
from fluidq.learning.region import read_region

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


def test_the_solver_lifts_poor_trees_to_the_accuracy_asked_for(policy):
    states = fresh(CELLS, 1000)
    answer = policy.answer(states)
    assert optimal_share(policy.decider.decide(states)[0], states) < 0.97
    assert optimal_share(answer.effort, states) >= 0.985
    assert 0 < answer.by_solver.mean() < 0.6
    assert np.array_equal(policy.decide(states), answer.effort)
    shares = [score.solver_share for score in policy.scores]
    assert np.mean(shares) == pytest.approx(answer.by_solver.mean(), abs=0.07)
    assert policy.accuracy < 0.97 < min(own.accuracy_with_solver for own in policy.scores)


def test_it_works_for_trees_of_indices_and_whole_jobs_keep_to_the_trees():
    sure, policy = (
        fluidq.learn(LINE, samples=200, accuracy=own, test_states=400) for own in (None, 0.97)
    )
    assert policy.accuracy == sure.accuracy < 0.9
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
