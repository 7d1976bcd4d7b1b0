"""Tuning all the indices and planes on the closed-loop cost, by an evolution strategy.

The loss on samples assumes that the optimal policy takes over after a mistake. A short policy has
to live with its mistakes, and may do better to steer clear of the states that it handles badly.
Only the closed loop shows that. So each start is run twice, with opposite random changes of the
parameters, and a step goes the way of the cheaper runs (Salimans and others, 2017). That is a
gradient estimate from one start for each change, where CMA-ES would run every change on all starts.
"""

from functools import partial

import numpy as np

from fluidq.control.indices import IndexTable, IndexTrees, index_of
from fluidq.learning.indices.parameters import Parameters
from fluidq.learning.indices.samples import TrainingSamples, cost_rates
from fluidq.learning.indices.surrogate import log_ratios, perturbed_costs
from fluidq.learning.planes import ExactPlanes
from fluidq.learning.region import Region
from fluidq.support.arrays import Floats
from fluidq.support.threads import Map

# The values below were chosen on reentrant-7, and benchmarks/short_policies.py tests them.
# The starts in one step
_STARTS = 100
# The tasks among which those are shared. It is fixed, so that no result depends on the threads.
_TASKS = 4
# The share of the parameters that one perturbation moves
_MOVED_SHARE = 0.4
# The standard deviation of an index's perturbation, as a share of a typical index
_INDEX_NOISE = 0.025
# That of a weight's, as a share of the weight
_WEIGHT_NOISE = 0.08
# The first step's length, in standard deviations. The noise of a longer one would undo its gain.
_FIRST_STEP = 7.0
# A start's gain is clipped at this many times the mean absolute gain.
_OUTLIER = 4.0


def evolved(
    policy: IndexTrees,
    region: Region,
    starts: int,
    samples: TrainingSamples,
    exact: ExactPlanes,
    rng: np.random.Generator,
    map: Map,
) -> IndexTrees:
    """The same trees, tuned on so many starts. `samples` are typical of their paths."""
    parameters, steps = Parameters(policy, samples.states, exact), starts // _STARTS
    spread = np.sqrt(samples.step_scale)
    rate = min(1.0, _FIRST_STEP / np.sqrt(np.count_nonzero(parameters.sizes())))
    for step in range(steps):
        changes = spread * _perturbations(parameters, policy, rng)
        both = parameters.moved(np.stack([changes, -changes], axis=1))
        tasks = zip(
            np.split(both, _TASKS), np.split(region.draw(rng, _STARTS), _TASKS), strict=True
        )
        gain = np.concatenate(list(map(partial(_gains, policy, parameters.table), tasks)))
        if largest := _OUTLIER * np.abs(gain).mean():
            gain = gain.clip(-largest, largest)
            length = rate * (1 - step / steps) / np.sqrt(np.sum(gain**2))
            parameters.vector[:] = parameters.moved(
                length * np.sum(gain[:, None] * changes, axis=0)
            )
    return parameters.policy()


def _perturbations(parameters: Parameters, policy: IndexTrees, rng: np.random.Generator) -> Floats:
    """Random changes, one a row: of each parameter, and of each buffer's price in every leaf.

    A price moves the indices on both sides of its buffer, and keeps their sum along a route.
    """

    def noise(count: int) -> Floats:
        return rng.standard_normal((_STARTS, count)) * (rng.random((_STARTS, count)) < _MOVED_SHARE)

    network, sizes, is_index = policy.network, parameters.sizes(), parameters.is_index
    changes = noise(len(sizes)) * sizes * np.where(is_index, _INDEX_NOISE, _WEIGHT_NOISE)
    price = _INDEX_NOISE * cost_rates(network).mean() * noise(len(network.classes))
    changes[:, is_index] += np.tile(index_of(network, price), len(parameters.table.values))
    return changes


def _gains(policy: IndexTrees, table: IndexTable, task: tuple[Floats, Floats]) -> Floats:
    """For each start, the share of the cost that a change saves, compared with its opposite."""
    vectors, starts = task
    costs = perturbed_costs(policy, table, np.concatenate(vectors), np.repeat(starts, 2, axis=0))
    return log_ratios(costs[1::2], costs[::2])
