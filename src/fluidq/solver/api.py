"""The solver's entry points: one state, or many on all cores."""

import math
from collections.abc import Iterator
from functools import partial
from itertools import chain, zip_longest

import numpy as np
from numpy.typing import ArrayLike

from fluidq.errors import InputError
from fluidq.network import Network
from fluidq.solver.certificate import Task, dynamics_of
from fluidq.solver.phases import fullest
from fluidq.solver.plan import EXACT_GAP, Plan
from fluidq.solver.sclp.bases import Bases
from fluidq.solver.sclp.workspace import MAX_BATCH
from fluidq.solver.search import Goal
from fluidq.solver.strategy import Interpreter, load_batch_kernels, load_kernels, planner_for
from fluidq.support.arguments import Progress, is_number, optional_limit
from fluidq.support.arrays import Floats
from fluidq.support.deadline import Deadline
from fluidq.support.messages import quote
from fluidq.support.threads import thread_count, thread_pool

# A thread takes states in chunks of about this many classes, to need Python seldom. Untuned.
CHUNK_CLASSES = 1_000
# Seconds for each state, if neither a gap nor a time limit is given. A judgement.
DEFAULT_TIME_LIMIT = 300.0
# What a warm start's network must share with the one to solve.
MODEL = (
    *("classes", "servers", "activity_class", "server", "routing", "service_time", "machines"),
    *("arrival_rate", "holding_cost", "service_time_deviation", "uncertainty_budget"),
)

_INTERPRETER = Interpreter()


def solve(
    network: Network,
    state: ArrayLike | None = None,
    robust: bool = False,
    horizon: float | None = None,
    time_limit: float | None = None,
    *,
    start: Plan | None = None,
    gap: float | None = None,
    progress: Progress | None = None,
) -> Plan:
    """Find the plan of least holding cost.

    Args:
        state: The jobs in each class now. The default is the network's `initial`.
        robust: Stay feasible for all service times within the servers' uncertainty budgets.
        horizon: Count the cost up to this time only. The default is until the network is empty
            for good, which is after the last change of any schedule.
        time_limit: Seconds after which to return the best plan so far. The default is 300, or
            none if `gap` is given.
        start: An earlier plan of this network. From a state nearby, it saves most of the work.
        gap: Stop once the cost is proved within this share of the optimum, such as 0.01.
        progress: Is told the cost and the gap of each better plan, in a solve that takes a while.

    Returns:
        A feasible plan, always. Its `gap` is proved, and `exact` says whether it is optimal.

    Raises:
        InputError: For a bad argument, such as a plan of another network, or if a network that
            is overloaded or has schedules that repeat is given no horizon.
    """
    jobs = network.check_state(network.initial if state is None else state)
    bases = None if start is None else _bases_of(start, network.fluid, bool(robust))
    solver = _Solver(network, robust, horizon, time_limit, _goal(gap, time_limit, progress))
    if start is None and (plan := solver.without_compiling(jobs)):
        return plan
    solver.load_kernels()
    return solver.one(jobs, bases)


def solve_many(
    network: Network,
    states: ArrayLike,
    jobs: int | None = None,
    robust: bool = False,
    horizon: float | None = None,
    time_limit: float | None = None,
    *,
    gap: float | None = None,
) -> Iterator[Plan]:
    """Iterate over the plans that `solve` gives for each state, in order.

    `jobs` threads share the work: by default, one for each core. Only a few plans are computed
    ahead, so memory stays bounded. The time limit is for each state.
    """
    solver = _Solver(network, robust, horizon, time_limit, _goal(gap, time_limit))
    return _batch(network, states, jobs, solver)


def solve_exactly(
    network: Network, states: ArrayLike, jobs: int | None = None, robust: bool = False
) -> Iterator[Plan | None]:
    """For training labels: each state's exact plan, or None. No time goes on a plan that is not."""
    plans = _batch(network, states, jobs, _Solver(network.steady, robust, None, None, None))
    return (plan if plan.exact else None for plan in plans)


def solve_exactly_from(start: Plan, states: Floats) -> Iterator[Plan | None]:
    """Like `solve_exactly`, on one core, with a warm start from a plan that it gave."""
    solver = _Solver(start.network, start.robust, None, None, None)
    plans = (solver.one(state, start.bases) for state in states)
    return (plan if plan.exact else None for plan in plans)


class _Solver:
    """A network with checked options, to be solved from any state."""

    def __init__(
        self,
        network: Network,
        robust: bool,
        horizon: float | None,
        time_limit: float | None,
        goal: Goal | None,
    ) -> None:
        horizon = optional_limit("the horizon", horizon)
        self._seconds = optional_limit("the time limit", time_limit)
        network, robust, self._goal = network.fluid, bool(robust), goal
        dynamics = dynamics_of(network, robust, horizon) if network.is_scheduled else None
        if horizon is None:
            network.require_stable(robust)
        self._has_time_limit = self._seconds is not None
        if goal and time_limit is None and not goal.hurried:
            self._seconds = DEFAULT_TIME_LIMIT
        self._planner = planner_for(
            fullest(network, dynamics.phases) if dynamics else network, robust
        )
        self._task = partial(
            Task, network, robust, dynamics or self._planner.dynamics, horizon=horizon
        )

    def load_kernels(self) -> None:
        load_kernels(with_repair=self._has_time_limit)

    def without_compiling(self, state: Floats) -> Plan | None:
        task = self._task(state)
        if task.network.is_scheduled or (self._goal and self._goal.hurried):
            return None
        return _INTERPRETER.plan(task)

    def one(self, state: Floats, start: Bases | None = None) -> Plan:
        return self._planner.plan(self._task(state), Deadline(self._seconds), self._goal, start)

    def many(self, states: Floats) -> Iterator[Plan]:
        """One run solves most. The rest, and all with a gap or a time limit, go one by one."""
        alone = len(states) == 1 or (self._goal and self._goal.hurried)
        plans = [] if alone else self._planner.first_plans(self._task(states))
        return (plan or self.one(state) for state, plan in zip_longest(states, plans))


def _bases_of(start: Plan, network: Network, robust: bool) -> Bases | None:
    """What a warm start can use of a plan. Its network may be a copy, with other initial jobs."""
    if not isinstance(start, Plan):
        raise InputError(f"start must be a plan from solve, not {type(start).__name__}.")
    if start.network is not network:
        _require_same_model(start.network, network)
    return start.bases if start.robust == robust and not network.is_scheduled else None


def _require_same_model(earlier: Network, network: Network) -> None:
    for key in MODEL:
        old, new = getattr(earlier, key), getattr(network, key)
        pairs = zip(old, new, strict=True) if key == "routing" else [(old, new)]
        if not all(np.array_equal(*pair) for pair in pairs):
            raise InputError(
                f"start is a plan of another network, {quote(earlier.name)}, which differs "
                f"in its {key.replace('_', ' ')}. Solve without start."
            )


def _goal(gap: float | None, time_limit: float | None, progress: Progress | None = None) -> Goal:
    if gap is None:
        return Goal(EXACT_GAP, time_limit not in (None, math.inf), progress)
    if not (is_number(gap) and 0 <= gap < 1):
        raise InputError(f"the gap is {gap!r}, and must be a share below 1, such as 0.01 for 1%.")
    return Goal(max(float(gap), EXACT_GAP), True, progress)


def _batch(
    network: Network, states: ArrayLike, jobs: int | None, solver: _Solver
) -> Iterator[Plan]:
    checked, threads = np.ascontiguousarray(network.check_states(states)), thread_count(jobs)
    size = min(CHUNK_CLASSES // len(network.classes), len(checked) // (4 * threads), MAX_BATCH) or 1
    chunks = [checked[start : start + size] for start in range(0, len(checked), size)]
    solver.load_kernels()
    if size > 1:
        load_batch_kernels()
    if threads == 1 or len(checked) <= 1:
        return chain.from_iterable(map(solver.many, chunks))
    return _in_threads(solver, chunks, threads)


def _in_threads(solver: _Solver, chunks: list[Floats], threads: int) -> Iterator[Plan]:
    with thread_pool(threads) as pool_map:
        for plans in pool_map(lambda chunk: list(solver.many(chunk)), chunks):
            yield from plans
