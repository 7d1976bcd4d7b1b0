"""Exact switching planes, read from a plan.

Let interval i of a plan end at time tᵢ and have the slope dᵢ. The plan drains the network, so its
cost is ½ Σ tᵢ² c'(dᵢ₊₁ − dᵢ). Each buffer that empties ties the times to the start by one linear
equation, E t + S x = 0. The optimal times make the cost stationary under those equations:

    [H E'] [t]   [   0]
    [E 0 ] [μ] = [−S x]        with H = diag(c'(dᵢ₊₁ − dᵢ))

So tᵢ = w'x for as long as the plan keeps its sequence of controls. Where tᵢ is a switch, and not an
emptying, the states that are about to switch lie on the plane w'x = 0.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetrs

from fluidq.control.comparison import Controls
from fluidq.control.rules import WEIGHT_DIGITS
from fluidq.learning.oracle import Columns
from fluidq.network import Network
from fluidq.solver import Plan
from fluidq.support.arrays import Bools, Floats, Ints

# The values below are judgements, and benchmarks/cells.py tests them as a whole.
# Ties, and buffers that empty together, make the system singular. This regularises its diagonal.
_SHIFT = 1e-13
# Steps of iterative refinement then remove the shift's error.
_REFINEMENTS = 2
# A plane is kept only if w'x gives the time of its switch, to this share of Σ|w|x.
_AGREEMENT = 1e-7
# A weight below this share of the largest is a rounding error.
_NOISE = 1e-9
# A switch with w'x above this share of Σ|w|x is too far off to show a piece of the surface.
_NEAR = 0.5
# Planes that agree to this many digits are one.
_SAME_DIGITS = 6
# Only the latest planes are kept, with this many weights in all, which bounds the memory.
_MOST_ENTRIES = 12_000_000

_controls_of = lru_cache(maxsize=4)(Controls)


class Pieces(NamedTuple):
    """Flat pieces of a switching surface: each one's plane, and where it was seen."""

    planes: Floats
    points: Floats


class ExactPlanes:
    """The distinct planes that plans have shown, how often, and whose effort changes there."""

    def __init__(self, network: Network) -> None:
        self._planes = np.zeros((0, len(network.classes)))
        self._points = np.zeros((0, len(network.classes)))
        self._changed = np.zeros((0, len(network.server)), dtype=bool)
        self._known: set[bytes] = set()

    def take_from(self, columns: Columns) -> None:
        """Remove from `columns` what `plane_columns` gave, and keep it."""
        planes = columns.pop("planes")
        kept = _MOST_ENTRIES // planes.shape[1]
        self._planes = np.vstack([self._planes, planes])[-kept:]
        self._points = np.vstack([self._points, columns.pop("points")])[-kept:]
        self._changed = np.vstack([self._changed, columns.pop("changed")])[-kept:]
        self._known.update(_keys(planes, WEIGHT_DIGITS).tolist())

    def of_activities(self, activities: Ints, least: int = 1) -> Floats:
        """The planes of these activities that were seen `least` times, commonest first."""
        planes = self._planes[self._changed[:, activities].any(axis=1)]
        _, first, count = np.unique(
            _keys(planes, _SAME_DIGITS), return_index=True, return_counts=True
        )
        order = np.lexsort((-first, -count))
        return planes[first[order][count[order] >= least]]

    def pieces(self, activities: Ints) -> Pieces:
        """Every sighting of a plane of these activities."""
        rows = self._changed[:, activities].any(axis=1)
        return Pieces(self._planes[rows], self._points[rows])

    def holds(self, planes: Floats) -> Bools:
        """Which of these planes are exact, at any scale and to the digits that are printed."""
        largest = np.take_along_axis(planes, np.abs(planes).argmax(axis=1)[:, None], axis=1)
        keys = _keys(planes / np.where(largest == 0, 1, largest), WEIGHT_DIGITS)
        return np.array([key in self._known for key in keys.tolist()])


def plane_columns(plan: Plan) -> Columns:
    """What a reader adds for `ExactPlanes`. A plane's point is the one nearest to the start."""
    planes, changed = switching_planes(plan, _controls_of(plan.network))
    start = plan.states[0]
    points = start - (planes @ start / (planes**2).sum(axis=1))[:, None] * planes
    return {"planes": planes, "points": points, "changed": changed}


def _keys(planes: Floats, digits: int) -> np.ndarray:
    """One value for each plane, from its weights' first significant digits."""
    size = np.floor(np.log10(np.where(planes == 0, 1, np.abs(planes)))) + 1
    scale = 10.0 ** (digits - size)
    rounded = (planes * scale).round() / scale + 0.0  # adding zero turns -0 into 0
    return rounded.view(f"V{rounded.shape[1] * rounded.itemsize}").ravel()


def switching_planes(plan: Plan, controls: Controls) -> tuple[Floats, Bools]:
    """The planes of the switches that are the first change of some server's effort.

    Returns their weights, scaled so that the largest is 1, and the activities that change.
    """
    network, start = plan.network, plan.states[0]
    changed = controls.change(plan.effort[:-1], plan.effort[1:]) != 0
    emptied = (plan.states[:-1] > 0) & (plan.states[1:] == 0)
    ends = np.flatnonzero(np.append(changed.any(axis=1), True) | emptied.any(axis=1))
    changed, emptied = changed[ends[:-1]], emptied[ends]

    when, activities = np.nonzero(changed)
    _, first_of_server = np.unique(network.server[activities], return_index=True)
    first = np.unique(when[first_of_server])
    switches = first[~emptied[first].any(axis=1)]
    if not len(switches):
        return np.zeros((0, len(start))), changed[:0]

    slope = controls.slope(plan.effort[ends])
    weights = _time_gradients(slope, network.holding_cost, emptied, switches) * (start > 0)
    time, size = plan.times[ends[switches] + 1], np.abs(weights) @ start
    good = (np.abs(weights @ start - time) <= _AGREEMENT * size) & (time < _NEAR * size)
    weights = weights[good]
    weights /= np.take_along_axis(weights, np.abs(weights).argmax(axis=1)[:, None], axis=1)
    return np.where(np.abs(weights) > _NOISE, weights, 0.0), changed[switches[good]]


def _time_gradients(slope: Floats, cost: Floats, emptied: Bools, wanted: Ints) -> Floats:
    """The rows w of the breakpoints `wanted`. The system is symmetric, so each costs one solve."""
    intervals, classes = slope.shape
    when, buffer = np.nonzero(emptied)
    jump = slope.copy()
    jump[:-1] -= slope[1:]
    equations = jump[:, buffer].T * (np.arange(intervals) < when[:, None])
    equations[np.arange(len(when)), when] = slope[when, buffer]
    scale = np.abs(equations).max(axis=1)
    scale[scale == 0] = 1.0
    curvature = -jump @ cost

    size = intervals + len(when)
    system = np.zeros((size, size))
    system[intervals:, :intervals] = equations / scale[:, None]
    system += system.T
    np.fill_diagonal(system[:intervals], curvature / (np.abs(curvature).max() or 1.0))
    shift = np.where(np.arange(size) < intervals, _SHIFT, -_SHIFT)
    factors, pivots, _ = dgetrf(system + np.diag(shift))

    target = (np.arange(size)[:, None] == wanted).astype(float)
    solution = np.zeros(target.shape)
    for _ in range(1 + _REFINEMENTS):
        solution += dgetrs(factors, pivots, target - system @ solution)[0]
    return -(solution[intervals:].T / scale) @ (buffer[:, None] == np.arange(classes))
