"""Trees for a switching surface of thousands of pieces, grown greedily from its exact planes.

Among thousands of planes, some part a leaf's few samples by luck. So a leaf chooses only among the
pieces that lie within it, as in an autopartition of space. That is as accurate as a search over all
the planes, and far quicker. The vote of several such trees errs about 40% less than one, and a
last tree learns that vote from many more states than were solved.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from fluidq.learning.planes import Pieces
from fluidq.support.arrays import Bools, Floats, Ints
from fluidq.support.deadline import stop_if_cancelled
from fluidq.support.threads import Map
from fluidq.trees import Tree
from fluidq.trees.forest import flatten, labels_of
from fluidq.trees.nodes import Branch, Leaf, Node, Split, to_tree
from fluidq.trees.splitter import surrogate_classes

# The values below were chosen on the interiors of paper-3, paper-20 and paper-33.
# A leaf tries this many of its pieces, drawn at random, so that trees of the same samples differ.
_MOST_PIECES = 30
# It judges them on this many of its samples.
_MOST_SAMPLES = 4000
# A split that leaves more than this share of the entropy has parted nothing.
_NO_GAIN = 0.9999
# A piece extends this far from where it was seen, as a share of a typical class's fluid.
_PIECE_RADIUS = 0.1
# Planes whose cosine is within this of 1 are one plane with rounding errors.
_SAME_DIRECTION = 1e-12
# The trees that vote
_VOTERS = 13
# They label this many states for each sample,
_STATES_A_SAMPLE = 30
# unless the states and their losses would have more entries than this.
_MOST_ENTRIES = 40_000_000
# They are drawn so many at a time, which bounds the memory.
_BATCH = 20_000
# Such a state is a piece's point, with each class scaled by a lognormal factor of this spread,
_SCATTER = 0.25
# and then moved to a margin of about this from the piece's plane.
_MARGIN = 0.025


class _Subtree(NamedTuple):
    node: Node
    objective: float  # its loss, and the price of its splits


class Autopartition(NamedTuple):
    """Samples of length 1, and the pieces that may part them.

    Attributes:
        loss: What each label loses in each state. A mistake loses 1 or more.
        tests: Planes that every leaf may choose, besides its pieces.
        price: What a split must save.
    """

    states: Floats
    loss: Floats
    pieces: Pieces
    tests: Floats
    depth: int
    price: float = 0.0

    def grow(self, rng: np.random.Generator) -> Tree:
        """One tree of the samples."""
        rows, inside = np.arange(len(self.states)), np.arange(len(self.pieces.planes))
        root = self._subtree(rows, inside, self.depth, rng).node
        return to_tree(root, self.states.shape[1], self.loss.shape[1])

    def distil(self, rng: np.random.Generator, map: Map) -> Tree:
        """One tree that decides as the vote of several does."""
        if not len(self.pieces.planes):
            return self.grow(rng)
        voters = flatten(list(map(self.grow, rng.spawn(_VOTERS))))
        classes, labels = self.states.shape[1], self.loss.shape[1]
        count = min(_STATES_A_SAMPLE * len(self.states), _MOST_ENTRIES // (classes + labels))
        batches = np.diff([*range(0, count, _BATCH), count])
        states = np.vstack([self.states, *(_near_pieces(self.pieces, n, rng) for n in batches)])
        votes = np.zeros((count, labels))
        for label in labels_of(voters, states[len(self.states) :]).T:
            votes[np.arange(count), label] += 1 / _VOTERS
        loss = np.vstack([self.loss, votes.max(axis=1, keepdims=True) - votes])
        return self._replace(states=states, loss=loss, price=1.0).grow(rng)

    def _subtree(self, rows: Ints, inside: Ints, depth: int, rng: np.random.Generator) -> _Subtree:
        """For the samples `rows` and the pieces `inside`. It is pruned on the way up."""
        stop_if_cancelled()
        totals = self.loss[rows].sum(axis=0)
        leaf = _Subtree(Leaf(int(totals.argmin())), totals.min())
        if depth == 0 or leaf.objective <= self.price:
            return leaf
        plane = self._best_plane(_some(rows, _MOST_SAMPLES, rng), _some(inside, _MOST_PIECES, rng))
        if plane is None:
            return leaf
        goes_left = self.states[rows] @ plane <= 0
        reaches_left, reaches_right = self._sides(inside, plane)
        left = self._subtree(rows[goes_left], inside[reaches_left], depth - 1, rng)
        right = self._subtree(rows[~goes_left], inside[reaches_right], depth - 1, rng)
        objective = left.objective + right.objective + self.price
        if objective >= leaf.objective:
            return leaf
        used = np.flatnonzero(plane)
        return _Subtree(Branch(Split(used, plane[used], 0.0), left.node, right.node), objective)

    def _best_plane(self, rows: Ints, pieces: Ints) -> Floats | None:
        """The plane that leaves the least entropy, if any lowers it."""
        planes = np.vstack([self.tests, self.pieces.planes[pieces]])
        if not len(planes):
            return None
        label, weight = surrogate_classes(self.loss, rows)
        mass = (label[:, None] == np.unique(label)) * weight[:, None]
        total, left = mass.sum(axis=0), (planes @ self.states[rows].T <= 0) @ mass
        entropy = _entropy(left) + _entropy((total - left).clip(min=0))
        return planes[entropy.argmin()] if entropy.min() < _NO_GAIN * _entropy(total) else None

    def _sides(self, pieces: Ints, plane: Floats) -> tuple[Bools, Bools]:
        """Which pieces reach the left of a plane, and which its right. Those in it do neither."""
        planes, normal = self.pieces.planes[pieces], plane / np.linalg.norm(plane)
        cosine = planes @ normal / np.linalg.norm(planes, axis=1)
        reach = _PIECE_RADIUS * np.sqrt((1 - cosine**2).clip(min=0) / len(plane))
        height = self.pieces.points[pieces] @ normal
        is_other = np.abs(cosine) < 1 - _SAME_DIRECTION
        return is_other & (height <= reach), is_other & (height > -reach)


def _near_pieces(pieces: Pieces, count: int, rng: np.random.Generator) -> Floats:
    """States on both sides of random pieces. Classes are only scaled, so each keeps its cell."""
    stop_if_cancelled()
    chosen = rng.integers(len(pieces.planes), size=count)
    planes = pieces.planes[chosen]
    states = np.abs(pieces.points[chosen]) * rng.lognormal(0, _SCATTER, planes.shape)
    margin = np.einsum("ki,ki->k", planes, states) / np.einsum("ki,ki->k", np.abs(planes), states)
    excess = margin - rng.laplace(0, _MARGIN, count)
    return states * np.exp(-excess[:, None] * np.sign(planes))


def _some(items: Ints, most: int, rng: np.random.Generator) -> Ints:
    return items if len(items) <= most else rng.choice(items, most, replace=False)


def _entropy(mass: Floats) -> Floats:
    """The entropy of each row, times its total."""
    total = mass.sum(axis=-1)
    return xlogy(total, total) - xlogy(mass, mass).sum(axis=-1)
