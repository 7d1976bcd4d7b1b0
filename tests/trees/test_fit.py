"""Whole fits, on labels whose true boundaries are known."""

import json
import pickle
import signal
import threading
from itertools import count
from types import SimpleNamespace

import numpy as np
import pytest

from fluidq import InputError
from fluidq.support import deadline
from fluidq.trees import Tree, TreeSettings, fit_tree, newton, nodes, search
from fluidq.trees.nodes import Branch, Leaf, Split
from fluidq.trees.problem import Problem

CONES = TreeSettings(intercept=False)
PLANES = np.array([[1, 0, -1 / 0.7, 0, 0, 0], [0, 0.3, 0, 0.9, -1.1, 0], [0.1, 0, 0, 0, -0.7, 1]])


def zero_one(label):
    return 1 - np.eye(max(label) + 1)[np.asarray(label, dtype=int)]


def cones(size, seed=0):
    """Points in three cones, which PLANES bound."""
    points = np.random.default_rng(seed).random((size, 6))
    above = points @ PLANES.T > 0
    return points, np.where(above[:, 0] & above[:, 1], 2, above[:, 2])


def noise(size, seed=0):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(size, 5)), zero_one(rng.integers(3, size=size))


def take_a_second_each(events, monkeypatch):
    monkeypatch.setattr(deadline, "time", SimpleNamespace(monotonic=lambda: len(events)))


def splits(tree):
    return tree.weights[tree.left >= 0]


@pytest.mark.parametrize("seed", range(5))
def test_the_criss_cross_switch_is_found_within_one_percent(seed):
    states = np.abs(np.random.default_rng(seed).normal(size=(5000, 3)))
    tree = fit_tree(states, zero_one(1 * (states[:, 0] >= 6 * states[:, 2])), CONES, seed=seed)
    ((first, second, third),) = splits(tree)
    assert -third / first == pytest.approx(6, rel=0.01)
    assert second == 0
    assert not tree.offset.any()


def test_several_planes_are_learned_from_labels_alone():
    points, label = cones(3000)
    fresh, truth = cones(5000, seed=1)
    assert (fit_tree(points, zero_one(label), CONES).predict(fresh) == truth).mean() > 0.99


def test_a_sparse_plane_is_found_among_many_features():
    points = np.random.default_rng(0).random((2000, 99))
    label = points[:, 7] + 0.5 * points[:, 40] > 1.3 * points[:, 98]
    (weights,) = splits(fit_tree(points, zero_one(1 * label), CONES))
    assert np.flatnonzero(weights).tolist() == [7, 40, 98]


def test_exclusive_or_is_solved_though_no_first_split_helps():
    points = np.random.default_rng(0).normal(size=(3000, 2))
    label = 1 * (points @ [1, 0.5] > 0) ^ (points @ [-0.3, 1] > 0)
    tree = fit_tree(points[:1000], zero_one(label[:1000]), TreeSettings(depths=(2,)))
    assert (tree.predict(points[1000:]) == label[1000:]).mean() > 0.98


def test_offered_planes_are_preferred_and_kept_exactly():
    points, label = cones(3000)
    decoys = np.random.default_rng(1).normal(size=(2000, 6))
    tree = fit_tree(points, zero_one(label), CONES, planes=np.vstack([decoys, PLANES]))
    exact = {tuple(plane) for plane in (*PLANES, *-PLANES)}
    assert {tuple(weights) for weights in splits(tree)} <= exact
    fresh, truth = cones(20000, seed=1)
    assert (tree.predict(fresh) == truth).all()


def test_an_offered_plane_wins_a_tie_at_no_price_and_keeps_its_offset():
    points = np.random.default_rng(0).random((200, 2))
    label = 1 * (points @ [0.3, 0.7] > 0.4)
    tree = fit_tree(points, zero_one(label), TreeSettings(complexity=0), planes=[[0.3, 0.7, 0.4]])
    assert tree.leaves == 2
    assert np.abs([*tree.weights[0], tree.offset[0]]).tolist() == [0.3, 0.7, 0.4]


def test_offered_planes_that_break_the_settings_are_left_out():
    points, label = cones(500)
    planes = [[*PLANES[1], 0], [*PLANES[0], 1e-9], [0] * 7]
    settings = TreeSettings(intercept=False, sparsity=1 / 3, depths=(3,))
    tree = fit_tree(points, zero_one(label), settings, planes=planes)
    assert np.count_nonzero(tree.weights, axis=1).max() == 2
    assert not tree.offset.any()


@pytest.mark.parametrize("intercept", [False, True])
def test_a_tree_can_be_held_to_the_offered_planes(intercept):
    points, label = cones(1000)
    settings = TreeSettings(intercept=intercept, offered_only=True, min_leaf=5)
    tree = fit_tree(points, zero_one(label), settings, planes=PLANES[::2])
    assert tree.leaves > 2
    assert {tuple(weights) for weights in np.abs(splits(tree))} <= set(map(tuple, abs(PLANES[::2])))
    assert not tree.offset.any()
    assert fit_tree(points, zero_one(label), settings).leaves == 1


def test_ties_in_the_loss_are_free():
    points, label = cones(500)
    loss = np.column_stack([zero_one(label), np.zeros(500)]) + points[:, :1]
    assert fit_tree(points, loss).to_data() == [{"label": 3}]


def test_centring_never_prunes_a_split_for_the_features_that_it_gains():
    points = np.random.default_rng(0).normal(size=(60, 12))
    label = 1 * (points.sum(axis=1) > 0)
    points += np.where(label, 0.6, -0.6)[:, None]
    points[:, 0] = np.where(label, 1, -1) * np.abs(points[:, 0]) ** 3  # parts them, by a hair
    rng = np.random.default_rng(0)
    problem = Problem.of(points, zero_one(label), None, TreeSettings(), rng)
    narrow = Branch(Split(np.array([0]), np.ones(1), 0.0), Leaf(0), Leaf(1))
    wide = search.LocalSearch(problem, problem.rows, 20.0, rng, deadline.Deadline()).widen_margins(
        narrow
    )
    assert wide.terms > 1
    assert not wide.losses(problem, problem.rows).any()


def test_the_price_of_a_mistake_moves_the_boundary():
    share = np.linspace(0, 1, 401)
    loss = np.column_stack([3 * share, 1 - share])
    tree = fit_tree(share[:, None], loss, TreeSettings(complexity=1e-3))
    assert tree.predict([[0.24], [0.26]]).tolist() == [0, 1]


def test_validation_usually_prunes_pure_noise():
    # On any one draw, some tree may beat the single leaf on held-out points by luck.
    assert np.median([fit_tree(*noise(300, seed), jobs=1).leaves for seed in range(9)]) <= 4
    assert fit_tree(*noise(300), TreeSettings(depths=(10,), complexity=0), jobs=1).leaves > 30


def test_validation_deepens_for_structure():
    line = np.linspace(0, 40, 2000, endpoint=False)
    tree = fit_tree(line[:, None], zero_one(line.astype(int)))
    assert tree.depth > 5
    assert (tree.predict(line[:, None]) == line.astype(int)).all()


@pytest.mark.parametrize("seed", range(25))
def test_every_limit_holds_on_awkward_data(seed):
    rng = np.random.default_rng(seed)
    size, features = rng.choice([1, 2, 9, 150]), rng.integers(1, 7)
    points = rng.integers(-2, 3, (size, features)) * 10.0 ** rng.choice([-150, 0, 150], features)
    points[:, rng.random(features) < 0.2] = rng.choice([0, 7])
    loss = rng.integers(3, size=(size, 3)) * rng.lognormal(0, 3, (size, 1))
    settings = TreeSettings(
        depths=(rng.integers(5),),
        intercept=rng.random() < 0.5,
        sparsity=rng.choice([0.3, 0.5, 1]),
        min_leaf=rng.choice([1, 12]),
        complexity=rng.choice([None, 0.0, 0.01]),
        restarts=2,
    )
    tree = fit_tree(points, loss, settings, seed=seed)
    assert tree.depth <= settings.depths[0]
    assert np.count_nonzero(tree.weights, axis=1).max() <= max(1, settings.sparsity * features)
    assert settings.intercept or not tree.offset.any()
    leaves = tree.apply(points)
    for node in np.flatnonzero(tree.left < 0):
        assert (leaves == node).sum() >= min(settings.min_leaf, size)
        totals = loss[leaves == node].sum(axis=0)
        assert totals[tree.label[node]] == pytest.approx(totals.min())
    json.dumps(tree.to_data(), allow_nan=False)


def test_units_do_not_matter():
    points, label = cones(400)
    units = 2.0 ** np.array([-40, 0, 30, 5, -7, 60])
    plain = fit_tree(points, zero_one(label))
    scaled = fit_tree(points * units, zero_one(label) * 2.0**-300)
    fresh, _ = cones(2000, seed=1)
    assert (plain.predict(fresh) == scaled.predict(fresh * units)).mean() > 0.97


def test_a_starting_tree_is_improved_and_never_made_worse():
    points, label = cones(3000)
    loss, settings = zero_one(label), TreeSettings(depths=(3,), complexity=0, restarts=1)
    rough = fit_tree(points[:100], loss[:100], settings)
    better = fit_tree(points, loss, settings, start=rough)
    assert (better.predict(points) != label).sum() < (rough.predict(points) != label).sum() / 2
    kept = fit_tree(points, loss, settings, start=better, time_limit=0)
    assert (kept.predict(points) != label).sum() <= (better.predict(points) != label).sum()


def test_one_seed_gives_one_tree_on_any_threads_or_workers():
    def elsewhere(function, tasks):
        def sent(value):
            return pickle.loads(pickle.dumps(value))

        return [sent(sent(function)(sent(task))) for task in tasks[::-1]][::-1]

    points, label = cones(600)
    ways = [{"jobs": 1}, {"jobs": 3}, {"map": elsewhere}, {"seed": 1}]
    *same, other = (fit_tree(points, zero_one(label), **way).to_data() for way in ways)
    assert same[0] == same[1] == same[2] != other


@pytest.fixture
def visits(monkeypatch):
    """A record of the nodes searched, each of which calls `visits.hook`."""

    class Visits(list):
        def hook(self):
            pass

    def watch(function):
        def watched(*arguments, **options):
            record.append(function)
            record.hook()
            return function(*arguments, **options)

        return watched

    fit_tree([[0]], [[0]])  # loads the kernels, by a fit that is not to be counted
    record = Visits()
    for name in ("first_split", "best_split", "widest_margin"):
        monkeypatch.setattr(search, name, watch(getattr(search, name)))
    return record


def test_the_time_limit_is_kept(visits, monkeypatch):
    take_a_second_each(visits, monkeypatch)
    points, label = cones(2000)
    label[::7] = 0
    tree = fit_tree(points, zero_one(label), jobs=1, time_limit=20)
    assert 15 <= len(visits) <= 20
    assert (tree.predict(points) == label).mean() > 0.8


def test_the_time_limit_cuts_into_the_fit_of_one_wide_plane(monkeypatch):
    fit_tree([[0]], [[0]])
    fits, minimise = [], newton.minimise
    monkeypatch.setattr(newton, "minimise", lambda *given: fits.append(1) or minimise(*given))
    take_a_second_each(fits, monkeypatch)
    points = np.random.default_rng(0).normal(size=(500, 100))
    tree = fit_tree(points, zero_one(1 * (points.sum(axis=1) > 0)), jobs=1, time_limit=8)
    assert len(fits) <= 9
    assert tree.leaves > 1


def test_the_work_within_a_time_limit_does_not_grow_with_the_restarts(monkeypatch):
    fit_tree([[0]], [[0]])
    passes = []
    for module, name in ((nodes, "_descend"), (search, "label_totals")):
        kernel = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *given, k=kernel: passes.append(1) or k(*given))
    take_a_second_each(passes, monkeypatch)
    points, label = cones(300)
    for restarts in (50, 10**9):
        passes.clear()
        settings = TreeSettings(restarts=restarts)
        tree = fit_tree(points, zero_one(label), settings, jobs=1, time_limit=2000)
        assert 1400 <= len(passes) <= 2000
        assert (tree.predict(points) == label).mean() > 0.95


def test_copies_in_one_group_do_not_make_noise_look_learnable():
    def leaves(seed, groups):
        rng = np.random.default_rng(seed)
        points, loss = rng.random((150, 3)), zero_one(rng.integers(2, size=150))
        points, loss = np.tile(points, (4, 1)), np.tile(loss, (4, 1))
        return fit_tree(points, loss, groups=groups, jobs=1).leaves

    # Folds of 30 points are sometimes fooled by luck, with or without copies.
    groups = np.tile(5 * np.arange(150), 4)
    assert np.median([leaves(seed, groups) for seed in range(7)]) <= 3
    assert np.median([leaves(seed, None) for seed in range(7)]) > 10


def test_a_single_group_is_fitted_without_validation():
    points = np.random.default_rng(0).random((100, 1))
    label = points[:, 0] > 0.5
    tree = fit_tree(points, zero_one(label), groups=np.zeros(100, int))
    assert (tree.predict(points) == label).all()


def test_ctrl_c_stops_every_thread(visits):
    interrupted, calls, before = threading.Event(), count(), set(threading.enumerate())

    def interrupt(*_):
        interrupted.set()
        raise KeyboardInterrupt

    def hook():
        if next(calls) == 5:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            interrupted.wait(60)

    visits.hook, usual = hook, signal.signal(signal.SIGINT, interrupt)
    try:
        with pytest.raises(KeyboardInterrupt):
            fit_tree(*noise(5000), jobs=2)
    finally:
        signal.signal(signal.SIGINT, usual)
    for thread in set(threading.enumerate()) - before:  # the pool does not wait for them
        thread.join(60)
    assert len(visits) < 100  # a whole fit makes thousands
    assert set(threading.enumerate()) == before


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"points": [[0, np.nan], [1, 1]]}, r"points\[0, 1\] is nan"),
        ({"points": [1, 2]}, "points has shape"),
        ({"points": [["a", "b"]]}, "matrix of numbers"),
        ({"loss": [[0, 1], [np.inf, 0]]}, r"loss\[1, 0\] is inf"),
        ({"loss": [[0, 1]]}, "2 points but 1 rows"),
        ({"planes": [[1, 2, 3, 4]]}, "planes have 4 columns"),
        ({"start": Tree.constant(0, 3)}, "another number of features"),
        ({"start": Tree.constant(2, 2)}, "a label that the loss lacks"),
        ({"groups": [0]}, "each of the 2 points"),
        ({"groups": [0.5, 1]}, "whole number"),
        ({"seed": -1}, "seed"),
        ({"jobs": 0}, "jobs"),
        ({"time_limit": np.nan}, "time_limit"),
    ],
)
def test_bad_data_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        fit_tree(**{"points": np.eye(2), "loss": np.eye(2)} | change)


@pytest.mark.parametrize(
    "setting",
    [
        {"depths": ()},
        {"depths": 3},
        {"depths": (3, 2.5)},
        {"depths": (1000,)},
        {"sparsity": 0},
        {"sparsity": 3},
        {"min_leaf": 0},
        {"complexity": -1},
        {"complexity": np.nan},
        {"restarts": 0},
    ],
)
def test_bad_settings_are_refused(setting):
    with pytest.raises(InputError, match=next(iter(setting))[:5]):
        TreeSettings(**setting)


def test_sparsity_rounds_down_but_never_to_nothing():
    caps = [TreeSettings(sparsity=share).max_terms(100) for share in (0.001, 0.29, 0.255, 1)]
    assert caps == [1, 29, 25, 100]
