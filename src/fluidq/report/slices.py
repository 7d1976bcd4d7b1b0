"""Two-class slices of a policy's switching regions, as exact polygons."""

from collections.abc import Iterator
from itertools import compress, product
from typing import NamedTuple

import numpy as np

from fluidq.control.rules import describe_effort
from fluidq.policy import BasePolicy
from fluidq.support.arrays import Floats, Ints
from fluidq.trees import Tree

# The width, as a share of the axes, of the strips below 0 that stand for an empty class
STRIP = 0.06

# A piece with less than this share of the slice's area cannot be seen, and may be only rounding.
_SLIVER = 1e-9
# Efforts that agree to this many decimals of a machine are one decision.
_DECIMALS = 6


class Slice(NamedTuple):
    """The states that differ from `state` only in two classes, which run from 0 to `limits`.

    Attributes:
        servers: Those whose decisions tell the regions apart.
    """

    classes: tuple[int, int]
    limits: tuple[float, float]
    state: Floats
    servers: tuple[int, ...]

    def states_at(self, points: Floats) -> Floats:
        """The states at points of the unit square, or of the strips beside it."""
        states = np.tile(self.state, (len(points), 1))
        states[:, self.classes] = np.maximum(points, 0) * self.limits
        return states


class Region(NamedTuple):
    """Where one decision holds: convex polygons, in jobs, and their area on axes of length 1.

    Its `action` is None outside the learned region.
    """

    action: str | None
    polygons: list[Floats]
    area: float


def regions(policy: BasePolicy, view: Slice) -> list[Region]:
    """The slice's regions, from the largest down.

    Every tree cuts the slice along its planes. The decision is then constant inside each piece.
    A strip is left out if it is not in the learned region.
    """
    square, *strips = (
        np.array([(left, low), (right, low), (right, high), (left, high)])
        for (left, right), (low, high) in product([(0.0, 1.0), (-STRIP, 0.0)], repeat=2)
    )
    _, outside = policy.decider.decide(view.states_at(np.mean(strips, axis=1)))
    pieces = [square, *compress(strips, ~outside)]
    for tree in policy.decider.switching_trees():
        pieces = [part for piece in pieces for part in _cut(tree, 0, view, piece)]
    decision, actions = decisions(policy, view, np.array([piece.mean(axis=0) for piece in pieces]))
    found = []
    for number, action in enumerate(actions):
        polygons = list(compress(pieces, decision == number))
        in_jobs = [polygon * view.limits for polygon in polygons]
        found.append(Region(action, in_jobs, sum(map(_area, polygons))))
    return sorted(found, key=lambda region: -region.area)


def decisions(policy: BasePolicy, view: Slice, points: Floats) -> tuple[Ints, list[str | None]]:
    """The number of the decision at each point, and each decision as a `Region` has it."""
    network = policy.network
    effort, outside = policy.decider.decide(view.states_at(points))
    members = np.flatnonzero(np.isin(network.server, view.servers))
    rows = np.where(outside[:, None], -1, effort[:, members].round(_DECIMALS))
    _, first, number = np.unique(rows, axis=0, return_index=True, return_inverse=True)
    shown = np.where(rows > 0, effort[:, members], 0)
    words = [None if outside[k] else describe_effort(network, members, shown[k]) for k in first]
    return number.ravel(), words


def grid(size: int) -> Floats:
    """The centres of the squares that tile the unit square."""
    return (np.array(list(product(range(size), repeat=2))) + 0.5) / size


def _cut(tree: Tree, node: int, view: Slice, polygon: Floats) -> Iterator[Floats]:
    """The parts of a convex polygon that reach each leaf below a node."""
    if tree.left[node] < 0:
        yield polygon
        return
    height = view.states_at(polygon) @ tree.weights[node] - tree.offset[node]
    if height.max() <= 0:
        yield from _cut(tree, tree.left[node], view, polygon)
    elif height.min() >= 0:
        yield from _cut(tree, tree.right[node], view, polygon)
    else:
        for child, sign in (tree.left[node], 1), (tree.right[node], -1):
            part = _below(polygon, sign * height)
            if _area(part) > _SLIVER:
                yield from _cut(tree, child, view, part)


def _below(polygon: Floats, height: Floats) -> Floats:
    """The part where a linear function, given at the corners, is not positive."""
    corners = []
    for k in range(len(polygon)):
        before, now = height[k - 1], height[k]
        if min(before, now) < 0 < max(before, now):
            corners.append(polygon[k - 1] + before / (before - now) * (polygon[k] - polygon[k - 1]))
        if now <= 0:
            corners.append(polygon[k])
    return np.array(corners)


def _area(polygon: Floats) -> float:
    """The shoelace formula, about the first corner."""
    x, y = (polygon - polygon[0]).T
    return float(abs(x[:-1] @ y[1:] - y[:-1] @ x[1:]) / 2)
