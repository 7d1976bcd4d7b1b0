"""A feasible plan from any candidate: one that is slightly off, stops early, or is empty."""

from typing import NamedTuple

import numpy as np

from fluidq.network import Network
from fluidq.solver.certificate import (
    FEASIBLE,
    CandidatePlan,
    Dynamics,
    Task,
    accumulate,
    find_flows,
    machines_needed,
    phase_at,
)
from fluidq.solver.plan import Plan
from fluidq.solver.rounding import ROUNDING
from fluidq.support.arrays import Floats
from fluidq.support.compiled import kernel, routine

# Trimming one flow starves the next, so a loop that returns most of its jobs needs many passes.
# The limit is a judgement.
MAX_PASSES = 2_000


class Primal(NamedTuple):
    """The effort between breakpoints."""

    times: Floats
    effort: Floats


class Dual(NamedTuple):
    """The costate at its own breakpoints. It jumps where a time repeats, and ends at 0."""

    times: Floats
    costate: Floats


def repaired(task: Task, candidate: CandidatePlan) -> Plan | None:
    """Trim the candidate to what is there to serve, and then drain what it leaves."""
    times, costate = accumulate(candidate.lengths, candidate.fall, np.inf)
    times = np.minimum(times, task.horizon or np.inf)
    primal = feasible(task, Primal(times, candidate.effort))
    return None if primal is None else paired(task, primal, Dual(times, costate))


def feasible_plan(task: Task) -> Plan:
    """A plan that needs no optimising. Its bound is zero."""
    effort, fall = np.zeros((1, len(task.network.server))), np.zeros((1, len(task.state)))
    idle = CandidatePlan(np.zeros(1), effort, fall)
    nothing = CandidatePlan(np.empty(0), effort[:0], fall[:0])
    plan = repaired(task, nothing) or task.certified(idle)
    if plan is None:
        raise ArithmeticError("the network's rates lie too far apart to plan in double precision")
    return plan


def feasible(task: Task, primal: Primal) -> Primal | None:
    """The effort, trimmed, and continued to the horizon or until the network is empty for good."""
    net, network = task.dynamics, task.network
    times = np.union1d(primal.times, net.phases.start)
    effort = effort_on(times, primal, np.zeros(len(network.server)))
    left, largest = _trim(net, task.state, times, effort)
    if not np.isfinite(left).all():
        return None
    if times[-1] == task.horizon or (task.horizon is None and left.max() <= FEASIBLE / 2 * largest):
        return Primal(times, effort)
    if network.is_scheduled:
        arrivals, machines = net.phases.arrival_rate[-1], net.phases.machines[-1]
        network = network.steady.replace(arrival_rate=arrivals, machines=machines)
    ends, tail = _even_drain(network, task.robust, left, times[-1], task.horizon or np.inf)
    _trim(net, left, np.r_[times[-1], ends], tail)
    return Primal(np.r_[times, ends], np.vstack([effort, tail]))


def paired(task: Task, primal: Primal, dual: Dual) -> Plan | None:
    """A feasible effort and a costate as one plan, on the breakpoints of both."""
    added = np.setdiff1d(primal.times, dual.times)
    places = np.searchsorted(dual.times, added)
    after = np.minimum(places, len(dual.times) - 1)
    lengths = dual.times[after] - dual.times[places - 1]
    share = ((dual.times[after] - added) / np.where(lengths > 0, lengths, np.inf))[:, None]
    between = dual.costate[after] + share * (dual.costate[places - 1] - dual.costate[after])
    times = np.insert(dual.times, places, added)
    if len(times) == 1:
        return None
    drained = times[-1] > primal.times[-1]
    later = task.network.steady_effort(task.robust) if drained else primal.effort[-1]
    effort = effort_on(times, primal, later)
    return task.checked(times, effort, np.insert(dual.costate, places, between, axis=0))


def effort_on(times: Floats, primal: Primal, later: Floats) -> Floats:
    """The effort on a finer grid, which may go on past the end."""
    return np.vstack([primal.effort, later])[np.searchsorted(primal.times, times[:-1], "right") - 1]


def _even_drain(
    network: Network, robust: bool, state: Floats, start: float, horizon: float
) -> tuple[Floats, Floats]:
    """The ends and efforts of intervals that empty all buffers at one pace, as time allows."""

    def demand(fed: Network) -> tuple[Floats, Floats]:
        return fed.steady_effort(robust), fed.worst_case_loads if robust else fed.loads

    steady, loads = demand(network)
    size = state.max() or 1.0  # a state may be larger than any valid rate
    backlog, work = (size * part for part in demand(network.replace(arrival_rate=state / size)))
    # A worst-case load is subadditive, so this time is enough for a robust server too.
    needed = (work / (1 - loads)).max() if network.is_stable(robust) else np.inf
    if needed == 0:
        return np.array([horizon]), steady[None]
    # The sum is rounded up, as a shorter interval would overdraw the bottleneck.
    end = np.nextafter(start + needed, np.inf)
    if end >= horizon:
        return np.array([horizon]), (steady + backlog / (horizon - start))[None]
    draining = steady + backlog / (end - start)
    if horizon == np.inf:
        return np.array([end]), draining[None]
    return np.array([end, horizon]), np.array([draining, steady])


@kernel
def _trim(net: Dynamics, state: Floats, times: Floats, effort: Floats) -> tuple[Floats, float]:
    """Lower the effort until nothing is overdrawn. Return the final state and the peak buffer."""
    x, inflow, outflow = np.empty(len(state)), np.empty(len(net.members)), np.empty(len(state))
    largest = 0.0
    for k in range(len(state)):
        x[k], largest = state[k], max(largest, state[k])
    for i in range(len(effort)):
        phase, length = phase_at(net, times[i]), times[i + 1] - times[i]
        for j in range(len(net.budget)):
            needed = machines_needed(net, j, effort[i], inflow)
            if needed > net.phases.machines[phase, j]:
                for a in net.members[net.first_member[j] : net.first_member[j + 1]]:
                    effort[i, a] *= net.phases.machines[phase, j] / needed
        for passes in range(MAX_PASSES + 1):
            find_flows(net, phase, effort[i], inflow, outflow)
            if passes == MAX_PASSES or not _lower(net, x, length, effort[i], inflow, outflow):
                break
        for k in range(len(x)):
            x[k] = max(x[k] + length * (inflow[k] - outflow[k]), 0.0)
            largest = max(largest, x[k])
    return x, largest


@routine
def _lower(
    net: Dynamics, x: Floats, length: float, effort: Floats, inflow: Floats, outflow: Floats
) -> bool:
    """Scale down the activities of each overdrawn class. Return whether there were any."""
    lowered = False
    for a, k in enumerate(net.activity_class):
        time = net.service_time[a]
        share = effort[a] / time / outflow[k] if outflow[k] else 0.0
        most = max(x[k] / length + inflow[k], 0.0) * time * share
        if effort[a] > most * (1 + ROUNDING):
            for p in range(net.start[k], net.start[k + 1]):
                inflow[net.target[p]] -= net.share[p] * (effort[a] - most) / time
            effort[a], lowered = most, True
    return lowered
