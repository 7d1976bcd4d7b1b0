"""A policy's indices and weights as one vector, for the searches that move them all at once."""

from dataclasses import replace

import numpy as np

from fluidq.control.indices import IndexTable, IndexTrees
from fluidq.learning.indices.draft import row_by_leaf
from fluidq.learning.indices.samples import index_units, least_indices
from fluidq.learning.planes import ExactPlanes
from fluidq.support.arrays import Floats

# A weight below this share of its plane's largest moves as if it had that size, so it can cross 0.
_SMALL = 0.03


class Parameters:
    """The parameters of trees whose shapes are fixed. Exact planes are fixed too.

    Attributes:
        vector: The indices, a row for each label, and then the weights.
        table: The policy's table, which reads `vector` in place.
        is_index: Which entries are indices.
    """

    def __init__(self, policy: IndexTrees, states: Floats, exact: ExactPlanes) -> None:
        """`states` are typical ones."""
        self._policy = policy = row_by_leaf(policy)
        table, network = policy.table, policy.network
        planes = np.concatenate([tree.weights for tree in policy.trees])
        fitted = ~exact.holds(planes) & (np.count_nonzero(planes, axis=1) > 1)
        self._terms = node, feature = np.nonzero(planes)
        self._shape, self.vector = planes.shape, vector_of(table)
        self.is_index = np.arange(len(self.vector)) < table.values.size
        self.table = table_of(table, self.vector)

        leaves = np.array([tree.leaves for tree in policy.trees])[network.server]
        used = np.arange(len(table.values))[:, None] < leaves
        self._unit, self._fitted = (used * index_units(network)).ravel(), fitted[node]
        self._floor = np.full(len(self.vector), -np.inf)
        self._floor[self.is_index] = np.tile(least_indices(network), len(used))
        # Each weight's size is taken at a typical state, since the classes' queues differ widely.
        jobs = (states / states.sum(axis=1, keepdims=True)).mean(axis=0)
        jobs = jobs.clip(min=_SMALL / len(jobs))
        self._small = _SMALL * np.abs(planes * jobs).max(axis=1)[node] / jobs[feature]

    def sizes(self) -> Floats:
        """The unit of a step: a typical index, a weight's size, or 0 for what must stay."""
        return np.r_[self._unit, np.hypot(self.table.forest.weight, self._small) * self._fitted]

    def moved(self, steps: Floats) -> Floats:
        """The vector after a step, or after each of several, with no index below its floor."""
        return np.maximum(self.vector + steps, self._floor)

    def policy(self) -> IndexTrees:
        old, planes = self._policy, np.zeros(self._shape)
        planes[self._terms] = self.table.forest.weight
        parts = zip(old.trees, np.split(planes, self.table.forest.root[1:]), strict=True)
        trees = [replace(tree, weights=weights) for tree, weights in parts]
        served = zip(trees, old.network.server_activities, strict=True)
        indices = [self.table.values[: tree.leaves, activities] for tree, activities in served]
        return IndexTrees(old.network, old.robust, trees, indices)


def vector_of(table: IndexTable) -> Floats:
    return np.concatenate([table.values.ravel(), table.forest.weight])


def table_of(table: IndexTable, vector: Floats) -> IndexTable:
    """The same trees, with indices and weights that are views of `vector`."""
    values, weight = np.split(vector, [table.values.size])
    forest = table.forest._replace(weight=weight)
    return table._replace(forest=forest, values=values.reshape(table.values.shape))
