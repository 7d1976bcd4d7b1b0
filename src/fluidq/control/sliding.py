"""Sliding: the motion along planes that the controls on both sides push the state back to.

A feedback rule switches there without end. In the limit the state follows the mixture of those
controls that keeps it on the planes (Filippov's solution). The walls of empty buffers count too.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fluidq.support.arrays import Floats
from fluidq.support.compiled import inlined, kernel, routine
from fluidq.trees import Tree
from fluidq.trees.forest import Forest, flatten, time_to_plane, weighted_sum

# A plane that is crossed this often within a run of brief steps holds the state. Two crossings
# could be one visit to its other side.
_RECURRENT = 3
# Below this share of its terms, a sum is the rounding error of a zero.
_ROUNDING = 1e-10
# A balance is a set of time shares under which the drifts across the planes cancel. It counts as
# close to the observed shares if projecting those keeps this much of their total.
_CLOSE = 0.5
# Far more than a problem with a few dozen unknowns can need
_MOST_PIVOTS = 10_000


class Slide(NamedTuple):
    """A slope, how long it stays valid, and the share of that time for each step's control."""

    slope: Floats
    lasts: float
    shares: Floats


class SwitchingPlanes:
    """The planes at which a control's effort can change."""

    def __init__(self, trees: Sequence[Tree], classes: int) -> None:
        self.forest = flatten(trees or (Tree.constant(0, classes),))

    def time_to_cross(self, states: Floats, slopes: Floats) -> Floats:
        """How long each state can move at its slope before a tree gives it another leaf."""
        return time_to_plane(self.forest, states, slopes)

    def slide(self, states: Floats, slopes: Floats, steps: Floats) -> Slide | None:
        """The sliding motion that continues a run of brief steps.

        Step i left `states[i]` at `slopes[i]`, and lasted `steps[i]`. The result is None if the
        steps show no sliding.
        """
        first, drifts = _holding(self.forest, states, slopes)
        if first > len(steps) // 2:  # most of the steps no longer apply
            return None
        shares = _nearest_balance(steps[first:], drifts)
        if not len(shares):
            shares = _any_balance(drifts)
        if not len(shares):
            return None
        slope, slopes, since = _mixed(shares, slopes[first:], steps[first:])
        lasts = self.time_to_cross(states[first:], slopes) - since
        return Slide(slope, max(lasts.min(), 0.0), np.concatenate([np.zeros(first), shares]))


@kernel
def _holding(forest: Forest, states: Floats, slopes: Floats) -> tuple[int, Floats]:
    """Find the planes that the state slides along, which are those that it keeps crossing.

    The steps before it last passed any other plane no longer apply. The result is the first step
    that does, and from there each step's drift across each sliding plane. The planes are numbered
    as the forest's nodes, and then come the walls x[i] = 0.
    """
    (steps, classes), nodes = states.shape, len(forest.left)
    holding, count, first = np.empty(nodes + classes, np.int64), 0, 0
    for plane in range(nodes + classes):
        if plane < nodes and forest.left[plane] < 0:
            continue
        offset = forest.offset[plane] if plane < nodes else 0.0
        crossed, last, before = 0, 0, False
        for k in range(steps):
            above = _height(forest, plane, states[k]) > offset
            if k > 0 and above != before:
                crossed, last = crossed + 1, k
            before = above
        if crossed >= _RECURRENT:
            holding[count], count = plane, count + 1
        else:
            first = max(first, last)
    drifts = np.empty((count, steps - first))
    for p in range(count):
        for k in range(first, steps):
            drifts[p, k - first] = _height(forest, holding[p], slopes[k])
    return first, drifts


@inlined
@routine
def _height(forest: Forest, plane: int, point: Floats) -> float:
    """The product of a plane's normal with a point."""
    nodes = len(forest.left)
    return weighted_sum(forest, plane, point)[0] if plane < nodes else point[plane - nodes]


@kernel
def _nearest_balance(steps: Floats, drifts: Floats) -> Floats:
    """Shares of time, close to those seen, under which each row's drift cancels. Or else none.

    In the χ² metric that is a projection of their square roots, found by Gram–Schmidt.
    """
    count, total = len(steps), 0.0
    for k in range(count):
        total += steps[k]
    basis, rank = np.empty((len(drifts) + 1, count)), 0
    for p in range(len(drifts) + 1):
        row = basis[rank]
        for k in range(count):
            row[k] = np.sqrt(steps[k] / total)
            if p < len(drifts):
                row[k] *= drifts[p, k]
        size = _dot(row, row)
        for earlier in range(2 * rank):  # twice, which removes the first pass's rounding
            part = _dot(row, basis[earlier % rank])
            for k in range(count):
                row[k] -= part * basis[earlier % rank, k]
        left = _dot(row, row)
        if p < len(drifts) and left > _ROUNDING**2 * size:
            for k in range(count):
                row[k] /= np.sqrt(left)
            rank += 1
    shares, kept = basis[rank], 0.0
    for k in range(count):
        shares[k] *= np.sqrt(steps[k] / total)
        if not shares[k] >= -_ROUNDING:
            return shares[:0]
        shares[k] = max(shares[k], 0.0)
        kept += shares[k]
    for k in range(count):
        shares[k] /= kept
    return shares if kept >= _CLOSE else shares[:0]


def _any_balance(drifts: Floats) -> Floats:
    """Any shares of time under which each row's drift cancels. Or else none."""
    from scipy.optimize import nnls

    sizes = np.sqrt((drifts**2).sum(axis=1, keepdims=True)) + np.finfo(float).tiny
    rows, target = np.ones((len(drifts) + 1, drifts.shape[1])), np.zeros(len(drifts) + 1)
    rows[:-1], target[-1] = drifts / sizes, 1.0
    shares, miss = nnls(rows, target, maxiter=_MOST_PIVOTS)
    return np.asarray(shares[:0] if miss > _ROUNDING else shares / shares.sum())


@kernel
def _mixed(shares: Floats, slopes: Floats, steps: Floats) -> tuple[Floats, Floats, Floats]:
    """The mixture's slope, a copy of it for each step, and the time since each step began."""
    mixed, since = np.empty(slopes.shape), np.empty(len(steps))
    for i in range(slopes.shape[1]):
        total = size = 0.0
        for k in range(len(steps)):
            total += shares[k] * slopes[k, i]
            size += shares[k] * abs(slopes[k, i])
        for k in range(len(steps)):
            mixed[k, i] = total if abs(total) > _ROUNDING * size else 0.0
    total = 0.0
    for k in range(len(steps) - 1, -1, -1):
        total += steps[k]
        since[k] = total
    return mixed[0], mixed, since


@routine
def _dot(first: Floats, second: Floats) -> float:
    total = 0.0
    for k in range(len(first)):
        total += first[k] * second[k]
    return total
