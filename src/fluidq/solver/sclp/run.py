"""One run of the simplex method, in slices so that Python can watch the clock, and its solution."""

import time
from collections.abc import Callable

import numpy as np

from fluidq.solver.certificate import CandidatePlan, Task
from fluidq.solver.problem import FluidProblem, scaled
from fluidq.solver.sclp import FINISHED, FULL, GOING
from fluidq.solver.sclp.bases import Bases, Units, read_solution
from fluidq.solver.sclp.legs import PREPARING
from fluidq.solver.sclp.program import Attempt, Program
from fluidq.solver.sclp.restart import nearest_point, restore
from fluidq.solver.sclp.simplex import advance
from fluidq.solver.sclp.workspace import CHANGE, SAVED, Workspace, grown
from fluidq.support.arrays import Records
from fluidq.support.deadline import Deadline
from fluidq.support.interpreter import uncompiled

# The values below are judgements.
# Seconds between checks of the clock and of Ctrl-C
SLICE = 0.05
# The first slice's iterations, times the variables. That is enough for most small solves.
FIRST_SLICE = 200_000
# A run that takes this many steps for each variable while θ stands still is cycling.
IDLE_STEPS = 20
# Seconds to reserve, for each number in a plan, to turn a paused run into one.
SECONDS_PER_NUMBER = 6e-8
# A warm start is given up after this many times the steps of the cold solve before it.
WARM_STEPS = 3
# It stretches the horizon by this share,
LEAST_STRETCH = 0.02
# plus this multiple of the share of the jobs that are new.
STRETCH = 2.0


class SimplexRun:
    """A run's workspace, and the units that lead back to the user's.

    The task's `state` may have several rows, which are then solved one after another.
    """

    def __init__(
        self, problem: FluidProblem, program: Program, work: Workspace, task: Task
    ) -> None:
        self.problem, self.program, self.work, self.task = problem, program, work, task
        self.ended, net = False, task.dynamics
        self.states, self.time_scales = scaled(problem, np.atleast_2d(task.state), task.horizon)
        self.horizons = (task.horizon or np.inf) / self.time_scales
        time = net.service_time / problem.time_unit
        self.units = Units(len(problem.supply), time, net.holding_cost, problem.cost_unit)
        self._start: Bases | None = None

    def start_from(self, start: Bases) -> None:
        """Restore a sequence of the same program, so that the path leads on from its state."""
        state, self._start = self.states[0], start
        saved = np.frombuffer(start.intervals, SAVED), np.frombuffer(start.changes, CHANGE)
        first, share, nearest = nearest_point(start.state, *saved, self.program.eps, state)
        if not nearest.any():  # the earlier plan's end, which holds nothing to start from
            self._start = None
            return
        # A solution scales with its state, so only the change in the mix needs a path.
        scale = state.sum() / nearest.sum()
        nearest *= scale
        while restore(self.program, self.work, nearest, *saved, first, share, scale) == FULL:
            self.work = grown(self.work)
        progress, sequence = self.work.progress[0], self.work.sequence
        horizon = sequence.intervals["length"][: sequence.tally[0]["intervals"]].sum()
        new = np.maximum(state - nearest, 0).sum() / state.sum()
        stretch = min(horizon * (LEAST_STRETCH + STRETCH * new), self.horizons[0] - horizon)
        progress["leg"], progress["horizon_speed"], progress["solved"] = PREPARING, stretch, 0

    def follow_path(self, deadline: Deadline, pause: Callable[[], bool] = lambda: False) -> None:
        """Follow the path until it has `ended`, or else is stuck or out of time.

        `pause` is called between slices. It may do other work, and returns whether to stop.
        """
        variables, anew = len(self.program.jitter), self._start is None
        iterations, reached, steps_then = FIRST_SLICE // variables + 1, (0, 0, -1.0), 0
        if uncompiled.get():  # plain Python is thousands of times slower
            iterations = 1
        most_steps = WARM_STEPS * self._start.steps + variables if self._start else np.inf
        while True:
            started = time.monotonic()
            status = self._advance(iterations, anew)
            if status != GOING:
                self.ended = status == FINISHED
                return
            elapsed = max(time.monotonic() - started, SLICE / 2)
            iterations, anew = int(iterations * SLICE / elapsed) + 1, False

            progress, theta = self.work.progress[0], self.work.paths[0]["theta"]
            steps, leg = progress["steps"], (progress["solved"], progress["legs"])
            if (*leg, theta) > reached:
                reached, steps_then = (*leg, theta * (1 + 1e-12)), steps
            if steps > min(steps_then + IDLE_STEPS * variables, most_steps):
                return
            if pause() or self.must_stop(deadline):
                return

    def must_stop(self, deadline: Deadline) -> bool:
        numbers = self.work.sequence.tally[0]["intervals"] * self.problem.activities
        return bool(deadline.remaining <= SECONDS_PER_NUMBER * numbers)

    def candidate(self, perturbed: bool = False) -> CandidatePlan:
        """The solution so far, with the exact lengths if the path has ended, unless `perturbed`."""
        if not self.ended:
            self._advance(0, False)
        until, scale = self.horizons[0] if self.ended else -1.0, self.time_scales[0]
        return CandidatePlan(*read_solution(*self._saved(), self.units, until, scale, perturbed))

    def bases(self, attempt: Attempt) -> Bases:
        """What a warm start needs of a run that has ended."""
        state = self.work.boundary[0, : self.problem.classes]["base"].copy()
        steps = self._start.steps if self._start else self.work.log.runs[1]["steps"]
        intervals, changes = self._saved()
        return Bases(attempt, state, intervals.tobytes(), changes.tobytes(), steps)

    def _advance(self, iterations: int, anew: bool) -> int:
        while True:
            status = advance(self.program, self.work, self.states, self.horizons, iterations, anew)
            if status != FULL:
                return status
            self.work, anew = grown(self.work), False

    def _saved(self) -> tuple[Records, Records]:
        runs, intervals, changes = self.work.log
        return intervals[: runs[1]["intervals"]], changes[: runs[1]["changes"]]
