"""Trees for surfaces of many pieces, against a known surface and against the solver."""

import numpy as np
import pytest

import fluidq
from fluidq.learning.cells.autopartition import Autopartition
from fluidq.learning.planes import Pieces
from fluidq.learning.region import normalised

CLASSES = 6
# Label 1 holds on a union of 8 cones. In each, x₀ is above 8 linear forms of the other classes.
SLOPES = normalised(np.random.default_rng(0).random((64, CLASSES - 1)) ** 3)
FACETS = np.c_[np.ones(64), -0.6 * SLOPES]


def height(states):
    """How far x₀ is above the surface."""
    return (states @ FACETS.T).reshape(-1, 8, 8).min(axis=2).max(axis=1)


def draw(seed, count):
    states = normalised(np.abs(np.random.default_rng(seed).standard_normal((count, CLASSES))))
    return states, height(states) > 0


@pytest.fixture(scope="module")
def samples():
    """Each state near the surface shows its nearest facet, as a plan would."""
    states, inside = draw(1, 1000)
    points = states[np.abs(height(states)) < 0.1]
    points[:, 0] -= height(points)
    pieces = Pieces(FACETS[np.abs(points @ FACETS.T).argmin(axis=1)], points)
    return Autopartition(states, np.c_[inside, ~inside].astype(float), pieces, states[:0], depth=40)


def test_a_known_surface_is_learned_in_its_exact_planes(samples):
    states, inside = draw(2, 50_000)
    tree = samples.distil(np.random.default_rng(0), map)
    assert np.mean(tree.predict(states) == inside) > 0.975
    assert all((plane == FACETS).all(axis=1).any() for plane in tree.weights[tree.left >= 0])


def test_the_depth_is_kept(samples):
    assert samples._replace(depth=3).distil(np.random.default_rng(0), map).depth == 3


def test_without_pieces_it_still_tests_for_an_empty_buffer():
    states, _ = draw(3, 100)
    states[::2, 1] = 0
    is_empty, no_pieces = states[:, 1] == 0, Pieces(states[:0], states[:0])
    loss, tests = np.c_[is_empty, ~is_empty].astype(float), np.eye(CLASSES)[[1]]
    tree = Autopartition(states, loss, no_pieces, tests, 5).distil(np.random.default_rng(0), map)
    assert (tree.predict(states) == is_empty).all()


def test_a_jagged_interior_is_distilled_within_the_users_limits(tmp_path):
    line, stages = fluidq.load_network("paper-3"), set()
    options = {"samples": 6000, "test_states": 4000, "sparsity": 0.9, "depths": [20]}
    policy = fluidq.learn(line, "interior", progress=lambda stage, *_: stages.add(stage), **options)
    assert "Distilling a tree" in stages and policy.accuracy > 0.993
    for rule in policy.decider.rules():
        assert np.count_nonzero(rule.tree.weights, axis=1).max() <= 8 and rule.tree.depth <= 20
    policy.save(tmp_path / "policy.json")
    states = np.random.default_rng(0).random((200, 9))
    stored = fluidq.load_policy(tmp_path / "policy.json")
    assert (stored.decide(states) == policy.decide(states)).all()
