"""Peak loads: the highest that each server's load would be if the rates of a moment held for ever.

This is the pointwise stationary approximation, so it leaves out the time that jobs take to reach
their later steps. Work that comes while a server is closed belongs to no moment, so the load of the
whole period is a candidate too.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fluidq.network.model import Network
from fluidq.network.routing import solve_traffic
from fluidq.network.schedule import Schedule
from fluidq.support.arrays import Floats

# Flexible servers need a few LPs for each set of rates. Every hour of a week fits.
MOST_SPLITS = 200
# Equal loads may differ by this share through rounding, which must not decide a peak's time.
_ROUNDING = 1e-9


class Peaks(NamedTuple):
    """Each server's peak load, and the first time that it has it.

    Attributes:
        complete: False if only the `MOST_SPLITS` busiest sets of rates were looked at.
    """

    loads: Floats
    times: Floats
    complete: bool


def peak_loads(network: Network) -> Peaks:
    """The peaks over one period or, without one, over all time."""
    times = network.change_times(network.period or math.inf)
    loads, complete = _loads_of_one_split(network, times), True
    if network.is_flexible and network.is_scheduled:
        schedules = *network.arrival_schedules.values(), *network.machine_schedules.values()
        rates = np.transpose([_values(schedule, times) for schedule in schedules])
        distinct = np.unique(rates, axis=0, return_index=True)[1]
        busiest = distinct[np.argsort(-loads[distinct].max(axis=1), kind="stable")]
        times, complete = times[np.sort(busiest[:MOST_SPLITS])], len(busiest) <= MOST_SPLITS
        loads = np.array([_frozen(network, time).loads for time in times])
        loads[np.isinf(loads)] = 0
    first = (loads >= loads.max(axis=0) * (1 - _ROUNDING)).argmax(axis=0)
    return Peaks(np.maximum(loads.max(axis=0), network.loads), times[first], complete)


def _values(schedule: Schedule, times: Floats) -> Floats:
    return np.array(schedule.values)[np.searchsorted(schedule.times, times, side="right") - 1]


def _frozen(network: Network, time: float) -> Network:
    """The network with the rates of one moment for ever."""
    arrivals, machines = network.rates_at(time)
    return replace(network.steady, arrival_rate=arrivals, machines=machines)


def _loads_of_one_split(network: Network, times: Floats) -> Floats:
    """The loads at each time, if a class's servers share it evenly. Work is linear in arrivals."""
    class_of, servers = network.activity_class, len(network.servers)
    effort = network.fluid.service_time / np.bincount(class_of)[class_of]

    def work(arrivals: Floats) -> Floats:
        flow = solve_traffic(network.routing, arrivals)[class_of]
        return np.bincount(network.server, flow * effort, servers).astype(np.float64)

    constant = network.arrival_rate.copy()
    constant[list(network.arrival_schedules)] = 0
    total = np.tile(work(constant), (len(times), 1))
    for i, schedule in network.arrival_schedules.items():
        total += np.outer(_values(schedule, times), work(np.eye(1, len(constant), i)[0]))
    machines = np.tile(network.machines.astype(np.float64), (len(times), 1))
    for j, schedule in network.machine_schedules.items():
        machines[:, j] = _values(schedule, times)
    return np.divide(total, machines, out=np.zeros_like(total), where=machines > 0)
