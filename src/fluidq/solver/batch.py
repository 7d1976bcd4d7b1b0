"""The plans of many states, solved and certified without a return to Python for each.

Threads share Python's lock, which a small solve would otherwise hold for a third of its time.
"""

import numpy as np

from fluidq.solver.certificate import FEASIBLE, Dynamics, accumulate, certify
from fluidq.solver.plan import Plan
from fluidq.solver.sclp.bases import Bases, Units, read_solution
from fluidq.solver.sclp.program import Attempt
from fluidq.solver.sclp.run import SimplexRun
from fluidq.solver.sclp.workspace import Log
from fluidq.support.arrays import Floats
from fluidq.support.compiled import kernel, routine


def exact_plans(run: SimplexRun, attempt: Attempt) -> list[Plan | None]:
    """For each state that the run has solved, its plan if that is exact."""
    task, (runs, intervals, changes) = run.task, run.work.log
    runs = runs[: run.work.progress[0]["solved"] + 1]
    log = Log(runs, intervals[: runs[-1]["intervals"]], changes[: runs[-1]["changes"]])
    times, effort, states, costate, outcomes = _certify_each(
        task.dynamics, task.state, task.horizon or np.inf, log, run.units, run.time_scales
    )
    plans: list[Plan | None] = []
    first, ends = 0, runs.tolist()
    for i, (count, cost, bound, violation) in enumerate(outcomes.tolist()):
        (interval, change, _), (next_interval, next_change, steps) = ends[i : i + 2]
        saved = intervals[interval:next_interval].tobytes(), changes[change:next_change].tobytes()
        last = first + int(count)
        plan = Plan(
            network=task.network,
            robust=task.robust,
            horizon=task.horizon,
            times=times[first : last + 1],
            effort=effort[first:last],
            states=states[first : last + 1],
            costate=costate[first : last + 1],
            cost=cost,
            bound=bound,
            bases=Bases(attempt, run.states[i], *saved, steps),
        )
        plans.append(plan if count and violation <= FEASIBLE and plan.exact else None)
        first = last + 1
    return plans


@kernel
def _certify_each(
    net: Dynamics, given: Floats, horizon: float, log: Log, units: Units, time_scales: Floats
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """The plans' arrays, end to end, and each plan's intervals, cost, bound and worst breach."""
    solved, classes = len(log.runs) - 1, given.shape[1]
    rows, first = len(log.intervals) + solved, 0
    all_times, all_effort = np.empty(rows), np.empty((rows, len(net.service_time)))
    all_states, all_costate = np.empty((rows, classes)), np.empty((rows, classes))
    outcomes = np.empty((solved, 4))
    for i in range(solved):
        before, run, scale, outcome = log.runs[i], log.runs[i + 1], time_scales[i], outcomes[i]
        intervals = log.intervals[before.intervals : run.intervals]
        changes = log.changes[before.changes : run.changes]
        perturbed = bool(0)  # a literal would have Numba compile `read_solution` twice
        lengths, effort, fall = read_solution(
            intervals, changes, units, horizon / scale, scale, perturbed
        )
        times, costate = accumulate(lengths, fall, horizon)
        states, outcome[1], outcome[2], outcome[3] = certify(
            net, given[i], times, effort, costate, horizon == np.inf
        )
        for row in range(len(times)):
            all_times[first + row] = times[row]
        _copy_rows(effort, all_effort[first:])
        _copy_rows(states, all_states[first:])
        _copy_rows(costate, all_costate[first:])
        outcome[0], first = len(lengths), first + len(times)
    return all_times, all_effort, all_states, all_costate, outcomes


@routine
def _copy_rows(source: Floats, target: Floats) -> None:
    for row in range(len(source)):
        for k in range(source.shape[1]):
            target[row, k] = source[row, k]
