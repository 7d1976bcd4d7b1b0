"""The problem and its dual on a time grid, and the LPs that improve a solution of both.

Interval i has the length h and lies in one phase. The effort is constant on it, and the costate is
linear. With u the fluid served in the interval, x, y and π at its start, and x⁺ … at its end:

    primal    x⁺ = x + λ h − G u,    H u + s = b h,     u, s, x ≥ 0
    dual      y = y⁺ + c h − r,      q = H'π − G'y,     r, π, q ≥ 0

The interval's part of the duality gap is  r'(x + x⁺) / 2 + u'(q + q⁺) / 2 + s'(π + π⁺) / 2.

For given lengths, the best primal and the best dual solution are an LP each. The second is the dual
of the first on the grid of midpoints, as in Pullan's algorithm. All the constraints are linear in
the lengths too, and only the gap is not. So an LP that minimises the gap's linear part moves the
breakpoints, as a step of the Frank-Wolfe method. Once the grid shows the optimal sequence of bases,
that LP's vertex is the exact solution.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sparse

from fluidq.solver.highs import LinearProgram
from fluidq.solver.problem import FluidProblem
from fluidq.support.arrays import Floats, Ints
from fluidq.support.deadline import Deadline

# On a fixed grid, the interior-point method is over ten times quicker than the simplex method.
INTERIOR = {"solver": "ipm", "run_crossover": "off", "presolve": "off"}
# The tightest tolerances that HiGHS allows
VERTEX: dict[str, Any] = {
    "solver": "simplex",
    "primal_feasibility_tolerance": 1e-10,
    "dual_feasibility_tolerance": 1e-10,
}
# Those tolerances are absolute, so the gradient is scaled up to this size. A judgement.
STEEPEST = 1e3


class Point(NamedTuple):
    """A primal and a dual solution on one grid. Each part has a row for each interval."""

    h: Floats
    u: Floats
    s: Floats
    x: Floats  # at the interval's end
    y: Floats
    r: Floats
    pi: Floats
    q: Floats

    def towards(self, other: "Point", step: float) -> "Point":
        return Point._make(old + step * (new - old) for old, new in zip(self, other, strict=True))

    def merged(self, firsts: Ints) -> "Point":
        """The point with an interval for each run of intervals, given the first of each."""
        h, u, s, r = (np.add.reduceat(part, firsts) for part in (self.h, self.u, self.s, self.r))
        x = self.x[np.r_[firsts[1:], 0] - 1]
        return Point(h, u, s, x, self.y[firsts], r, self.pi[firsts], self.q[firsts])


class Discretisation:
    """The LPs for one state, in the problem's units. `supply` has [λ; b] for each phase."""

    def __init__(
        self, problem: FluidProblem, state: Floats, supply: Floats, deadline: Deadline
    ) -> None:
        self.state, self.supply, self.deadline = state, supply, deadline
        self.cost = problem.holding_cost
        self.matrix = sparse.csr_array((problem.value, (problem.row, problem.control)))

    def primal(self, h: Floats, phase: Ints, tolerance: float) -> tuple[Floats, Floats] | None:
        """The best u and x for these lengths."""
        timed = h > 0
        lengths, supply = h[timed], self.supply[phase[timed]]
        found = self._serve(lengths[:, None] * supply, (lengths + _later(lengths)) / 2, tolerance)
        if found is None:
            return None
        u = np.zeros((len(h), self.matrix.shape[1]))
        u[timed] = found[0]
        return u, np.vstack([self.state, found[1]])[timed.cumsum()]

    def dual(self, h: Floats, phase: Ints, tolerance: float) -> tuple[Floats, Floats] | None:
        """The best y and π for these lengths."""
        halves = h[:, None] * self.supply[phase] / 2
        found = self._serve(halves + _earlier(halves), h, tolerance)
        return None if found is None else found[2:]

    def point(self, h: Floats, phase: Ints, u: Floats, x: Floats, y: Floats, pi: Floats) -> Point:
        """The solution with its slacks."""
        s = (h[:, None] * self.supply[phase] - u @ self.matrix.T)[:, len(self.state) :]
        r, q = np.outer(h, self.cost) + _later(y) - y, np.c_[-y, pi] @ self.matrix
        return Point._make(part.clip(min=0) for part in (h, u, s, x, y, r, pi, q))

    def held(self, point: Point) -> float:
        """Roughly the point's holding cost, as a scale for its gap."""
        return float(point.h @ point.x @ self.cost)

    def gaps(self, point: Point) -> Floats:
        """Each interval's part of the duality gap."""
        slope = self._gradient(point)
        return np.c_[point.r * slope.r, point.u * slope.u, point.s * slope.s].sum(axis=1)

    def needed(self, point: Point, phase: Ints, tolerance: float) -> Ints:
        """The intervals that start a run. Merging a run changes the gap by at most a tolerance."""
        amounts, starts, ends = self._pairs(point)
        firsts, total, apart = [0], 0 * amounts[0], 0.0
        for i, gap in enumerate(self.gaps(point)):
            total, apart, first = total + amounts[i], apart + gap, firsts[-1]
            change = abs(total @ (starts[first] + ends[i]) / 2 - apart)
            if i and (phase[i] != phase[first] or change > tolerance):
                firsts.append(i)
                total, apart = amounts[i], gap
        return np.array(firsts)

    def switches(self, point: Point) -> Floats:
        """The share of each interval after which a breakpoint seems to hide.

        An amount that belongs only to the interval's early part makes a gap at its end. If it
        goes at the rate of the interval before, that gives the part's length. Likewise if late.
        """
        amounts, starts, ends = self._pairs(point)
        rates = amounts / np.where(point.h > 0, point.h, np.inf)[:, None]
        early, late = (
            np.divide(rates, near, out=np.full_like(rates, 0.5), where=rates < near)
            for near in (_earlier(rates), _later(rates))
        )
        weight = (amounts * (starts + ends)).sum(axis=1)
        total = (amounts * (ends * early + starts * (1 - late))).sum(axis=1)
        return np.divide(total, weight, out=np.full_like(total, 0.5), where=weight > 0)

    def retimed(self, point: Point, phase: Ints) -> Iterator[tuple[Point, Point]]:
        """Steps of the Frank-Wolfe method: each vertex, and the best point on the way there."""
        lp, options = self._free_lengths(point, phase), VERTEX
        ends = np.cumsum([part.size for part in point])
        while True:
            cost = np.concatenate([*(part.ravel() for part in self._gradient(point)), 0 * point.h])
            found = lp.solve(cost * STEEPEST / (cost.max() or 1), self.deadline, **options)
            if found is None:
                return
            parts = zip(np.split(found.values.clip(min=0), ends)[:-1], point, strict=True)
            vertex = Point._make(values.reshape(part.shape) for values, part in parts)
            here, half, there = (self.gaps(point.towards(vertex, t)).sum() for t in (0, 0.5, 1))
            curvature = 2 * (here + there - 2 * half)  # the gap is quadratic along the way
            if curvature > 0:
                step = 0.5 + (here - there) / (2 * curvature)
            else:
                step = 1.0 if there < here else 0.0
            point = point.towards(vertex, min(max(step, 0.0), 1.0))
            yield vertex, point
            options = {"simplex_strategy": 4}  # primal, as the last vertex is still feasible

    def _pairs(self, point: Point) -> tuple[Floats, Floats, Floats]:
        """Each interval's amounts, and their complementary values at its start and at its end."""
        starts = np.c_[self._starts(point), point.q, point.pi]
        ends = np.c_[point.x, _later(point.q), _later(point.pi)]
        return np.c_[point.r, point.u, point.s], starts, ends

    def _starts(self, point: Point) -> Floats:
        return np.vstack([self.state, point.x[:-1]])

    def _gradient(self, point: Point) -> Point:
        h, u, s, x, y, r, pi, q = point
        return Point(
            h=0 * h,
            u=(q + _later(q)) / 2,
            s=(pi + _later(pi)) / 2,
            x=(r + _later(r)) / 2,
            y=0 * y,
            r=(x + self._starts(point)) / 2,
            pi=(s + _earlier(s)) / 2,
            q=(u + _earlier(u)) / 2,
        )

    def _serve(
        self, supply: Floats, weights: Floats, tolerance: float
    ) -> tuple[Floats, Floats, Floats, Floats] | None:
        """Serve with each row of supply in turn, and pay for each state reached by its weight.

        Return u and x, and the multipliers y and π.
        """
        (count, rows), classes = supply.shape, len(self.state)
        served = sparse.kron(sparse.eye_array(count), self.matrix, format="csc")
        held = sparse.kron(_change(count), sparse.eye_array(rows, classes), format="csc")
        upper = supply.copy()
        upper[0, :classes] += self.state
        lower = np.where(np.arange(rows) < classes, upper, -np.inf)
        lp = LinearProgram(sparse.hstack([served, held], "csc"), (lower.ravel(), upper.ravel()))
        cost = np.r_[np.zeros(served.shape[1]), np.kron(weights, self.cost)]
        found = lp.solve(cost, self.deadline, ipm_optimality_tolerance=tolerance, **INTERIOR)
        if found is None:
            return None
        u, x = np.split(found.values.clip(min=0), [served.shape[1]])
        duals = found.row_duals.reshape(count, rows)
        return u.reshape(count, -1), x.reshape(count, -1), duals[:, :classes], -duals[:, classes:]

    def _free_lengths(self, point: Point, phase: Ints) -> LinearProgram:
        """All the constraints, on the parts of a point in order and then on the intervals' ends t.

        An end stays between its neighbours' old places, as a trust region. A phase's end is fixed.
        """
        count, classes = point.x.shape
        (rows, controls), eye = self.matrix.shape, sparse.eye_array

        def each(block: Any, steps: Any = None) -> sparse.coo_array:
            return sparse.kron(eye(count) if steps is None else steps, block, format="coo")

        supply = sparse.block_diag(list(self.supply[phase, :, None]))
        slack, held = eye(rows, rows - classes, k=-classes), eye(rows, classes)
        G, H, change = self.matrix[:classes], self.matrix[classes:], _change(count)
        same = eye(classes)
        blocks = [
            {"h": -supply, "u": each(self.matrix), "s": each(slack), "x": each(held, change)},
            {"h": each(-self.cost[:, None]), "y": each(same, change.T), "r": each(same)},
            {"y": each(G.T), "pi": each(-H.T), "q": each(eye(controls))},
            {"h": -eye(count), "t": change},
        ]
        A = sparse.block_array([[*map(row.get, (*Point._fields, "t"))] for row in blocks]).tocsc()
        A.eliminate_zeros()
        limit = np.r_[self.state, np.zeros(A.shape[0] - classes)]
        t, free = point.h.cumsum(), np.r_[np.diff(phase) == 0, False]
        lower, upper = np.zeros(A.shape[1]), np.full(A.shape[1], np.inf)
        lower[-count:], upper[-count:] = t - free * point.h, t + free * _later(point.h)
        return LinearProgram(A, (limit, limit), (lower, upper))


def _change(count: int) -> sparse.dia_array:
    return sparse.eye_array(count) - sparse.eye_array(count, k=-1)


def _earlier(rows: Floats) -> Floats:
    return np.concatenate([0 * rows[:1], rows[:-1]])


def _later(rows: Floats) -> Floats:
    return np.concatenate([rows[1:], 0 * rows[:1]])
