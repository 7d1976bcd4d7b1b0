"""The shifts to staff, and the service levels that each must meet."""

import math
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from fluidq.errors import InputError
from fluidq.network import Network
from fluidq.network.products import Routes
from fluidq.network.routing import solve_traffic
from fluidq.network.schedule import Schedule, change_times
from fluidq.simulation.time_scales import last_change, runs_once
from fluidq.support.arguments import is_number, require_positive
from fluidq.support.arrays import Bools, Floats, Ints
from fluidq.support.messages import printable, quote

# A week of quarter hours fits, for two servers.
_MOST_SHIFTS = 1400
# Arrivals are counted in equal intervals, at most as many as a week has minutes.
_MOST_INTERVALS = 10_080
# A backlog that a shift leaves is taken to be gone after so many times the work of a route.
_ROUTE_TIMES_TO_FORGET = 3


class Shift(NamedTuple):
    """A server's machines are constant through it. It may run on past the end of the period."""

    server: int
    start: float
    end: float


class Target(NamedTuple):
    """The `share` of a class's arrivals from `start` to `end` that must start in time."""

    job_class: int
    start: float
    end: float
    share: float


class Assignment(NamedTuple):
    """What follows from giving each class to one of its servers.

    Attributes:
        offered_loads: The machines that each shift's arrivals would keep busy.
        answers_for: By shift and target, whether the shift has been given the target's jobs.
    """

    offered_loads: Floats
    answers_for: Bools


class Roster:
    """A staffing is an array with the machines of each of the `shifts`.

    Attributes:
        servers: Those to staff. The others keep their machines.
        is_steady: Whether nothing changes with time.
        cycle: The time that the shifts cover, or 1 if it is steady.
        intervals: The equal parts of the cycle in which arrivals are counted.
        costs: Of one machine through each shift.
        serves: By shift and target, whether the shift takes some of the target's jobs.
        affects: Whether a change to the shift may show in the target.
        assignments: Of each class to its cheapest server and, if that differs, to the one with
            the most classes.
    """

    def __init__(self, network: Network, shift_length: float | None, shift_start: float) -> None:
        self.network, self.servers = network, _staffed_servers(network)
        starts = {j: _starts(network, j, shift_length, shift_start) for j in self.servers}
        _require_few(sum(map(len, starts.values())))
        self.runs_once = runs_once(network)
        self.is_steady = not self.runs_once and not (network.period and network.is_scheduled)
        latest = max(last_change(network), *(times[-1] for times in starts.values()))
        self.cycle = 2 * latest if self.runs_once else network.period or 1.0
        self.shifts = [
            Shift(j, start, end)
            for j, times in starts.items()
            for start, end in zip(times, [*times[1:], times[0] + self.cycle], strict=True)
        ]
        self.shift_server = np.array([shift.server for shift in self.shifts])
        self.targets = _targets(network, self.shifts)
        self.intervals = _interval_count(self.shifts, self.cycle)

        lengths = [shift.end - shift.start for shift in self.shifts]
        self.costs = _machine_costs(network)[self.shift_server] * lengths

        target_class = np.array([target.job_class for target in self.targets])
        can_serve = np.zeros((len(network.servers), len(network.classes)), bool)
        can_serve[network.server, network.activity_class] = True
        self.serves = self.overlap(self.targets) & can_serve[self.shift_server][:, target_class]
        self.assignments = [
            Assignment(
                np.array([self._offered_load(shift, chosen) for shift in self.shifts]),
                self.serves & (self.shift_server[:, None] == network.server[chosen[target_class]]),
            )
            for chosen in _chosen_activities(network, self.servers)
        ]
        wait = max(level.within for level in network.service_levels.values())
        memory = wait + _ROUTE_TIMES_TO_FORGET * Routes.of(network).remaining.max()
        self.affects = self.overlap(self.targets, before=wait, after=memory)

    def overlap(
        self, spans: Sequence[Shift | Target], before: float = 0.0, after: float = 0.0
    ) -> Bools:
        """By shift and span, whether they share some time once the shift is lengthened."""
        shifts = np.array([(s.start - before, s.end + after) for s in self.shifts])
        start, end = np.array([(span.start, span.end) for span in spans]).T
        offsets = [0.0] if self.runs_once else [-self.cycle, 0.0, self.cycle]
        # Half an interval, so that rounding makes no neighbours overlap
        rounding = self.cycle / _MOST_INTERVALS / 2
        shared = [
            np.minimum(shifts[:, 1:] + offset, end) - np.maximum(shifts[:, :1] + offset, start)
            for offset in offsets
        ]
        return np.max(shared, axis=0) > rounding

    def is_possible(self, staffing: Ints) -> bool:
        """A network needs a machine at each server, on some shift."""
        totals = np.bincount(self.shift_server, staffing)[self.servers]
        return bool(staffing.min() >= 0 and totals.min() > 0)

    def staffed(self, staffing: Ints) -> Network:
        """The network with these machines."""
        network = self.network
        machines, schedules = network.machines.copy(), dict(network.machine_schedules)
        for j in self.servers:
            shifts = np.flatnonzero(self.shift_server == j)
            entries = [(self.shifts[k].start, staffing[k]) for k in shifts]
            if len(entries) == 1:
                machines[j] = entries[0][1]
                schedules.pop(j, None)
            else:
                schedules[j] = Schedule.of(entries, network.period)
        return replace(network, machines=machines, machine_schedules=schedules)

    def mean_over(self, schedule: Schedule, shift: Shift) -> float:
        period = self.network.period
        total = schedule.total(shift.end, period) - schedule.total(shift.start, period)
        return max(total, 0.0) / (shift.end - shift.start)

    def _offered_load(self, shift: Shift, chosen: Ints) -> float:
        network, arrivals = self.network, self.network.arrival_rate.copy()
        for i, schedule in network.arrival_schedules.items():
            arrivals[i] = self.mean_over(schedule, shift)
        work = solve_traffic(network.routing, arrivals) * network.fluid.service_time[chosen]
        return float(work[network.server[chosen] == shift.server].sum())


def _staffed_servers(network: Network) -> list[int]:
    """Those that serve a class with a target. If some of them state a cost, only these."""
    if not network.service_levels:
        raise InputError(
            "no class states a service level, so there is nothing to staff for. Give one a target, "
            "as in service_level = { within = 0.5, share = 0.8 }, where within is in "
            f"{printable(network.time_unit or 'its unit of time')}."
        )
    schedules = network.arrival_schedules.values()
    if not (network.arrival_rate.any() or any(any(schedule.values) for schedule in schedules)):
        raise InputError("no jobs arrive, so there is nothing to staff for. Give an arrival_rate.")
    for name, level in network.service_levels.items():
        if level.share == 1:
            raise InputError(
                f"class {quote(name)}: no number of machines can promise that all random jobs "
                "start in time. Give its service_level a share below 1, such as 0.999."
            )
    has_target = np.isin(network.classes, list(network.service_levels))
    serving = set(network.server[has_target[network.activity_class]].tolist())
    servers = sorted(serving - set(network.floor.unlimited))
    if not servers:
        raise InputError(
            "every class with a service level is on an unlimited server. Give that server any "
            "number of machines."
        )
    return [j for j in servers if j in network.floor.machine_costs] or servers


def _starts(network: Network, j: int, length: float | None, first: float) -> list[float]:
    """When server j's shifts begin: as asked, as they do now, or else when the arrivals change."""
    if length is None:
        if first != 0:
            raise InputError("a shift_start needs a shift_length. Give that too.")
        if j in network.machine_schedules:
            return list(network.machine_schedules[j].times)
        schedules = network.arrival_schedules.values()
        return change_times(schedules, None, math.inf).tolist()
    length = require_positive("shift_length", length)
    if not network.is_scheduled or not (network.period or runs_once(network)):
        raise InputError("nothing in the network changes with time, so it needs no shift_length.")
    end = network.period or last_change(network)
    if not (is_number(first) and 0 <= first < end):
        raise InputError(f"shift_start is {first!r}, and must be at least 0 and below {end:g}.")
    _require_few(end / length)
    # Rounding keeps a length that divides the time from adding a last, tiny shift.
    if network.period:
        count = math.ceil(round(end / length, 9))
        times = (first + length * np.arange(count)) % end
    else:
        count = math.ceil(round((end - first) / length, 9))
        times = np.r_[0, first + length * np.arange(count + 1)]
    return sorted({float(f"{time:.12g}") for time in times})


def _machine_costs(network: Network) -> Floats:
    """For each server. Where no cost is stated, all machines cost alike."""
    return np.array([network.floor.machine_costs.get(j, 1.0) for j in range(len(network.servers))])


def _require_few(shifts: float) -> None:
    if shifts > _MOST_SHIFTS:
        raise InputError(
            f"there are {shifts:,.0f} shifts to staff, and the limit is {_MOST_SHIFTS:,}. "
            "Give a longer --shift-length, in the network's unit of time."
        )


def _targets(network: Network, shifts: list[Shift]) -> list[Target]:
    """A class must meet its service level in each shift of each server that is staffed for it."""
    targets: list[Target] = []
    for shift in shifts:
        for i in network.activity_class[network.server == shift.server].tolist():
            if level := network.floor.of_class(i).service_level:
                targets.append(Target(i, shift.start, shift.end, level.share))
    return sorted(set(targets))


def _interval_count(shifts: list[Shift], cycle: float) -> int:
    """The fewest equal parts of the cycle in which no shift begins midway, if there are such."""
    parts = (Fraction(s.start / cycle).limit_denominator(_MOST_INTERVALS) for s in shifts)
    return min(math.lcm(*(part.denominator for part in parts)), _MOST_INTERVALS)


def _chosen_activities(network: Network, staffed: list[int]) -> list[Ints]:
    """For each of the `assignments`, an activity of each class. Staffed servers come first."""
    job_costs = _machine_costs(network)[network.server] * network.fluid.service_time
    is_kept = ~np.isin(network.server, staffed)
    skills = np.bincount(network.server)[network.server]
    # Sorted by class and then by merit, the first activity of each class is its best.
    first = np.searchsorted(network.activity_class, range(len(network.classes)))
    cheapest = np.lexsort((job_costs, is_kept, network.activity_class))[first]
    pooled = np.lexsort((job_costs, -skills, is_kept, network.activity_class))[first]
    return [cheapest] if (cheapest == pooled).all() else [cheapest, pooled]
