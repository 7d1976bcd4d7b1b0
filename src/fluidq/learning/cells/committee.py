"""Learning a jagged surface by the vote of several autopartitions.

The vote errs about a third as often as one tree. Where the trees disagree, a solve is likely to
show a new piece, so the next states are drawn there (query by committee: Seung, Opper and
Sompolinsky). One last tree learns the vote, from many more states than were solved.
"""

import math
from collections.abc import Iterable
from functools import partial
from typing import NamedTuple

import numpy as np

from fluidq.learning.cells import splits
from fluidq.learning.cells.autopartition import NONE, Autopartition, Singles, goes_right
from fluidq.learning.planes import Pieces
from fluidq.support.arrays import Floats, Ints, Records, enlarged
from fluidq.support.compiled import kernel, routine
from fluidq.support.deadline import Deadline, clock, stop_if_cancelled
from fluidq.support.threads import Map
from fluidq.trees import Tree

# The values below were chosen on the interiors of paper-20 and paper-33.
# The trees that choose the states to solve,
_VOTERS = 13
# and those that teach the last tree
_TEACHERS = 41
# Where this many trees agree, the rest are not asked.
_FIRST_VOTERS = 6
# So many states go down a tree together, so that the processor can overlap their work.
_GROUP = 64
# The teachers label this many states for each sample,
_STATES_A_SAMPLE = 40
# unless the states and their losses would have more entries than this,
_MOST_ENTRIES = 200_000_000
# or the time would run out. Each takes up to this many times as long as a sample in one voter.
_TIME_A_STATE = 9
# The states in one task
_BATCH = 20_000
# Such a state is a piece's point, with each class scaled by a lognormal factor of this spread,
_SCATTER = 0.15
# and then moved to a margin of about this from the piece's plane.
_MARGIN = 0.012
# A voter's leaves each try this many pieces. More would make the voters alike, and no better.
_VOTER_TRIES = 20
# Those of the last tree try this many.
_LAST_TRIES = 100
# A split of the last tree must mend this many of their labels.
_PRICE = 1.0


class _Batch(NamedTuple):
    """More rows for those fields of an `Autopartition`."""

    states: Singles
    loss: Singles
    piece: Ints


class Committee(NamedTuple):
    """Trees that vote, laid end to end. Each numbers its nodes from its own root."""

    roots: Ints
    nodes: Records
    planes: Singles
    labels: int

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


class JaggedSurface(NamedTuple):
    """What is known of it, and the limits on its tree.

    Attributes:
        loss: What each label loses in each state, above the best label.
        terms: The most terms in a split. Committees are not returned, and so ignore this.
    """

    states: Floats
    loss: Floats
    pieces: Pieces
    depth: int
    terms: int

    def tree(self, rng: np.random.Generator) -> Tree:
        """One autopartition of the samples."""
        return self._samples(self.terms).tree(rng)

    def committee(self, rng: np.random.Generator, map: Map, voters: int = _VOTERS) -> Committee:
        samples = self._samples(self.states.shape[1])
        trees = list(map(samples.nodes, rng.spawn(voters)))
        roots, nodes = np.cumsum([0, *(len(tree) for tree in trees[:-1])]), np.concatenate(trees)
        is_split = nodes["left"] != NONE
        used, nodes["plane"][is_split] = np.unique(nodes["plane"][is_split], return_inverse=True)
        return Committee(roots, nodes, samples.planes[used], self.loss.shape[1])

    def distilled(self, rng: np.random.Generator, map: Map, deadline: Deadline) -> Tree:
        """One tree that decides as a large committee does."""
        if not len(self.pieces.planes):
            return self.tree(rng)
        teachers, samples = self.committee(rng, map, _TEACHERS), self._samples(self.terms)
        started = clock.now()
        samples.nodes(rng)  # only to measure the machine's pace
        seconds_a_state = _TIME_A_STATE * (clock.now() - started) / len(samples.states)
        count = min(
            _STATES_A_SAMPLE * len(self.states),
            _MOST_ENTRIES / (self.states.shape[1] + self.loss.shape[1]),
            deadline.remaining / max(seconds_a_state, np.finfo(float).eps),
        )
        generators = rng.spawn(math.ceil(count / _BATCH))
        batches = map(partial(_labelled, teachers, self.pieces), generators)
        samples = _joined(samples, batches, _BATCH * len(generators))
        return samples._replace(tries=_LAST_TRIES, price=_PRICE).tree(rng)

    def _samples(self, terms: int) -> Autopartition:
        """The solved states, and then the pieces' points, at which no label loses."""
        planes, points = self.pieces
        if terms < planes.shape[1]:
            planes = splits.through_points(splits.largest_terms(planes, terms), points)
        tests = splits.emptiness_tests(self.states)
        return Autopartition(
            states=np.vstack([self.states, points], dtype=np.float32),
            loss=np.pad(self.loss.astype(np.float32), [(0, len(points)), (0, 0)]),
            piece=np.r_[np.full(len(self.states), NONE), np.arange(len(points))],
            planes=np.vstack([planes, tests], dtype=np.float32),
            tests=len(planes) + np.arange(len(tests)),
            depth=self.depth,
            tries=_VOTER_TRIES,
            price=0.0,
        )


def _labelled(committee: Committee, pieces: Pieces, rng: np.random.Generator) -> _Batch:
    """States on both sides of random pieces, their losses by the vote, and those pieces.

    Classes are only scaled, so each state keeps its cell.
    """
    stop_if_cancelled()
    chosen = rng.integers(len(pieces.planes), size=_BATCH)
    planes, points = (rows[chosen].astype(np.float32) for rows in pieces)
    states = np.abs(points) * np.exp(_SCATTER * rng.standard_normal(planes.shape, np.float32))
    margin = np.einsum("ki,ki->k", planes, states) / np.einsum("ki,ki->k", np.abs(planes), states)
    excess = margin - rng.laplace(0, _MARGIN, _BATCH).astype(np.float32)
    states *= np.exp(-excess[:, None] * np.sign(planes))
    votes = committee.votes(states)
    return _Batch(states, votes.max(axis=1, keepdims=True) - votes, chosen)


def _joined(samples: Autopartition, batches: Iterable[_Batch], most: int) -> Autopartition:
    """The samples and up to `most` more. Concatenating the batches would need twice the memory."""
    used = len(samples.states)
    states, loss, piece = (enlarged(getattr(samples, name), used + most) for name in _Batch._fields)
    for batch in batches:
        rows = slice(used, used + len(batch.states))
        states[rows], loss[rows], piece[rows] = batch
        used = rows.stop
    return samples._replace(states=states[:used], loss=loss[:used], piece=piece[:used])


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
