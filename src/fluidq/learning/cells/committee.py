"""Autopartitions that vote. They are asked about millions of states, so the count is compiled."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from fluidq.learning.cells.autopartition import NONE, goes_right
from fluidq.support.arrays import Floats, Ints, Records, Singles
from fluidq.support.compiled import kernel, routine

# The values below are judgements.
# Where this many trees agree, the rest are not asked.
_FIRST_VOTERS = 6
# So many states go down a tree together, so that the processor can overlap their work.
_GROUP = 64


class Committee(NamedTuple):
    """Trees that vote, laid end to end. Each numbers its nodes from its own root."""

    roots: Ints
    nodes: Records
    planes: Singles
    labels: int

    @classmethod
    def of(cls, trees: Sequence[Records], planes: Singles, labels: int) -> Self:
        """Keeps only the planes that the trees use."""
        roots, nodes = np.cumsum([0, *(len(tree) for tree in trees[:-1])]), np.concatenate(trees)
        is_split = nodes["left"] != NONE
        used, nodes["plane"][is_split] = np.unique(nodes["plane"][is_split], return_inverse=True)
        return cls(roots, nodes, planes[used], labels)

    def votes(self, states: Floats | Singles) -> Singles:
        """Each label's share of the votes, in each state."""
        singles = np.ascontiguousarray(states, np.float32)
        counts = _count_votes(self._replace(roots=self.roots[:_FIRST_VOTERS]), singles)
        is_open = np.count_nonzero(counts, axis=1) > 1
        others = self._replace(roots=self.roots[_FIRST_VOTERS:])
        counts[is_open] += _count_votes(others, singles[is_open])
        return np.asarray(counts / counts.sum(axis=1, keepdims=True))

    def disagreement(self, states: Floats) -> Floats:
        """The share of the votes against the majority."""
        return np.asarray(1 - self.votes(states).max(axis=1), float)


@kernel
def _count_votes(committee: Committee, states: Singles) -> Singles:
    counts = np.zeros((len(states), committee.labels), np.float32)
    rows, at = np.empty(_GROUP, np.int64), np.empty(_GROUP, np.int64)
    for root in committee.roots:
        nodes = committee.nodes[root:]
        for first in range(0, len(states), _GROUP):
            walking = min(_GROUP, len(states) - first)
            for k in range(walking):
                rows[k], at[k] = first + k, 0
            while walking:
                walking = _step(nodes, committee.planes, states, rows[:walking], at, counts)
    return counts


@routine
def _step(
    nodes: Records, planes: Singles, states: Singles, rows: Ints, at: Ints, counts: Singles
) -> int:
    """Count the vote of each row that is `at` a leaf. Move the rest down, and to the front."""
    walking = 0
    for k in range(len(rows)):
        row, node = rows[k], nodes[at[k]]
        if node.left == NONE:
            counts[row, node.label] += 1
        else:
            rows[walking] = row
            at[walking] = node.left + goes_right(planes[node.plane], states[row])
            walking += 1
    return walking
