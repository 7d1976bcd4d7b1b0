"""The two-class problem that a split faces while its subtrees stay fixed, and scans that solve it.

Point i saves gainᵢ by going right instead of left. The regret of a split is Σ |gainᵢ| over the
points that it sends the wrong way. Along one coefficient the regret changes only where a point
crosses the plane, so a sort finds its minimum, as in OC1 (Murthy, Kasif and Salzberg, 1994).
"""

import numpy as np

from fluidq.support.arrays import Bools, Floats, Ints
from fluidq.support.compiled import kernel
from fluidq.support.deadline import Deadline
from fluidq.trees.nodes import Split
from fluidq.trees.problem import Planes, Problem

# Successive halving of the offered planes, by judgement. The first round has this many points.
_FIRST_POINTS = 96
# Each round multiplies the points by this,
_MORE_POINTS = 4
# and divides the planes by this,
_FEWER_PLANES = 6
# until this many are left, which are scored on all the points.
_FINALISTS = 12


class TwoClassProblem:
    """Those of the points `rows` whose gain is not zero."""

    def __init__(self, problem: Problem, rows: Ints, gain: Floats) -> None:
        cares = gain != 0
        self.problem, self.rows, self.gain = problem, rows[cares], gain[cares]

    def project(self, split: Split) -> Floats:
        return split.project(self.problem.columns, self.rows)

    def misclassified(self, split: Split) -> Bools:
        return (self.project(split) <= split.offset) == (self.gain > 0)

    def regret(self, split: Split) -> float:
        return float(np.abs(self.gain[self.misclassified(split)]).sum())

    def values(self) -> Floats:
        """The points' coordinates, one row a feature."""
        return self.problem.columns.take(self.rows, axis=1)

    def subsample(self, size: int, near: Split | None) -> "TwoClassProblem":
        """A stratified sample of at most `size` points, half from each side.

        Points near the plane `near` decide where it should move, so those are all kept. Further
        out, one point stands for ever more of its neighbours in distance.
        """
        if len(self.rows) <= size:
            return self
        order = np.arange(len(self.rows))
        if near is not None:
            order = np.argsort(np.abs(self.project(near) - near.offset))
        rightward = self.gain[order] > 0
        kept, gains = [], []
        for side in (order[rightward], order[~rightward]):
            firsts = _strata(len(side), size // 2, widening=near is not None)
            kept.append(side[firsts])
            gains.append(np.add.reduceat(self.gain[side], firsts))
        return TwoClassProblem(self.problem, self.rows[np.concatenate(kept)], np.concatenate(gains))


def _strata(count: int, groups: int, widening: bool) -> Ints:
    """Where each group starts, when `count` things in a row are cut into at most `groups`."""
    if count <= groups:
        return np.arange(count)
    steps = np.arange(groups)  # the power below is a judgement
    return steps + ((count - groups) * (steps / groups) ** (4 if widening else 1)).astype(np.int64)


def best_offset(binary: TwoClassProblem, split: Split) -> Split:
    """The parallel plane with the least regret, among those that part the points."""
    height = binary.project(split)
    total, offset = _cheapest_gap(height, np.argsort(height), binary.gain)
    return Split(split.features, split.weights, offset) if total < np.inf else split


def best_weight(binary: TwoClassProblem, split: Split, term: int) -> Split:
    """The plane with the least regret that differs from `split` in one weight."""
    along = binary.problem.columns[split.features[term], binary.rows]
    moves = along != 0
    height = binary.project(split) - split.offset
    with np.errstate(over="ignore"):
        crossing = -height[moves] / along[moves]
    change = -(binary.gain * np.sign(along))[moves]
    total, step = _cheapest_gap(crossing, np.argsort(crossing), change)
    weights = split.weights.copy()
    weights[term] += step
    if total == np.inf or not 0 < abs(weights[term]) < np.inf:
        return split
    return Split(split.features, weights, split.offset)


def best_axis_split(binary: TwoClassProblem, deadline: Deadline) -> Split | None:
    """The test of one feature with the least regret, among those that part the points."""
    least, best = np.inf, None
    for feature, column in enumerate(binary.problem.columns):
        if deadline.expired:
            break
        values = column[binary.rows]
        order = np.argsort(values)
        for sign, ascending in ((1.0, order), (-1.0, order[::-1].copy())):
            total, offset = _cheapest_gap(sign * values, ascending, binary.gain)
            if total < least:
                least, best = total, Split(np.array([feature]), np.array([sign]), offset)
    return best


def best_offered(binary: TwoClassProblem, near: Split | None) -> Split | None:
    """The offered plane that wins successive halving, facing its better way.

    A plane with no regret is never eliminated. Ties go to the earlier plane.
    """
    planes = binary.problem.offered
    alive = np.arange(len(planes.offset))
    if not len(alive):
        return None
    size = _FIRST_POINTS
    while True:
        sample = binary.subsample(size, near) if len(alive) > _FINALISTS else binary
        regrets = _plane_regrets(sample.values(), sample.gain, planes, alive)
        if sample is binary:
            break
        better = np.minimum(regrets[::2], regrets[1::2])
        places = max(_FINALISTS, len(alive) // _FEWER_PLANES)
        alive = alive[better <= np.partition(better, places - 1)[places - 1]]
        size *= _MORE_POINTS
    winner, negated = divmod(int(regrets.argmin()), 2)
    plane, sign = alive[winner], -1.0 if negated else 1.0
    terms = slice(planes.start[plane], planes.start[plane + 1])
    weights, offset = sign * planes.weight[terms], sign * planes.offset[plane]
    return Split(planes.feature[terms], weights, offset, offered=True)


@kernel
def _cheapest_gap(crossing: Floats, order: Ints, change: Floats) -> tuple[float, float]:
    """The t between two crossings that minimises the sum of `change` over crossings below t.

    Of equally good gaps it takes the widest. The sum is infinite if there is no gap.
    """
    best, where, widest, total = np.inf, 0.0, 0.0, 0.0
    for k in range(len(order) - 1):
        total += change[order[k]]
        low, high = crossing[order[k]], crossing[order[k + 1]]
        if low < high and (total < best or (total == best and high - low > widest)):
            middle = low / 2 + high / 2
            best, where, widest = total, middle if middle < high else low, high - low
    return best, where


@kernel
def _plane_regrets(columns: Floats, gain: Floats, planes: Planes, chosen: Ints) -> Floats:
    """The regret of each chosen plane, as it stands (entry 2k) and negated (entry 2k + 1)."""
    regrets = np.zeros(2 * len(chosen))
    total = np.zeros(len(gain))
    for k in range(len(chosen)):
        plane = chosen[k]
        for term in range(planes.start[plane], planes.start[plane + 1]):
            feature, weight = planes.feature[term], planes.weight[term]
            for i in range(len(gain)):
                total[i] += weight * columns[feature, i]
        offset, plain, negated = planes.offset[plane], 0.0, 0.0
        for i in range(len(gain)):
            plain += abs(gain[i]) * ((total[i] > offset) != (gain[i] > 0))
            negated += abs(gain[i]) * ((total[i] < offset) != (gain[i] > 0))
            total[i] = 0.0
        regrets[2 * k], regrets[2 * k + 1] = plain, negated
    return regrets
