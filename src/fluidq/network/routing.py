"""Where jobs go after service, and the traffic that follows from it."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fluidq.support.arrays import Floats, Ints

# Shares written with nine digits, such as thirds, may miss 1 by this much and still mean it.
SHARE_ROUNDING = 1e-9
# Up to here a dense solve is quicker than importing SciPy.
_DENSE_CLASSES = 600
# Routes with few branches factor sparsely. With more, the factors can fill in and take minutes.
_FEW_BRANCHES = 2000
# Enough to follow jobs that stay for a few hundred steps on average
_MOST_SWEEPS = 10_000


class Routing(NamedTuple):
    """Class i sends `share[start[i]:start[i + 1]]` of its outflow to those entries of `target`."""

    start: Ints
    target: Ints
    share: Floats

    @classmethod
    def from_rows(cls, rows: Sequence[Mapping[int, float]]) -> "Routing":
        """Build from each class's shares by target. Shares of zero are left out."""
        rows = [{target: share for target, share in row.items() if share != 0} for row in rows]
        return cls(
            np.cumsum([0, *map(len, rows)], dtype=np.int64),
            np.array([target for row in rows for target in row], dtype=np.int64),
            np.array([share for row in rows for share in row.values()], dtype=np.float64),
        )

    def rows(self, classes: Ints) -> "Routing":
        """The rows of these classes, which may repeat."""
        sizes = np.diff(self.start)[classes]
        start = np.r_[0, sizes.cumsum()]
        entries = np.repeat(self.start[classes] - start[:-1], sizes) + np.arange(start[-1])
        return Routing(start, self.target[entries], self.share[entries])

    @property
    def source(self) -> Ints:
        """The class that each entry of `target` and `share` belongs to."""
        return np.repeat(np.arange(len(self.start) - 1), np.diff(self.start))

    @property
    def staying(self) -> Floats:
        """The share of each class's outflow that stays in the network."""
        return np.bincount(self.source, self.share, len(self.start) - 1).astype(np.float64)


def trapped_classes(routing: Routing) -> list[int]:
    """The classes from which no job ever leaves the network."""
    leaves = routing.staying < 1 - SHARE_ROUNDING
    feeders: list[list[int]] = [[] for _ in leaves]
    for source, target in zip(routing.source.tolist(), routing.target.tolist(), strict=True):
        feeders[target].append(source)
    frontier = np.flatnonzero(leaves).tolist()
    while frontier:
        for feeder in feeders[frontier.pop()]:
            if not leaves[feeder]:
                leaves[feeder] = True
                frontier.append(feeder)
    return np.flatnonzero(~leaves).tolist()


def unreached_classes(routing: Routing, fed: Floats) -> list[int]:
    """The classes that no job comes to from those where `fed` is above zero."""
    reached = fed > 0
    frontier = np.flatnonzero(reached).tolist()
    while frontier:
        i = frontier.pop()
        for target in routing.target[routing.start[i] : routing.start[i + 1]].tolist():
            if not reached[target]:
                reached[target] = True
                frontier.append(target)
    return np.flatnonzero(~reached).tolist()


def main_routes(routing: Routing, arrival_rate: Floats) -> list[list[int]]:
    """Paths that hold each class once. Each follows the largest share to a class not yet met."""
    n = len(arrival_rate)
    has_feeder = np.bincount(routing.target, minlength=n) > 0
    start, target, share = (part.tolist() for part in routing)
    routes, met = [], set()
    for first in np.lexsort((arrival_rate == 0, has_feeder)).tolist():
        if first in met:
            continue
        route, i = [], first
        while True:
            route.append(i)
            met.add(i)
            onward = [k for k in range(start[i], start[i + 1]) if target[k] not in met]
            if not onward:
                break
            i = target[max(onward, key=share.__getitem__)]
        routes.append(route)
    return routes


def solve_traffic(routing: Routing, inflow: Floats) -> Floats:
    """Solve a = inflow + P'a, where P holds the routing shares."""
    return _geometric_sum(routing.target, routing.source, routing, inflow)


def sum_ahead(routing: Routing, amount: Floats) -> Floats:
    """Solve a = amount + Pa: the mean total over a job's present class and all its later ones."""
    return _geometric_sum(routing.source, routing.target, routing, amount)


def _geometric_sum(rows: Ints, columns: Ints, routing: Routing, first: Floats) -> Floats:
    """The sum of `first`, M first, M² first and so on, where M has the shares at these places."""
    n = len(first)
    if n <= _DENSE_CLASSES:
        balance = np.eye(n)
        balance[rows, columns] -= routing.share
        return np.linalg.solve(balance, first).clip(min=0)

    from scipy.sparse import csc_array, eye_array
    from scipy.sparse.linalg import splu

    onward = csc_array((routing.share, (rows, columns)), shape=(n, n))
    if np.count_nonzero(np.diff(routing.start) > 1) > _FEW_BRANCHES:
        total, moving = first.astype(np.float64), first
        for _ in range(_MOST_SWEEPS):
            moving = onward @ moving
            total += moving
            if (moving <= np.finfo(np.float64).eps * total).all():
                return total
    return splu(eye_array(n, format="csc") - onward).solve(first).clip(min=0)
