"""Moves of all the indices and planes on the closed loop's own cost, by an evolution strategy.

The loss on samples assumes that the optimal policy takes over after a mistake. A short policy has
to live with its mistakes, and may do better to steer clear of the states that it handles badly.
Only its own cost shows that. So each start is run twice, with opposite random changes of the
numbers, and a step goes the way of the cheaper runs (Salimans and others, 2017). No plan is needed.
"""

from functools import partial

import numpy as np

from fluidq.control.indices import IndexTable, IndexTrees, index_of
from fluidq.learning.indices.numbers import Numbers
from fluidq.learning.indices.rough import rises, rough_costs
from fluidq.learning.indices.samples import cost_rates
from fluidq.learning.planes import ExactPlanes
from fluidq.learning.region import Region
from fluidq.support.arrays import Floats
from fluidq.support.threads import Map

# The values below were chosen on reentrant-7, and benchmarks/short_policies.py tests them.
# The starts in a step, and the tasks among which they are shared
_STARTS, _TASKS = 100, 4
# A change moves this share of the numbers: an index by this much of a typical one, and a weight by
# this much of its own size.
_MOVED, _INDEX_NOISE, _WEIGHT_NOISE = 0.4, 0.025, 0.08
# The first step's length, in changes of one number. The noise of a longer one would undo its gain.
_STEP = 7.0
# A start counts at most this many times as much as the usual one.
_OUTLIER = 4.0


def evolved(
    policy: IndexTrees,
    region: Region,
    starts: int,
    states: Floats,
    exact: ExactPlanes,
    rng: np.random.Generator,
    map: Map,
) -> IndexTrees:
    """The same trees, with numbers tuned on so many starts. `states` are typical of their paths."""
    numbers, steps = Numbers(policy, states, exact), starts // _STARTS
    rate = min(1.0, _STEP / np.sqrt(np.count_nonzero(numbers.sizes())))
    for step in range(steps):
        changes = _changes(numbers, policy, rng)
        both = numbers.moved(np.stack([changes, -changes], axis=1))
        tasks = zip(
            np.split(both, _TASKS), np.split(region.draw(rng, _STARTS), _TASKS), strict=True
        )
        gain = np.concatenate(list(map(partial(_gains, policy, numbers.table), tasks)))
        if most := _OUTLIER * np.abs(gain).mean():
            gain = gain.clip(-most, most)
            length = rate * (1 - step / steps) / np.sqrt(np.sum(gain**2))
            numbers.vector[:] = numbers.moved(length * np.sum(gain[:, None] * changes, axis=0))
    return numbers.policy()


def _changes(numbers: Numbers, policy: IndexTrees, rng: np.random.Generator) -> Floats:
    """Random changes, one a row: of each number, and of each buffer's price in all the leaves.

    Feeding a server takes a run of activities, whose indices add up. A price leaves that sum alone.
    """

    def noise(count: int) -> Floats:
        return rng.standard_normal((_STARTS, count)) * (rng.random((_STARTS, count)) < _MOVED)

    network, sizes, is_index = policy.network, numbers.sizes(), numbers.is_index
    changes = noise(len(sizes)) * sizes * np.where(is_index, _INDEX_NOISE, _WEIGHT_NOISE)
    price = _INDEX_NOISE * cost_rates(network).mean() * noise(len(network.classes))
    changes[:, is_index] += np.tile(index_of(network, price), len(numbers.table.values))
    return changes


def _gains(policy: IndexTrees, table: IndexTable, task: tuple[Floats, Floats]) -> Floats:
    """For each start, the share of the cost that a change saves beside its opposite."""
    vectors, starts = task
    costs = rough_costs(policy, table, np.concatenate(vectors), np.repeat(starts, 2, axis=0))
    return rises(costs[1::2], costs[::2])
