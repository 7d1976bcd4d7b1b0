"""Among plans of one cost, one that works: idle machines take the jobs that cost nothing to serve.

Serving a class is *free* if its jobs cost no more to hold afterwards. Let the new plan's total
service of each such class lead the old plan's by D ≥ 0. Its cost is then no higher. Whatever the
lead, the old plan can be followed again by serving that much less, so a greedy pass through time
never has to look ahead.
"""

from typing import NamedTuple

import numpy as np

from fluidq.network.routing import main_routes
from fluidq.solver.certificate import Dynamics, Task, machines_needed, phase_at
from fluidq.solver.plan import EXACT_GAP, Plan
from fluidq.solver.repair import Dual, Primal, feasible, paired
from fluidq.solver.rounding import ROUNDING
from fluidq.support.arrays import Bools, Floats, Ints
from fluidq.support.compiled import kernel, routine

# No step is shorter than the plan over this number, which bounds the new plan's size. Where a
# buffer empties within such a step, its last jobs are spread over it. A judgement.
STEPS = 200
# A server that is idle for less than this share is busy but for rounding.
IDLE = 1e-6
# Below this share of the largest, a buffer's jobs or an interval's length are rounding.
NEGLIGIBLE = 1e-9
# Efforts, or times, that differ by less than this share are the same.
SAME = 1e-11
# Sweeps along the routes in one step. Each carries rework once more round its loop. A judgement.
MAX_SWEEPS = 30


class _Work(NamedTuple):
    """What is fixed for the pass, and what is left at the end of the step being filled."""

    order: Ints
    server: Ints
    free: Bools
    x: Floats
    lead: Floats
    spare: Floats  # machines
    scratch: Floats


def without_idling(task: Task, plan: Plan) -> Plan:
    """The plan itself if it never idles beside free work. Otherwise one that does that work."""
    net, network = task.dynamics, task.network
    if not _idles(net, plan.times, plan.effort, plan.states):
        return plan
    rows = len(plan.effort) + STEPS + 1
    times, effort = np.zeros(rows + 1), np.zeros((rows, len(network.server)))
    old, order = Primal(plan.times, plan.effort), _route_order(task)
    count = _work_ahead(net, order, task.state, plan.states.max(), old, Primal(times, effort))
    primal = feasible(task, Primal(times[: count + 1], effort[:count]))
    worked = None if primal is None else paired(task, primal, Dual(plan.times, plan.costate))
    return worked if worked and worked.gap <= max(plan.gap * (1 + 1e-6), EXACT_GAP) else plan


def _route_order(task: Task) -> Ints:
    """The activities from the routes' ends to their starts, and a class's fastest first."""
    network = task.network
    place = np.empty(len(network.classes), np.int64)
    for route in main_routes(network.routing, network.arrival_rate):
        place[route] = np.arange(len(route), 0, -1)
    class_of = network.activity_class
    return np.lexsort((network.service_time, class_of, place[class_of]))


@routine
def _is_free(net: Dynamics, k: int) -> bool:
    after = 0.0
    for p in range(net.start[k], net.start[k + 1]):
        after += net.share[p] * net.holding_cost[net.target[p]]
    return bool(after <= net.holding_cost[k] * (1 + ROUNDING))


@kernel
def _idles(net: Dynamics, times: Floats, effort: Floats, states: Floats) -> bool:
    """Whether a server has machines to spare in an interval, while free work waits for it."""
    delays, largest = np.empty(len(net.members)), 0.0
    for i in range(len(states)):
        for k in range(states.shape[1]):
            largest = max(largest, states[i, k])
    for i in range(len(effort)):
        if times[i + 1] <= times[i] * (1 + NEGLIGIBLE):
            continue
        machines = net.phases.machines[phase_at(net, times[i])]
        for j in range(len(machines)):
            if machines_needed(net, j, effort[i], delays) < machines[j] * (1 - IDLE):
                for a in net.members[net.first_member[j] : net.first_member[j + 1]]:
                    k = net.activity_class[a]
                    waiting = max(states[i, k], states[i + 1, k])
                    if waiting > NEGLIGIBLE * largest and _is_free(net, k):
                        return True
    return False


@kernel
def _work_ahead(
    net: Dynamics, order: Ints, state: Floats, largest: float, old: Primal, new: Primal
) -> int:
    """Fill in the new plan, and return its number of intervals.

    A shortest step finds the rates. They then hold until a buffer or a lead runs out.
    """
    classes, servers, activities = len(state), len(net.budget), len(order)
    stock, before = np.empty(2 * classes), np.empty(2 * classes)  # the jobs, and then the leads
    server, free = np.empty(activities, np.int64), np.empty(classes, np.bool_)
    spare, scratch = np.empty(servers), np.empty(activities)
    work = _Work(order, server, free, stock[:classes], stock[classes:], spare, scratch)
    for k in range(classes):
        work.x[k], work.lead[k], free[k] = state[k], 0.0, _is_free(net, k)
    for j in range(servers):
        for a in net.members[net.first_member[j] : net.first_member[j + 1]]:
            server[a] = j
    count, now, shortest = 0, 0.0, old.times[-1] / STEPS
    for i in range(len(old.effort)):
        first, end = count, old.times[i + 1]
        while now < end:
            for k in range(len(stock)):
                before[k] = stock[k]
            step = shortest if now + 1.5 * shortest < end else end - now
            _step(net, work, phase_at(net, now), step, old.effort[i], new.effort[count])
            length = step * _prolong(before, stock, (end - now) / step, ROUNDING * largest)
            now = now + length if length < (end - now) * (1 - SAME) else end
            if count == first or _differ(new.effort[count - 1], new.effort[count]):
                count += 1
            new.times[count] = now
    return count


@routine
def _prolong(before: Floats, after: Floats, most: float, rounding: float) -> float:
    """Go on at the step's rates until a stock runs out. Return the multiple of the step."""
    multiple = most
    for k in range(len(after)):
        if before[k] - after[k] > rounding:
            multiple = min(multiple, max(before[k] / (before[k] - after[k]), 1.0))
    for k in range(len(after)):
        after[k] = max(before[k] + (after[k] - before[k]) * multiple, 0.0)
    return multiple


@routine
def _differ(effort: Floats, other: Floats) -> bool:
    differ = False
    for a in range(len(effort)):
        differ |= abs(effort[a] - other[a]) > SAME * (1 + effort[a])
    return differ


@routine
def _step(net: Dynamics, work: _Work, phase: int, length: float, old: Floats, new: Floats) -> None:
    """Find a step's effort: what the old plan still needs, and then all the free work that fits."""
    for k in range(len(work.x)):
        work.x[k] += length * net.phases.arrival_rate[phase, k]
    for p in range(len(old) - 1, -1, -1):  # a lead relieves the slowest server first
        a = work.order[p]
        k, planned = net.activity_class[a], old[a] * length / net.service_time[a]
        done = min(work.lead[k], planned)
        work.lead[k] -= done
        new[a] = old[a] * (1 - done / planned) if done > 0 else old[a]
        _serve(net, work, k, planned - done)
    for sweep in range(MAX_SWEEPS):
        for j in range(len(work.spare)):
            needed = machines_needed(net, j, new, work.scratch)
            work.spare[j] = net.phases.machines[phase, j] - needed
        # The jobs nearest their exit come first. Later sweeps follow jobs along their routes.
        if not _fill(net, work, sweep == 0, length, new):
            break


@routine
def _fill(net: Dynamics, work: _Work, backwards: bool, length: float, effort: Floats) -> bool:
    """Give spare machines to the free work that is left. Return whether that came to much."""
    filled = False
    for p in range(len(effort)):
        a = work.order[p if backwards else len(effort) - 1 - p]
        k, j, time = net.activity_class[a], work.server[a], net.service_time[a]
        if work.free[k] and work.x[k] > 0 and work.spare[j] > 0:
            worst_time = time + min(net.budget[j], 1.0) * net.deviation[a]
            jobs = min(work.x[k], work.spare[j] * length / worst_time)
            effort[a] += jobs * time / length
            work.spare[j] -= jobs * worst_time / length
            work.lead[k] += jobs
            _serve(net, work, k, jobs)
            filled |= jobs * time / length > ROUNDING
    return filled


@routine
def _serve(net: Dynamics, work: _Work, k: int, jobs: float) -> None:
    work.x[k] -= jobs
    for p in range(net.start[k], net.start[k + 1]):
        work.x[net.target[p]] += net.share[p] * jobs
