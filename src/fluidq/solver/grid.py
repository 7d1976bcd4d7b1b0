"""Ever better plans from a time grid, which is refined where the plan and its costate disagree.

A round solves for the best effort and the best costate on the grid, and moves the breakpoints if
the grid is small. It then drops those that gain nothing, and adds new ones.
"""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from fluidq.solver.certificate import Task
from fluidq.solver.discrete import Discretisation, Point
from fluidq.solver.plan import Plan
from fluidq.solver.problem import FluidProblem
from fluidq.solver.repair import Dual, Primal, feasible, paired
from fluidq.support.arrays import Bools, Floats, Ints
from fluidq.support.deadline import Deadline

# The first grid has N intervals, with breakpoints at T (k / N)^GRADING, since most happens early.
# Both were chosen on the HVLM fab.
FIRST_INTERVALS = 4
GRADING = 2.0
# A plan with a smaller gap has nearly the optimal breakpoints, so the first grid takes them.
NEAR_MISS = 1e-4
# An LP of this many columns takes about 2 GB.
MAX_COLUMNS = 2_000_000
# The interior-point method's relative tolerance
TOLERANCE = 1e-10
# Below this share of the largest, its values are noise.
NOISE = 1e-9
# It cannot resolve an interval that is shorter than this share of the time at which it lies.
SHORTEST = 1e-8
# The share of the grid's length, or of the cost, that is rounding at a vertex
ROUNDED = 1e-13
# The rest were chosen on seeds 0 to 249 of the random schedules.
# A round splits the worst intervals, which together make this share of the gap.
REFINED_SHARE = 0.95
# It merges intervals where that adds no more than this share to the gap.
MERGED_SHARE = 0.03
# A round is slow if it keeps this share of the gap.
PROGRESS = 0.7
# Where an interval is split, by the number of slow rounds in a row: ever nearer to both its ends.
# Near enough, that must gain, as in Pullan's proof of convergence.
SPLITS = (0.5, 0.5, 0.25, 0.1, 0.02, 0.003, 0.3)
# Beside a short interval, breakpoints are added at its length times the powers of this ratio.
OFFSET_RATIO = 8.0
MOST_OFFSETS = 6
# A split at an estimated breakpoint keeps this share of the interval from its ends.
EDGE = 0.05
# Below this gap, Frank-Wolfe steps move the breakpoints.
RETIMED_GAP = 1e-3
RETIMING_STEPS = 20
# Those steps end at a slow one. After a slow round, only one that keeps this share is slow.
SLOW_STEP = 0.999
# They are quick enough with up to this many columns in all,
RETIMED_COLUMNS = 25_000
# and this many for each interval.
RETIMED_WIDTH = 500


class Grid:
    """The rounds for one task. A grid is its times, in which each change of phase stands twice."""

    def __init__(self, task: Task, problem: FluidProblem, first: Plan, deadline: Deadline) -> None:
        self.task, self.problem, self._first, self._deadline = task, problem, first, deadline
        self._phases, self._columns = task.dynamics.phases, problem.classes + problem.controls
        self._rescale(first)

    def plans(self) -> Iterator[Plan | None]:
        """What each LP gives, if anything. It ends when refining no longer helps."""
        times, least, slow_rounds = self._first_grid(), np.inf, 0
        while True:
            lps, phase = self._lps, self._phases.at(times[:-1])
            h = np.diff(times) / self._time
            if (primal := lps.primal(h, phase, TOLERANCE)) is None:
                return
            latest = self._primal_plan(times, *primal)
            yield latest
            if (dual := lps.dual(h, phase, TOLERANCE)) is None:
                return
            point = lps.point(h, phase, *primal, *dual)
            end = times[-1]
            yield self._cleanest_plan(point, phase, end)

            cost = max(lps.held(point), RETIMED_GAP * h.sum())  # the optimum may be zero
            if self._is_small(len(h)) and lps.gaps(point).sum() <= RETIMED_GAP * cost:
                point, phase = self._merged(point, phase, slow_rounds)
                for vertex, better in islice(lps.retimed(point, phase), RETIMING_STEPS):
                    yield self._tidy_plan(vertex, phase, end)
                    before, point = lps.gaps(point).sum(), better
                    if lps.gaps(point).sum() > (SLOW_STEP if slow_rounds else PROGRESS) * before:
                        break

            gap = lps.gaps(point).sum() * self._jobs * self._time
            slow_rounds = slow_rounds + 1 if gap > PROGRESS * least else 0
            least = min(least, gap)
            if slow_rounds == len(SPLITS):
                return
            times = self._refined(point, phase, end, slow_rounds)
            if self.task.horizon is None and lps.cost @ point.x[-1] > SHORTEST:
                times, least = self._longer(times), np.inf
            if len(times) * self._columns > MAX_COLUMNS:
                return
            self._rescale(latest or self._first)

    def _rescale(self, plan: Plan) -> None:
        """Count jobs in a plan's fullest buffer, since the LPs' tolerances are partly absolute."""
        problem, network, phases = self.problem, self.task.network, self._phases
        self._jobs = float(max(plan.states.max(), RETIMED_GAP * self._first.states.max()))
        self._time = self._jobs * problem.time_unit
        supply = np.tile(problem.supply, (len(phases.start), 1))
        if len(supply) > 1:  # the problem has each server's fullest shift
            server = np.zeros(supply.shape[1], np.int64)
            is_flow = problem.control < problem.activities
            server[problem.row[is_flow]] = network.server[problem.control[is_flow]]
            supply *= (phases.machines / phases.machines.max(axis=0).clip(min=1))[:, server]
            supply[:, : problem.classes] = phases.arrival_rate * problem.time_unit
        self._lps = Discretisation(problem, self.task.state / self._jobs, supply, self._deadline)

    def _first_grid(self) -> Floats:
        first = self._first
        busy = min(first.emptying_times.max(), first.times[-1])
        times = np.r_[busy * np.linspace(0, 1, FIRST_INTERVALS + 1) ** GRADING, first.times[-1]]
        if first.gap < NEAR_MISS and len(first.times) * self._columns <= 4 * RETIMED_COLUMNS:
            times = np.r_[times, first.times]
        times = self._grid(times)
        return self._longer(times) if self.task.horizon is None else times

    def _refined(self, point: Point, phase: Ints, end: float, slow_rounds: int) -> Floats:
        """The next grid, with new breakpoints in and beside the intervals with the most gap.

        A coarse interval can also cause a gap far away, so after a slow round all are split.
        """
        point, phase = self._merged(point, phase, min(slow_rounds, 1))
        times, places = np.unique(self._times(point.h, phase, end), return_inverse=True)
        h = np.diff(times)
        gaps = np.bincount(places[:-1].clip(max=len(h) - 1), self._lps.gaps(point), len(h))
        order, worst = np.argsort(-gaps, kind="stable"), np.zeros(len(h), bool)
        worst[order] = gaps[order].cumsum() - gaps[order] < REFINED_SHARE * gaps.sum()
        if not (slow_rounds or self._is_small(len(phase))):  # each new breakpoint is expensive
            switches = self._lps.switches(point)[np.diff(places) > 0].clip(EDGE, 1 - EDGE)
            return self._grid(np.r_[times, (times[:-1] + switches * h)[worst]])
        worst |= slow_rounds > 0
        shares = np.unique([SPLITS[slow_rounds], 1 - SPLITS[slow_rounds]])
        inside = (times[:-1, None] + shares * h[:, None])[worst].ravel()
        # A missing breakpoint may lie very near the end of a long interval, by a short one.
        offsets = h[:, None] * OFFSET_RATIO ** np.arange(MOST_OFFSETS if slow_rounds else 1)
        inner = times[1:-1, None]
        after = (inner + offsets[:-1])[worst[:-1, None] & (offsets[:-1] < h[1:, None] / 3)]
        before = (inner - offsets[1:])[worst[1:, None] & (offsets[1:] < h[:-1, None] / 3)]
        return self._grid(np.r_[times, inside, after, before])

    def _merged(self, point: Point, phase: Ints, slow_rounds: int) -> tuple[Point, Ints]:
        """The point without the breakpoints that gain little. Slow rounds keep smaller gains."""
        share = MERGED_SHARE / 10 ** min(slow_rounds, 3)
        gap, noise = self._lps.gaps(point).sum(), TOLERANCE * self._lps.held(point)
        firsts = self._lps.needed(point, phase, max(share * gap, noise) / len(phase))
        return point.merged(firsts), phase[firsts]

    def _is_small(self, intervals: int) -> bool:
        """Whether LPs that move the breakpoints are quick."""
        return self._columns <= RETIMED_WIDTH and intervals * self._columns <= RETIMED_COLUMNS

    def _longer(self, times: Floats) -> Floats:
        """The best plan may take longer to drain than the quickest."""
        span = times[-1] - self._phases.start[-1]
        return np.r_[times, times[-1] + (span or times[-1]) / 2]

    def _grid(self, times: Floats) -> Floats:
        """These times, less those too close to another, and with both sides of each change."""
        fixed = np.union1d(self._phases.start, times.max())
        times = np.setdiff1d(times, fixed)
        after = fixed[np.searchsorted(fixed, times)]
        merged = np.union1d(times, fixed)
        before = merged[np.searchsorted(merged, times) - 1]
        apart = np.minimum(times - before, after - times) > SHORTEST * times
        return np.sort(np.r_[times[apart], fixed, self._phases.start[1:]])

    def _times(self, h: Floats, phase: Ints, end: float) -> Floats:
        """The grid of these lengths. Rounding moves no change of phase."""
        edges = np.r_[self._phases.start, end]
        total = np.r_[0, np.where(h > ROUNDED * h.sum(), h, 0).cumsum()]
        first, last = (total[np.searchsorted(phase, phase, side)] for side in ("left", "right"))
        share = (total[1:] - first) / np.where(last > first, last - first, 1)
        start, stop = edges[phase], edges[phase + 1]
        return np.r_[0, np.where(total[1:] < last, start + share * (stop - start), stop)]

    def _primal_plan(self, times: Floats, u: Floats, x: Floats) -> Plan | None:
        """A plan with no bound, which is exact only if it costs exactly nothing.

        So it serves a little too much where a buffer is to be empty, and trimming empties it.
        """
        class_of = self.problem.activity_class
        surplus = np.where(x <= NOISE, NOISE, 0.0)[:, class_of]
        return self._plan(times, u[:, : len(class_of)] * (1 + surplus), x, np.zeros_like(x))

    def _cleanest_plan(self, point: Point, phase: Ints, end: float) -> Plan | None:
        """The point's plan. If that is exact, a vertex is easier to read, as it has exact zeros."""
        plan = self._tidy_plan(point, phase, end)
        if not (plan and plan.exact and self._is_small(len(phase))):
            return plan
        vertex, _ = next(self._lps.retimed(point, phase), (None, None))
        cleaner = None if vertex is None else self._tidy_plan(vertex, phase, end)
        return cleaner if cleaner and cleaner.exact else plan

    def _tidy_plan(self, point: Point, phase: Ints, end: float) -> Plan | None:
        """The point's plan, without the breakpoints that gain nothing."""
        firsts = self._lps.needed(point, phase, ROUNDED * self._lps.held(point))
        point = point.merged(firsts)
        return self._plan(self._times(point.h, phase[firsts], end), point.u, point.x, point.y)

    def _plan(self, times: Floats, u: Floats, x: Floats, y: Floats) -> Plan | None:
        task, network, lengths = self.task, self.task.network, np.diff(times)
        timed, empty = lengths > 0, (x <= NOISE).all(axis=1)
        timed[self._settled(times, np.r_[not task.state.any(), empty]) :] = False
        served = self._jobs * u[timed, : self.problem.activities]
        effort = served * network.service_time / lengths[timed, None]
        primal = feasible(task, Primal(np.r_[0, times[1:][timed]], effort))

        costate = np.vstack([y, 0 * y[0]]) * self._time * self.problem.cost_unit
        count = self._settled(times, costate.max(axis=1) <= NOISE * costate.max())
        costate[count] = 0
        for i in reversed(range(count)):
            costate[i] = np.minimum(costate[i], costate[i + 1] + lengths[i] * network.holding_cost)
        kept = np.flatnonzero(np.r_[(lengths > 0)[:count], True] | _jumps(costate[: count + 1]))
        return None if primal is None else paired(task, primal, Dual(times[kept], costate[kept]))

    def _settled(self, times: Floats, zero: Bools) -> int:
        """Without a horizon, the breakpoint from which a path stays at zero and no rate changes."""
        if self.task.horizon is not None:
            return len(times) - 1
        last_change = np.searchsorted(times, self._phases.start[-1])
        return int(min(max(np.flatnonzero(~zero).max(initial=0) + 1, last_change), len(times) - 1))


def _jumps(costate: Floats) -> Bools:
    """Whether the costate rises by more than rounding after each breakpoint."""
    return np.r_[np.diff(costate, axis=0).max(axis=1) > ROUNDED * costate.max(), False]
