"""Trees for surfaces of many pieces, against a known surface and against the solver."""

import numpy as np
import pytest

import fluidq
from fluidq.learning.cells.jagged import JaggedSurface
from fluidq.learning.cells.sampling import RejectionSampler
from fluidq.learning.oracle import Oracle, first_control
from fluidq.learning.planes import Pieces
from fluidq.learning.region import normalised, read_region
from fluidq.support.deadline import Deadline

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


def surface_of(states):
    """Each state near the surface shows its nearest facet, as a plan would."""
    inside, points = height(states) > 0, states[np.abs(height(states)) < 0.1]
    points[:, 0] -= height(points)
    pieces = Pieces(FACETS[np.abs(points @ FACETS.T).argmin(axis=1)], points)
    loss = np.c_[inside, ~inside].astype(float)
    return JaggedSurface(states, loss, pieces, depth=40, terms=CLASSES)


def distilled(surface, seconds=None):
    return surface.distilled(np.random.default_rng(0), map, Deadline(seconds))


def error_rate(predict):
    states, inside = draw(2, 50_000)
    return np.mean(predict(states) != inside)


def vote_of(surface):
    committee = surface.committee(np.random.default_rng(0), map)
    return lambda states: committee.votes(states).argmax(axis=1)


@pytest.fixture(scope="module")
def surface():
    return surface_of(draw(1, 1000)[0])


def test_a_known_surface_is_learned_in_its_exact_planes(surface):
    tree = distilled(surface)
    assert error_rate(tree.predict) < 0.025
    for plane in tree.weights[tree.left >= 0]:
        assert (plane == FACETS.astype(np.float32)).all(axis=1).any()


def test_a_committee_of_one_votes_as_its_tree_decides(surface):
    states, _ = draw(4, 1000)
    committee = surface.committee(np.random.default_rng(5), map, voters=1)
    tree = surface.tree(*np.random.default_rng(5).spawn(1))
    assert (committee.votes(states) == np.eye(2)[tree.predict(states)]).all()


def test_states_where_the_committee_disagrees_teach_more_than_random_ones(surface):
    rng, six_classes = np.random.default_rng(0), fluidq.reentrant_network(2, seed=0)
    region, guides = read_region(six_classes, "interior"), [surface.committee(rng, map)]
    chosen = RejectionSampler(region, guides, np.array([1000.0]), rng).accepted
    with_chosen, with_random = (
        error_rate(vote_of(surface_of(np.vstack([surface.states, more]))))
        for more in (chosen, region.draw(rng, len(chosen)))
    )
    assert with_chosen < 0.7 * with_random


def test_the_limits_on_depth_and_terms_are_kept(surface):
    assert distilled(surface._replace(depth=3)).depth == 3
    tree = distilled(surface._replace(terms=3))
    assert np.count_nonzero(tree.weights, axis=1).max() == 3 and error_rate(tree.predict) < 0.08


def test_without_time_for_more_states_the_solved_ones_still_give_a_tree(surface):
    assert error_rate(distilled(surface, seconds=0).predict) < 0.06


def test_without_pieces_it_still_tests_for_an_empty_buffer():
    states, _ = draw(3, 100)
    states[::2, 1] = 0
    is_empty, no_pieces = states[:, 1] == 0, Pieces(states[:0], states[:0])
    loss = np.c_[is_empty, ~is_empty].astype(float)
    surface = JaggedSurface(states, loss, no_pieces, depth=5, terms=CLASSES)
    assert (distilled(surface).predict(states) == is_empty).all()
    assert not surface.committee(np.random.default_rng(0), map).disagreement(states).any()


@pytest.mark.parametrize("robust", [False, True])
def test_clusters_keep_their_cell_and_get_the_plans_of_cold_solves(robust):
    line, rng = fluidq.load_network("paper-14"), np.random.default_rng(0)
    region = read_region(line, line.classes[::2])
    states = region.draw(rng, 200)
    planes = rng.standard_normal(states.shape)
    unlearnable = np.eye(2)[rng.integers(2, size=200)]
    surface = JaggedSurface(states, unlearnable, Pieces(planes, states), depth=9, terms=42)
    sampler = RejectionSampler(region, [surface.committee(rng, map)], np.array([80.0]), rng)
    states, oracle = sampler.accepted[:20], Oracle(line, robust)
    assert sampler.cluster > 1 and len(states) == 20 and region.holds(states).all()

    warm = oracle.read(states, first_control, cluster=sampler.cluster)
    cold = oracle.read(states, first_control)
    assert (warm["origin"] == np.arange(20)).all() and (warm["states"] == states).all()
    assert warm["costate"] * states == pytest.approx(cold["costate"] * states, rel=1e-6)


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
