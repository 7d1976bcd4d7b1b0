"""A plan's cost, and a bound that no plan can beat. This shares no code with the simplex method.

For any piecewise-linear costate y with y(T) = 0 and ẏ ≥ −c, weak duality gives

    optimal cost  ≥  y(0)'x(0) + ∫ min over admissible v of y'(λ − G v) dt

The integrand is concave in y, so the trapezoid rule on the breakpoints keeps the bound valid.
With schedules, λ and the admissible flows are those of the phase in which an interval lies. An
interval of no length lets the costate jump up.
"""

from typing import Any, NamedTuple

import numpy as np

from fluidq.network import Network
from fluidq.solver.phases import Phases, phases_of
from fluidq.solver.plan import Plan
from fluidq.support.arrays import Floats, Ints
from fluidq.support.compiled import inlined, kernel, routine
from fluidq.support.pivot import CANCELLED

# The most by which a plan or its costate may breach a constraint, relative to its scale.
# By judgement, a fifth of the gap that counts as exact.
FEASIBLE = 2e-10


class Dynamics(NamedTuple):
    """For kernels. Server j has the activities members[first_member[j]:first_member[j+1]]."""

    start: Ints
    target: Ints
    share: Floats
    holding_cost: Floats
    activity_class: Ints
    service_time: Floats
    deviation: Floats
    first_member: Ints
    members: Ints
    budget: Floats
    phases: Phases


def dynamics_of(network: Network, robust: bool, horizon: float | None = None) -> Dynamics:
    members = np.argsort(network.server, kind="stable")
    arrays = (
        *network.routing,
        network.holding_cost,
        network.activity_class,
        network.service_time,
        network.service_time_deviation,
        np.searchsorted(network.server[members], np.arange(len(network.servers) + 1)),
        members,
        network.uncertainty_budget if robust else np.zeros(len(network.servers)),
    )
    writable: list[Any] = [np.array(array) for array in arrays]  # for one compiled type
    return Dynamics._make([*writable, phases_of(network, horizon)])


class CandidatePlan(NamedTuple):
    """A solution by interval, in the user's units. Nothing about it is proved yet."""

    lengths: Floats
    effort: Floats
    fall: Floats  # −ẏ, the costate's rate of decrease


class Task(NamedTuple):
    """One problem to solve, and the only way from a candidate to a plan."""

    network: Network
    robust: bool
    dynamics: Dynamics
    state: Floats
    horizon: float | None

    def certified(self, candidate: CandidatePlan) -> Plan | None:
        """The candidate as a plan with its gap, or None if it is not feasible."""
        if not len(candidate.lengths):
            return None
        times, costate = accumulate(candidate.lengths, candidate.fall, self.horizon or np.inf)
        return self.checked(times, candidate.effort, costate)

    def checked(self, times: Floats, effort: Floats, costate: Floats) -> Plan | None:
        """The same, from the arrays of a plan."""
        states, cost, bound, violation = certify(
            self.dynamics, self.state, times, effort, costate, self.horizon is None
        )
        if not violation <= FEASIBLE:
            return None
        return Plan(
            network=self.network,
            robust=self.robust,
            horizon=self.horizon,
            times=times,
            effort=effort,
            states=states,
            costate=costate,
            cost=cost,
            bound=bound,
        )


@kernel
def accumulate(lengths: Floats, fall: Floats, horizon: float) -> tuple[Floats, Floats]:
    """The breakpoints and the costate. The last interval runs to a finite horizon."""
    intervals, classes = fall.shape
    times, costate = np.empty(intervals + 1), np.empty((intervals + 1, classes))
    times[0] = 0
    for i in range(intervals):
        times[i + 1] = min(times[i] + lengths[i], horizon)
    if horizon < np.inf:
        times[intervals] = horizon
    for k in range(classes):
        costate[intervals, k] = 0
    for i in range(intervals - 1, -1, -1):
        for k in range(classes):
            costate[i, k] = costate[i + 1, k] + fall[i, k] * (times[i + 1] - times[i])
    return times, costate


@kernel
def certify(
    net: Dynamics, state: Floats, times: Floats, effort: Floats, costate: Floats, drains: bool
) -> tuple[Floats, float, float, float]:
    """The states, the cost, the bound, and the worst relative breach of a constraint."""
    states, scratch = np.empty((len(times), len(state))), np.empty((4, len(net.service_time)))
    violation = _integrate(net, state, times, effort, drains, states, scratch)
    violation = max(violation, _costate_violation(net.holding_cost, times, costate))
    cost = bound = held = hamiltonian = 0.0
    starts, phase = net.phases.start, phase_at(net, 0.0)
    for i in range(len(times)):
        held_before, hamiltonian_before, held = held, hamiltonian, 0.0
        for k in range(len(state)):
            held += net.holding_cost[k] * states[i, k]
        hamiltonian = _hamiltonian(net, phase, costate[i], scratch[0])
        if i:
            cost += (times[i] - times[i - 1]) * (held_before + held) / 2
            bound += (times[i] - times[i - 1]) * (hamiltonian_before + hamiltonian) / 2
            violation = max(violation, _overload(net, phase, effort[i - 1], scratch[0]))
            if times[i] < times[i - 1]:
                violation = max(violation, 1.0)
        if phase + 1 < len(starts) and times[i] >= starts[phase + 1]:
            phase += 1
            if times[i] > starts[phase]:  # an interval spans a change of phase
                violation = max(violation, 1.0)
            hamiltonian = _hamiltonian(net, phase, costate[i], scratch[0])
    if phase + 1 < len(starts):  # the plan ends before the last phase
        violation = max(violation, 1.0)
    for k in range(len(state)):
        bound += costate[0, k] * state[k]
    return states, cost, max(bound, 0.0), violation if np.isfinite(cost + bound) else np.inf


@routine
def _integrate(
    net: Dynamics,
    state: Floats,
    times: Floats,
    effort: Floats,
    drains: bool,
    states: Floats,
    scratch: Floats,
) -> float:
    """Fill in the states. Return the worst shortage or leftover, relative to the largest state."""
    x, passed, inflow, outflow = scratch[0], scratch[1], scratch[2], scratch[3]
    largest = worst = 0.0
    for k in range(len(state)):
        x[k] = passed[k] = states[0, k] = state[k]
        largest = max(largest, state[k])
    for i in range(len(effort)):
        find_flows(net, phase_at(net, times[i]), effort[i], inflow, outflow)
        length, emptied = times[i + 1] - times[i], drains and i == len(effort) - 1
        for k in range(len(state)):
            x[k] += length * (inflow[k] - outflow[k])
            passed[k] += length * inflow[k]
            states[i + 1, k] = 0.0 if emptied or x[k] <= CANCELLED * passed[k] else x[k]
            largest = max(largest, states[i + 1, k])
            worst = max(worst, abs(x[k]) if emptied else -x[k])
    # Where no buffer ever holds a job, a shortage is measured against what passes through.
    if largest <= worst:
        for k in range(len(state)):
            largest = max(largest, passed[k])
    return worst / largest if worst > 0 else 0.0


@inlined
@routine
def phase_at(net: Dynamics, time: float) -> int:
    """The phase that holds from a time on."""
    low, high = 0, len(net.phases.start)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if net.phases.start[middle] <= time else (low, middle)
    return low


@inlined
@routine
def find_flows(net: Dynamics, phase: int, effort: Floats, inflow: Floats, outflow: Floats) -> None:
    """Fill in the rates at which jobs join and leave each class."""
    for k in range(len(net.holding_cost)):
        inflow[k], outflow[k] = net.phases.arrival_rate[phase, k], 0.0
    for a, k in enumerate(net.activity_class):
        outflow[k] += effort[a] / net.service_time[a]
        for p in range(net.start[k], net.start[k + 1]):
            inflow[net.target[p]] += net.share[p] * effort[a] / net.service_time[a]


@routine
def _costate_violation(holding_cost: Floats, times: Floats, costate: Floats) -> float:
    worst = scale = 0.0
    for k in range(len(holding_cost)):
        worst, scale = max(worst, abs(costate[-1, k])), max(scale, holding_cost[k] * times[-1])
    for i in range(len(times) - 1):
        for k in range(len(holding_cost)):
            allowed = holding_cost[k] * (times[i + 1] - times[i])
            worst = max(worst, costate[i, k] - costate[i + 1, k] - allowed)
    return worst / scale if worst > 0 else 0.0


@routine
def _overload(net: Dynamics, phase: int, effort: Floats, delays: Floats) -> float:
    """The share by which the busiest server is overdrawn, at worst, or an effort is negative."""
    worst = 0.0
    for j in range(len(net.budget)):
        work, machines = machines_needed(net, j, effort, delays), net.phases.machines[phase, j]
        if work > machines:
            worst = max(worst, work / machines - 1)
        for a in net.members[net.first_member[j] : net.first_member[j + 1]]:
            if effort[a] < 0:
                worst = max(worst, -effort[a] / machines)
    return worst


@inlined
@routine
def machines_needed(net: Dynamics, j: int, effort: Floats, delays: Floats) -> float:
    """Server j's effort, when its budget is spent on the longest delays."""
    work, count, budget = 0.0, 0, net.budget[j]
    for a in net.members[net.first_member[j] : net.first_member[j + 1]]:
        work += effort[a]
        if budget > 0 and effort[a] > 0:
            delays[count], count = effort[a] * net.deviation[a] / net.service_time[a], count + 1
    while budget > 0 and count > 0:
        longest = 0
        for p in range(count):
            longest = p if delays[p] > delays[longest] else longest
        work += min(budget, 1.0) * delays[longest]
        budget, count = budget - 1, count - 1
        delays[longest] = delays[count]
    return work


@routine
def _hamiltonian(net: Dynamics, phase: int, y: Floats, gain: Floats) -> float:
    """The least value of y'(λ − G v) over all admissible flows v."""
    total = 0.0
    for k in range(len(y)):
        total += y[k] * net.phases.arrival_rate[phase, k]
    for a, k in enumerate(net.activity_class):
        gain[a] = y[k]
        for p in range(net.start[k], net.start[k + 1]):
            gain[a] -= net.share[p] * y[net.target[p]]
    for j in range(len(net.budget)):
        total -= net.phases.machines[phase, j] * _machine_price(net, j, gain)
    return total


@inlined
@routine
def _machine_price(net: Dynamics, j: int, gain: Floats) -> float:
    """The most that one machine of server j gains in a unit of time.

    By duality, it is the least price π with gain ≤ π (τ + z τ̃) for some z within the budget. The z
    needed is convex and piecewise linear in 1 / π, so Newton's method ends in finitely many steps.
    """
    members, budget = net.members[net.first_member[j] : net.first_member[j + 1]], net.budget[j]
    price = 0.0
    for a in members:
        delay = net.deviation[a] if budget > 0 else 0.0
        price = max(price, gain[a] / (net.service_time[a] + delay))
    while budget > 0 and price > 0:
        gains, times = 0.0, budget
        for a in members:
            if net.deviation[a] > 0 and gain[a] > price * net.service_time[a]:
                gains += gain[a] / net.deviation[a]
                times += net.service_time[a] / net.deviation[a]
        if not gains / times > price:
            break
        price = gains / times
    return price
