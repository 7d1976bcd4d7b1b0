"""What the runs of a comparison have in common, and how long they last by default."""

import math
import warnings
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from fluidq.dispatch.base import DispatchRule
from fluidq.errors import InputError
from fluidq.network import Network
from fluidq.network.checks import require_whole_jobs
from fluidq.network.durations import seconds_in
from fluidq.network.routing import solve_traffic
from fluidq.objective import Objective
from fluidq.simulation.floor import machines_with_clocks
from fluidq.simulation.time_scales import (
    event_rate,
    events_a_visit,
    last_change,
    runs_once,
    time_scales,
)
from fluidq.support.arguments import is_number, require_positive
from fluidq.support.arrays import Floats

# The usual length of a replication, about a quarter of a second
_EVENTS = 2_000_000
_WARMUP_SHARE = 0.1
# A run lasts at least this many warm-ups.
_LEAST_WARMUPS = 3
_USUAL_REPLICATIONS = 10
# Short runs get up to so many by default, to make up the usual events of one.
_MOST_REPLICATIONS = 1000
# Long runs get as few as this, so that one rule takes about a minute for `_ALL_EVENTS`.
_FEWEST_REPLICATIONS = 3
_ALL_EVENTS = 1e8
# Each machine has a clock, and each job may need a record.
_MOST_MACHINES = 2_000_000
_MOST_BACKLOG = 10_000_000
# Beyond this many events in one run, the clock is too coarse for the times between them.
_MOST_EVENTS = 1e11
# A backlog that outlasts this many shifts and outages would keep the user waiting for minutes.
_MOST_EVENTS_TO_CLEAR = 1e8
# Service levels are given by the hour for up to a week, and otherwise in so many intervals.
_HOURS_IN_WEEK = 168
_USUAL_INTERVALS = 24


class JobsRounded(UserWarning):
    """A network's initial jobs are no whole numbers."""


@dataclass(frozen=True, eq=False)
class Experiment:
    """Measuring lasts from `warmup` to `horizon`, which is infinite to run until cleared.

    Attributes:
        preemptive: Whether a machine may set a job aside. If None, it may only where a server
            chooses among classes, and not among single jobs.
        named_streams: Whether random numbers go by the names of classes and servers, and not by
            their positions, so that different networks can share them.
        interval_count: The `intervals`, if the usual ones will not do.
        rule_cap: A dispatch rule's own cap on the jobs on the floor.
    """

    network: Network
    objective: Objective
    preemptive: bool | None
    state: Floats
    warmup: float
    horizon: float
    named_streams: bool = False
    interval_count: int | None = None
    rule_cap: int | None = None

    def under(self, rule: DispatchRule) -> "Experiment":
        return self if rule.wip_cap is None else replace(self, rule_cap=rule.wip_cap)

    @property
    def wip_cap(self) -> float:
        """The lower of the network's cap and the rule's, or infinity."""
        return min(self.network.floor.wip_cap or math.inf, self.rule_cap or math.inf)

    @property
    def controls_release(self) -> bool:
        return self.rule_cap is not None or self.network.floor.controls_release

    @property
    def events(self) -> float:
        """About how many a run takes."""
        network, end = self.network, self.horizon
        arrived = network.arrival_rate * (0 if end == math.inf else end)
        for i, schedule in network.arrival_schedules.items():
            arrived[i] = schedule.total(min(end, _MOST_EVENTS), network.period)
        visits = solve_traffic(network.routing, arrived + self.state)
        return float(arrived.sum() + visits @ events_a_visit(network))

    @property
    def replications(self) -> int:
        """The default number of runs."""
        events = max(self.events, 1)
        if runs_once(self.network):
            return int(np.clip(_EVENTS / events, _USUAL_REPLICATIONS, _MOST_REPLICATIONS))
        return int(np.clip(_ALL_EVENTS / events, _FEWEST_REPLICATIONS, _USUAL_REPLICATIONS))

    @property
    def period(self) -> float | None:
        return self.network.period if self.network.is_scheduled else None

    @property
    def cycle(self) -> float:
        """The time through which service levels are followed: a period, or else the whole run."""
        return self.period or self.horizon

    @property
    def intervals(self) -> int:
        """The equal parts of the `cycle`, which are hours if possible."""
        if self.interval_count is not None:
            return self.interval_count
        hours = self.cycle * (seconds_in(self.network.time_unit) or math.nan) / 3600
        if 2 <= hours <= _HOURS_IN_WEEK and math.isclose(hours, round(hours)):
            return round(hours)
        return _USUAL_INTERVALS

    @property
    def machine_time(self) -> Floats:
        """Each server's time on shift, while measuring."""
        time, period = self.network.machines * (self.horizon - self.warmup), self.network.period
        for j, shifts in self.network.machine_schedules.items():
            time[j] = shifts.total(self.horizon, period) - shifts.total(self.warmup, period)
        return time

    @property
    def mean_machines(self) -> Floats:
        """Each server's machines on shift, while measuring."""
        return self.machine_time / (self.horizon - self.warmup)


def experiment_of(
    network: Network,
    preemptive: bool | None,
    state: ArrayLike | None = None,
    horizon: float | None = None,
    warmup: float | None = None,
    objective: str = "cost",
) -> Experiment:
    """Check the settings of a simulation, and fill in their defaults."""
    if (machines := machines_with_clocks(network).sum()) > _MOST_MACHINES:
        raise InputError(
            f"the network has {machines:,} machines, and a simulation holds "
            f"{_MOST_MACHINES:,}. Give a server no more machines than can be busy at once."
        )
    backlog, rate, usual_warmup = _backlog(network, state), event_rate(network), 0.0
    if horizon is not None:
        horizon = require_positive("horizon", horizon)
        if network.arrival_rate.any() and not runs_once(network):
            usual_warmup = _WARMUP_SHARE * horizon
    elif not network.arrival_rate.any():
        horizon = _until_cleared(network, backlog)
    elif runs_once(network):
        horizon = 2 * last_change(network)
    else:
        usual_warmup, horizon = _long_run(network, backlog)
    if horizon < math.inf and horizon * rate > _MOST_EVENTS:
        raise InputError(
            f"a horizon of {horizon:g} takes about {horizon * rate:.2g} events, and the limit is "
            f"{_MOST_EVENTS:g}. Shorten it, and add replications."
        )
    if warmup is None:
        warmup = usual_warmup
    elif not (is_number(warmup) and 0 <= warmup < horizon):
        raise InputError(
            f"warmup is {warmup!r}, and must be at least 0 and below the horizon, {horizon:g}."
        )
    return Experiment(
        network=network,
        objective=Objective(network, objective),
        preemptive=None if preemptive is None else bool(preemptive),
        state=backlog,
        warmup=float(warmup),
        horizon=float(horizon),
    )


def require_few_events(network: Network, time: float) -> None:
    """Refuse to wait for a backlog through a vast number of shifts and outages."""
    if time * event_rate(network) > _MOST_EVENTS_TO_CLEAR:
        raise InputError(
            f"the jobs are not done by time {time / 2:.3g}, after millions of shifts and outages. "
            "Check the units of the times, or give a horizon."
        )


def _long_run(network: Network, backlog: Floats) -> tuple[float, float]:
    """The default warm-up and horizon. Near a load of 1 they stop short of the relaxation time."""
    usual_horizon, scales = _EVENTS / event_rate(network), time_scales(network, backlog)
    warmup = _WARMUP_SHARE * usual_horizon
    if scales.filling < math.inf:
        longest = max(usual_horizon, 2 * min(scales.filling, usual_horizon / _WARMUP_SHARE))
        warmup = max(warmup, min(scales.settling, longest))
    horizon = max(usual_horizon, _LEAST_WARMUPS * warmup)
    if network.is_scheduled and (period := network.period):
        warmup = period * math.ceil(warmup / period)
        horizon = max(period * math.ceil(horizon / period), 2 * warmup)
    return warmup, horizon


def _until_cleared(network: Network, backlog: Floats) -> float:
    has_arrivals = any(any(schedule.values) for schedule in network.arrival_schedules.values())
    if not (backlog.any() or has_arrivals):
        raise InputError(
            "the network has no arrivals and no initial jobs, so there is nothing to simulate. "
            "Give a class an arrival_rate, or give a state."
        )
    if network.period is not None:
        network.require_stable()
    return math.inf


def _backlog(network: Network, state: ArrayLike | None) -> Floats:
    backlog = np.rint(network.initial) if state is None else network.check_state(state)
    if backlog.sum() > _MOST_BACKLOG:
        raise InputError(
            f"the backlog is {backlog.sum():.6g} jobs, and a simulation starts from at most "
            f"{_MOST_BACKLOG:,}. For more, the fluid plan of `solve` is close."
        )
    require_whole_jobs(network.classes, backlog[None], "the state")
    if state is None and (backlog != network.initial).any():
        warnings.warn(
            "the network's initial jobs were rounded to whole numbers.", JobsRounded, stacklevel=4
        )
    return backlog
