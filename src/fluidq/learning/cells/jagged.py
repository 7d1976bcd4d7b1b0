"""Learning a jagged surface by the vote of several autopartitions.

The vote errs under half as often as one tree. Where the trees disagree, a solve is likely to
show a new piece, so the next states are drawn there (query by committee: Seung, Opper and
Sompolinsky). One last tree learns the vote, from many more states than were solved.
"""

import math
from collections.abc import Iterable
from functools import partial
from typing import NamedTuple

import numpy as np

from fluidq.learning.cells import splits
from fluidq.learning.cells.autopartition import NONE, Autopartition
from fluidq.learning.cells.committee import Committee
from fluidq.learning.planes import Pieces
from fluidq.support.arrays import Floats, Ints, Singles, enlarged
from fluidq.support.deadline import Deadline, clock, stop_if_cancelled
from fluidq.support.threads import Map
from fluidq.trees import Tree

# The values below were chosen on the interiors of paper-20 and paper-33.
# The trees that choose the states to solve,
_VOTERS = 13
# and those that teach the last tree
_TEACHERS = 41
# The teachers label this many states for each sample,
_STATES_A_SAMPLE = 40
# unless the states and their losses would have more entries than this,
_MOST_ENTRIES = 200_000_000
# or the time would run out. A state costs up to this many times what a sample costs a voter.
_TIME_A_STATE = 9
# Such a state is a piece's point, with each class scaled by a lognormal factor of this spread,
_SCATTER = 0.15
# and then moved to a margin of about this from the piece's plane.
_MARGIN = 0.012
# The states in one task
_BATCH = 20_000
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
        return Committee.of(trees, samples.planes, self.loss.shape[1])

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
