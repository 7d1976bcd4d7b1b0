"""The policy's paths: states to solve next, as in DAgger, and its cost above the optimum."""

from functools import partial

import numpy as np

from fluidq.control.closed_loop import Precision, simulate_fluid
from fluidq.control.indices import IndexTrees
from fluidq.learning.indices.samples import TrainingSamples, cost_rates
from fluidq.support.arrays import Floats, Ints
from fluidq.support.deadline import stop_if_cancelled
from fluidq.support.threads import Map

# The values below are judgements, and benchmarks/closed_loop.py tests them as a whole.
# Steps of a fixed length would be quicker, but they leap over the thin traps that cost the most.
_COARSE = Precision(overshoot=1e-6, steps_per_growth=200, drained=0.005, steps=3000)
# The paths in one task
_CHUNK = 256
# The states that are drawn from one path
_PER_PATH = 12
# An excess cost too small to tell paths apart
_NEGLIGIBLE_EXCESS = 1e-5
# The most excess that counts. A path that never drains gets this.
_MOST_EXCESS = 0.3
# A path that slides along an empty buffer's wall leaves less than this share of its jobs in it.
_ZERO_TOLERANCE = 1e-5
# The leaves for the empty buffer do most to steer such a path, so this share of its states get a 0.
_AS_EMPTY = 0.75
# A sliding path gives only states on a plane, and those could hardly move the plane. So each
# non-empty buffer gets noise of up to this share of its jobs,
_RELATIVE_SCATTER = 0.2
# and up to this share of the mean buffer is added.
_MEAN_SCATTER = 0.05


def roll_out(
    policy: IndexTrees,
    starts: Floats,
    solved: TrainingSamples,
    rng: np.random.Generator,
    map: Map,
    draws: int = _PER_PATH,
) -> tuple[Floats, Floats]:
    """From each start whose plan was exact: the excess cost, and `draws` states of the path."""
    exact, first = np.unique(solved.plan, return_index=True)
    chunks = np.array_split(starts[exact], len(exact) // _CHUNK + 1)
    tasks = list(zip(chunks, rng.spawn(len(chunks)), strict=True))
    pieces = map(partial(_follow, policy, draws), tasks)
    cost, states = (np.concatenate(column) for column in zip(*pieces, strict=True))
    optimal = solved.cost[first]
    excess = np.divide(cost - optimal, optimal, out=np.zeros(len(cost)), where=optimal > 0)
    return excess.clip(0, _MOST_EXCESS), states


def states_near(excess: Floats, paths: Floats, count: int, rng: np.random.Generator) -> Floats:
    """States near the paths of `roll_out`. The costliest give the most, to mend the worst case."""
    states = paths.reshape(-1, paths.shape[2])
    if not len(states):
        return states
    weight = np.repeat(excess + np.median(excess) + _NEGLIGIBLE_EXCESS, paths.shape[1])
    count = min(count, len(states))
    states = states[rng.choice(len(states), count, replace=False, p=weight / weight.sum())]
    size, mean = rng.random((len(states), 1)), states.mean(axis=1, keepdims=True)
    added = _MEAN_SCATTER * size * mean * rng.exponential(size=states.shape) * (states > 0)
    return states * np.exp(_RELATIVE_SCATTER * size * rng.standard_normal(states.shape)) + added


def _follow(
    policy: IndexTrees, draws: int, task: tuple[Floats, np.random.Generator]
) -> tuple[Floats, Floats]:
    """Each path's cost, and states drawn from it by their share of that cost."""
    starts, rng = task
    rates, spent = cost_rates(policy.network), np.zeros(len(starts))
    drawn = np.repeat(starts[:, None], draws, axis=1)

    def draw(rows: Ints, before: Floats, after: Floats, times: Floats) -> None:
        """Reservoir sampling: a step replaces each state with its share of the cost so far."""
        stop_if_cancelled()
        cost = times * ((before + after) @ rates)
        spent[rows] += cost
        k, slot = np.nonzero(rng.random((len(rows), draws)) * spent[rows, None] < cost[:, None])
        if len(k):
            part = rng.random((len(k), 1))
            drawn[rows[k], slot] = (1 - part) * before[k] + part * after[k]

    paths = simulate_fluid(policy, starts, None, _COARSE, draw)
    nearly_empty = drawn < _ZERO_TOLERANCE * drawn.sum(axis=2, keepdims=True)
    drawn[nearly_empty & (rng.random((len(starts), draws, 1)) < _AS_EMPTY)] = 0
    return paths.cost, drawn
