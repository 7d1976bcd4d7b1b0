"""Learning within a time limit, on a clock that ticks whenever it is read."""

from itertools import count
from types import SimpleNamespace

import numpy as np
import pytest

import fluidq
from fluidq.learning.pacing import Pace
from fluidq.support import deadline

LINE = fluidq.reentrant_network(3, seed=1, load=0.7)


@pytest.fixture
def ticks(monkeypatch):
    ticks = count()
    monkeypatch.setattr(deadline, "time", SimpleNamespace(monotonic=lambda: next(ticks)))
    monkeypatch.setattr(deadline.clock, "_lost", 0.0)
    return ticks


@pytest.mark.parametrize("region", ["all", "interior"])
@pytest.mark.parametrize(("limit", "jobs"), [(1, 1), (1, 2), (700, 1), (4000, 2)])
def test_a_policy_comes_back_whenever_the_time_is_up(ticks, region, limit, jobs):
    policy = fluidq.learn(LINE, region, time_limit=limit, jobs=jobs, max_rules=8)
    assert next(ticks) < limit + 1500  # the first chunk of states is solved however late it is
    assert policy.learning["time_limit"] == limit
    assert policy.scores[0].states >= 100
    assert sum(rule.tree.leaves for rule in policy.decider.rules()) <= 8
    assert (policy.decide(np.ones(9)).reshape(3, 3).sum(axis=1) <= 1).all()


def test_without_time_to_test_its_trees_a_policy_trusts_none(ticks):
    with pytest.warns(UserWarning, match="Allow more time"):
        policy = fluidq.learn(LINE, "interior", time_limit=1, accuracy=0.999, jobs=1)
    assert policy.scores[0].solver_share == 1


@pytest.mark.parametrize(
    ("options", "words"),
    [({"time_limit": 0}, "time limit is 0"), ({"time_limit": 5, "method": "paper"}, "no time")],
)
def test_a_limit_that_cannot_be_kept_is_refused(options, words):
    with pytest.raises(fluidq.InputError, match=words):
        fluidq.learn(LINE, **options)


@pytest.mark.parametrize(("left", "size"), [(100, 130), (7, 50), (4, 0)])
def test_the_last_round_shrinks_to_the_time_that_is_left(left, size):
    """A round of 100 solves took 10 seconds, of which 4 are reckoned for fitting."""
    clock = SimpleNamespace(remaining=left + 10)
    pace = Pace(clock)
    assert pace.next_size(100) == 100
    clock.remaining = left
    assert pace.next_size(130) == pytest.approx(size, abs=1)
