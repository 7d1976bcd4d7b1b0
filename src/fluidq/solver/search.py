"""The best plan so far, and the turns that the simplex method and the grid take to improve it.

The simplex method is exact, but has little to show until it ends. The grid comes close early.
"""

import math
import time
from collections.abc import Iterator
from operator import attrgetter
from typing import NamedTuple

from fluidq.solver.certificate import Task
from fluidq.solver.nonidling import without_idling
from fluidq.solver.plan import EXACT_GAP, Plan
from fluidq.solver.problem import FluidProblem
from fluidq.solver.repair import Dual, Primal, feasible_plan, paired
from fluidq.support.arguments import Progress
from fluidq.support.deadline import Deadline

# The values below are judgements.
# The simplex method starts alone for this many seconds, which is enough for most networks.
HEAD_START = 5.0
# It gets fewer if the user has given a gap or a time limit,
HURRIED_START = 1.0
# and never more than this share of that limit.
HEAD_START_SHARE = 0.25
# With a gap or a time limit, the grid gets this many seconds for each of the simplex method's,
LEADING = 6.0
# and otherwise, or once the gap is reached, this many.
TRAILING = 0.25
# The simplex method is likelier than the grid to reach a gap below this.
FINE_GAP = 1e-6
# If the user asks for less than that, the grid leads only down to this gap.
USEFUL_GAP = 1e-3
# Below FINE_GAP, the grid tries for an exact plan until it has had this many seconds.
PATIENCE = 30.0


class Goal(NamedTuple):
    """What the user asked for. `hurried` is whether that includes a gap or a time limit."""

    gap: float = EXACT_GAP
    hurried: bool = False
    progress: Progress | None = None


class PlanSearch:
    """One task's search. Without a goal, only an exact plan is of use, and the grid is left out."""

    def __init__(
        self, task: Task, problem: FluidProblem, deadline: Deadline, goal: Goal | None
    ) -> None:
        self.task, self.problem, self.deadline, self.goal = task, problem, deadline, goal or Goal()
        self.best: Plan | None = None
        self._cheapest: Plan | None = None
        self._tightest: Plan | None = None
        self._grid: Iterator[Plan | None] | None = None
        self._for_label = self._grid_ended = goal is None
        self._started, self._grid_time, self._last_turn = time.monotonic(), 0.0, 0.0

    @property
    def reached(self) -> bool:
        return self.best is not None and self.best.gap <= self.goal.gap

    def offer(self, plan: Plan) -> None:
        """Keep the least cost and the highest bound, which may come from different plans."""
        cheapest = min(plan, self._cheapest or plan, key=attrgetter("cost"))
        tightest = max(plan, self._tightest or plan, key=attrgetter("bound"))
        plans = [self.best, plan]
        if cheapest is not tightest and plan in (cheapest, tightest) and not plan.exact:
            primal = Primal(cheapest.times, cheapest.effort)
            plans.append(paired(self.task, primal, Dual(tightest.times, tightest.costate)))
        self._cheapest, self._tightest = cheapest, tightest
        self.best = min(filter(None, plans), key=attrgetter("gap", "cost"))
        if self.goal.progress and not self.reached:
            bounded = f"a gap of {self.best.gap:.1e}" if self.best.bound else "no bound yet"
            self.goal.progress(f"Solving: a cost of {self.best.cost:.8g}, with {bounded}", 0, None)

    def pause(self) -> bool:
        """Give the grid any time that it is due. Return whether the goal is reached."""
        alone = time.monotonic() - self._started - self._grid_time
        head_start = HURRIED_START if self.goal.hurried else HEAD_START
        if alone >= min(head_start, HEAD_START_SHARE * (alone + self.deadline.remaining)):
            # An LP that cannot end in time would only take that time from the simplex method.
            while self._last_turn < self.deadline.remaining and self._is_due(alone):
                self._grid_turn()
        return self.reached

    def result(self) -> Plan:
        """The best plan, once the simplex method has done what it can."""
        while self._is_due(math.inf) and not self.deadline.expired:
            self._grid_turn()
        best = self.best or feasible_plan(self.task)
        return best if self._for_label else without_idling(self.task, best)

    def _is_due(self, simplex_time: float) -> bool:
        gap = self.best.gap if self.best else 1.0
        if self.reached or self._grid_ended or (gap <= FINE_GAP and self._grid_time > PATIENCE):
            return False
        wanted = self.goal.gap if self.goal.gap >= FINE_GAP else USEFUL_GAP
        pace = LEADING if self.goal.hurried and gap > wanted else TRAILING
        return self._grid_time < pace * simplex_time

    def _grid_turn(self) -> None:
        """Solve one LP."""
        started = time.monotonic()
        try:
            if plan := next(self._grid or self._new_grid()):
                self.offer(plan)
        except StopIteration:
            self._grid_ended = True
        self._last_turn = time.monotonic() - started
        self._grid_time += self._last_turn

    def _new_grid(self) -> Iterator[Plan | None]:
        from fluidq.solver.grid import Grid  # slow to import, and small solves do without

        first = self.best or feasible_plan(self.task)
        self.offer(first)
        grid = None if self.reached else Grid(self.task, self.problem, first, self.deadline)
        self._grid = grid.plans() if grid else iter(())
        return self._grid
