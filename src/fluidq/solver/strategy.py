"""How a plan is found: the SCLP-simplex, retried with new perturbations until it is certified.

Where that is slow or fails, it takes turns with a time-discretised LP, the grid. See `search.py`.
"""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from weakref import WeakKeyDictionary

import numpy as np

from fluidq.network import Network
from fluidq.network.routing import solve_traffic
from fluidq.solver.batch import exact_plans
from fluidq.solver.certificate import CandidatePlan, Task, dynamics_of
from fluidq.solver.nonidling import without_idling
from fluidq.solver.plan import Plan
from fluidq.solver.problem import FluidProblem, formulate
from fluidq.solver.repair import feasible_plan, repaired
from fluidq.solver.sclp.bases import Bases
from fluidq.solver.sclp.program import Attempt, Program, perturbed
from fluidq.solver.sclp.run import SimplexRun
from fluidq.solver.sclp.workspace import Workspace, new_workspace
from fluidq.solver.search import Goal, PlanSearch
from fluidq.support.arrays import Floats
from fluidq.support.deadline import Deadline
from fluidq.support.interpreter import interpreting

# The values below are judgements, and benchmarks/solver_reliability.py tests them as a whole.
MAX_ATTEMPTS = 16
# The first attempt's perturbation is 10 to this power. Later ones stay between the other two.
FIRST_POWER = -7.0
LOWEST_POWER = -13.0
HIGHEST_POWER = -5.0
# A run that ends with an inexact plan was perturbed too much, so the power changes by this.
POWER_STEP_IF_INEXACT = -1.5
# A run that gets stuck was perturbed too little to decide its ties, so the power changes by this.
POWER_STEP_IF_STUCK = 0.5
# Where serving a class neither gains nor loses, the attempts with these numbers serve it, as a user
# expects. The others idle, which is more reliable, and far quicker on a large network with ties.
# Attempts 8 and 9 serve only so that the retries are not all alike.
NON_IDLING_ATTEMPTS = (0, 8, 9)
# Only networks of up to this many activities try those, and reuse their workspaces.
SMALL = 200
# A robust server's rows couple all its activities, so a robust network tries them up to this many.
SMALL_AND_ROBUST = 40
# Jobs with no holding cost may stay so long that a small shift in that cost changes the plan. Where
# there are any, these attempts follow. They shift costs far less than right-hand sides.
FOR_ZERO_COSTS = [
    Attempt(seed, eps, idling=True, precise=True, cost_share=1e-4)
    for seed, eps in enumerate([1e-6, 1e-7, 1e-6, 1e-7])
]
# Shifts of the costate that lower each yᵢ − Σ pᵢⱼ yⱼ, as shares of the highest holding cost. They
# are just above its rounding error.
MARGINS = (1e-15, 1e-13)
# Lengths that add up to more than this, in their run's own units, are only rounding error.
DIVERGED = 1e30
# The states of a batch that one run has not solved in this time are left to the full strategy.
BATCH_SECONDS = 5.0
# Until the kernels are compiled, a process may solve in plain Python for this many seconds in all.
# That is less than the simplex method's head start, so the plans are the same.
INTERPRETED_SECONDS = 4.0
# A network of more activities would seldom end in that time.
INTERPRETED_ACTIVITIES = 30


class Planner:
    """Plans for one network, from any thread. It holds what all its solves share."""

    def __init__(self, network: Network, robust: bool) -> None:
        self.robust = robust
        self.dynamics = dynamics_of(network, robust)
        self.problem = formulate(network, robust)
        self._is_large = self.problem.activities > (SMALL_AND_ROBUST if robust else SMALL)
        self._programs: dict[Attempt, Program] = {}
        self._spare_workspaces: list[Workspace] = []

    def plan(
        self, task: Task, deadline: Deadline, goal: Goal | None, start: Bases | None = None
    ) -> Plan:
        """The best plan. Without a goal only the simplex method runs, as for a training label."""
        scheduled = len(task.dynamics.phases.start) > 1
        if task.horizon is None and not scheduled and not np.count_nonzero(task.state):
            return _stay_empty(task)
        search = PlanSearch(task, self.problem, deadline, goal)
        if scheduled:  # only the grid handles rates that change
            return search.result()
        for attempt, run in self._runs(task, start):
            run.follow_path(deadline, search.pause)
            if search.reached:
                break
            for plan in filter(None, _plans_from(run)):
                if plan.exact:
                    if goal and self._may_idle(attempt):  # a training label may idle
                        plan = without_idling(task, plan)
                    # For warm starts. A plan is frozen, but nobody else holds this one yet.
                    object.__setattr__(plan, "bases", run.bases(attempt) if run.ended else None)
                    return plan
                search.offer(plan)
            if run.must_stop(deadline) or search.pause():
                break
        return search.result()

    def first_plans(self, task: Task) -> list[Plan | None]:
        """The exact plans of the first attempt on each of the task's states, until one is stuck."""
        attempt = self._attempt(0, FIRST_POWER)
        if self._is_large or len(task.dynamics.phases.start) > 1:
            return []
        with self._run(task, attempt) as run:
            run.follow_path(Deadline(BATCH_SECONDS))
            return exact_plans(run, attempt)

    def _runs(self, task: Task, start: Bases | None) -> Iterator[tuple[Attempt, SimplexRun]]:
        """A run from the warm start, if there is one, and then one for each attempt."""
        if start and start.state.any() and task.state.any():
            with self._run(task, start.attempt) as run:
                run.start_from(start)
                yield start.attempt, run
        power = FIRST_POWER
        for number in range(MAX_ATTEMPTS):
            attempt = self._attempt(number, power)
            with self._run(task, attempt) as run:
                yield attempt, run
            if run.ended:
                power += POWER_STEP_IF_INEXACT
            elif number > 0:  # if the first attempt sticks, precise mode alone may mend that
                power += POWER_STEP_IF_STUCK
            if not LOWEST_POWER <= power <= HIGHEST_POWER:
                power = FIRST_POWER + POWER_STEP_IF_INEXACT
        if not self.problem.holding_cost.all():
            for attempt in FOR_ZERO_COSTS:
                with self._run(task, attempt) as run:
                    yield attempt, run

    @contextmanager
    def _run(self, task: Task, attempt: Attempt) -> Iterator[SimplexRun]:
        """A run, in a workspace that no other thread is using."""
        program = self._program(attempt)
        try:
            work = self._spare_workspaces.pop()
        except IndexError:
            work = new_workspace(program)
        run = SimplexRun(self.problem, program, work, task)
        try:
            yield run
        finally:
            if self.problem.activities <= SMALL:
                self._spare_workspaces.append(run.work)

    def _may_idle(self, attempt: Attempt) -> bool:
        return attempt != self._attempt(0, FIRST_POWER) or self._is_large

    def _attempt(self, number: int, power: float) -> Attempt:
        size, idling = self.problem.activities, number not in NON_IDLING_ATTEMPTS or self._is_large
        # Precise mode (see `Attempt`) makes no swaps, which are most of a large network's steps. So
        # a small network uses it from its second attempt, and a large one from its fourth.
        return Attempt(number, 10**power, idling, precise=number > (0 if size <= SMALL else 2))

    def _program(self, attempt: Attempt) -> Program:
        if attempt not in self._programs:
            self._programs[attempt] = perturbed(self.problem, attempt)
        return self._programs[attempt]


def _plans_from(run: SimplexRun) -> Iterator[Plan | None]:
    """The plans that a run offers, the likeliest first."""
    diverged = DIVERGED * run.time_scales[0]
    if run.ended and (candidate := run.candidate()).lengths.sum() < diverged:
        yield run.task.certified(candidate)
        yield repaired(run.task, candidate)
        for share in MARGINS:
            yield run.task.certified(_with_margin(run.problem, candidate, share))
    candidate = run.candidate(perturbed=True)
    if candidate.lengths.sum() < diverged:
        yield repaired(run.task, candidate)


def _with_margin(problem: FluidProblem, candidate: CandidatePlan, share: float) -> CandidatePlan:
    """Lower each yᵢ − Σ pᵢⱼ yⱼ a little, since a very fast class magnifies its rounding."""
    services_left = solve_traffic(problem.upstream, np.ones(problem.classes))
    return candidate._replace(fall=candidate.fall - share * problem.cost_unit * services_left)


_PLANNERS: WeakKeyDictionary[Network, dict[bool, Planner]] = WeakKeyDictionary()


def planner_for(network: Network, robust: bool) -> Planner:
    """The network's planner, kept for as long as the network is."""
    planners = _PLANNERS.setdefault(network, {})
    if robust not in planners:
        planners[robust] = Planner(network, robust)
    return planners[robust]


class Interpreter:
    """Solves small problems in plain Python, which spares a newcomer the wait for the compiler."""

    def __init__(self) -> None:
        self._seconds_left = INTERPRETED_SECONDS

    def plan(self, task: Task) -> Plan | None:
        """The exact plan, or None if the kernels are compiled or it is time that they were."""
        network = task.network
        if self._seconds_left <= 0 or len(network.server) > INTERPRETED_ACTIVITIES:
            return None
        started, seconds, self._seconds_left = time.monotonic(), self._seconds_left, 0
        with interpreting() as uncompiled:
            planner, queue = _one_queue(np.ones(1))
            planner.plan(queue, Deadline(), None)
            if not uncompiled:
                return None
            try:
                plan = Planner(network, task.robust).plan(task, Deadline(seconds), Goal())
            except ArithmeticError:  # where machine code goes on with an infinity
                return None
        if not plan.exact:
            return None
        self._seconds_left = seconds - (time.monotonic() - started)
        return plan


@cache
def load_kernels(with_repair: bool) -> None:
    """Compile now, in the caller's thread, where Ctrl-C reaches and no time limit is running."""
    planner, task = _one_queue(np.ones(1))
    planner.plan(task, Deadline(), None)
    if with_repair:
        idle = CandidatePlan(np.ones(1), np.zeros((1, 1)), np.zeros((1, 1)))
        without_idling(task, repaired(task, idle) or feasible_plan(task))


@cache
def load_batch_kernels() -> None:
    planner, task = _one_queue(np.ones((2, 1)))
    planner.first_plans(task)


def _one_queue(state: Floats) -> tuple[Planner, Task]:
    queue = Network.from_dict({"classes": [{"name": "1", "server": "1", "service_time": 1}]})
    planner = Planner(queue, robust=False)
    return planner, Task(queue, False, planner.dynamics, state, None)


def _stay_empty(task: Task) -> Plan:
    effort = task.network.steady_effort(task.robust)[None]
    plan = task.certified(CandidatePlan(np.zeros(1), effort, np.zeros((1, len(task.state)))))
    assert plan is not None
    return plan
