import numpy as np
import pytest
from matplotlib.path import Path
from report.policies import cell_policy, criss_cross_policy, index_policy

import fluidq
from fluidq.control.indices import IndexTrees
from fluidq.control.rules import describe_effort
from fluidq.report.slices import STRIP, regions
from fluidq.report.views import chosen_slice, switching_slices

FAB = fluidq.load_network("mini-fab")


def test_the_criss_cross_regions_have_their_exact_areas():
    policy = criss_cross_policy()
    found = regions(policy, chosen_slice(policy, ["1", "3"], server="S1", limits=[12, 12]))
    assert [region.action for region in found] == ["serve 2", "serve 1"]
    assert [region.area for region in found] == pytest.approx([11 / 12, 1 / 12], rel=1e-12)
    (wedge,) = found[1].polygons
    assert sorted(wedge.round(9).tolist()) == [[0, 0], [12, 0], [12, 2]]


@pytest.mark.parametrize("make", [cell_policy, index_policy])
@pytest.mark.parametrize("seed", range(4))
def test_every_point_lies_in_the_region_of_its_decision(make, seed):
    rng, policy = np.random.default_rng(seed), make(FAB, seed=seed)
    classes, state = rng.choice(FAB.classes, 2, replace=False).tolist(), rng.integers(0, 3, 7)
    view = chosen_slice(policy, classes, state)
    found, points = regions(policy, view), rng.uniform(-STRIP, 1, (400, 2))
    assert sum(region.area for region in found) == pytest.approx((1 + STRIP) ** 2)
    members = np.flatnonzero(np.isin(FAB.server, view.servers))
    for point, effort in zip(points, policy.decide(view.states_at(points)), strict=True):
        holding = [
            region.action
            for region in found
            if any(Path(piece).contains_point(point * view.limits) for piece in region.polygons)
        ]
        assert holding == [describe_effort(FAB, members, effort[members])]


def test_the_slice_that_shows_the_switch_is_found():
    policy = criss_cross_policy()
    for view in chosen_slice(policy), *switching_slices(policy, 4):
        assert (view.classes, view.servers) == ((0, 2), (0,))
        assert min(region.area for region in regions(policy, view)) > 0.25


def test_a_policy_that_switches_only_as_classes_run_empty_shows_that():
    network = fluidq.load_network("rybko-stolyar")
    priorities = IndexTrees.fixed(network, False, np.array([1.0, 2, 1, 2]))
    policy = fluidq.Policy(network=network, robust=False, decider=priorities)
    (view,) = switching_slices(policy, 4)
    interior, *strips = regions(policy, view)
    assert interior.area >= 1
    assert strips
    assert all((piece.mean(axis=0) < 0).any() for strip in strips for piece in strip.polygons)


def test_states_that_the_trees_do_not_cover_are_marked():
    policy = criss_cross_policy()
    found = regions(policy, chosen_slice(policy, ["1", "3"], state=[1, 0, 1]))
    assert (found[0].action, found[0].area) == (None, pytest.approx(1))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"classes": ["1", "1"]}, "two different classes"),
        ({"classes": "13"}, "two different classes"),
        ({"classes": ["1", "4"]}, '"4" is not a class'),
        ({"server": "s1"}, 'Did you mean "S1"'),
        ({"state": [1, 2]}, "the state has 2 values"),
        ({"limits": [1, 0]}, "two finite numbers above 0"),
    ],
)
def test_a_bad_slice_is_refused(options, message):
    with pytest.raises(fluidq.InputError, match=message):
        criss_cross_policy().plot(**options)
