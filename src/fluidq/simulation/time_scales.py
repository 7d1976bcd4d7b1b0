"""Rough figures for how fast things happen in a network, from which a run gets its length."""

import math
from typing import NamedTuple

import numpy as np

from fluidq.network import Network
from fluidq.network.limits import buffer_sizes
from fluidq.network.routing import solve_traffic
from fluidq.network.stability import is_overloaded
from fluidq.support.arrays import Floats

# A network fills within about this many of a job's stays: a ward is then within e⁻³ of full.
_STAYS_TO_FILL = 3
# A full server that keeps up, since its times are fixed, is taken for a queue with this load.
_LOAD_WITH_FIXED_TIMES = 0.9


class TimeScales(NamedTuple):
    """All are infinite in an overloaded network.

    Attributes:
        filling: The time to fill the network, or to drain its backlog.
        relaxation: The time after that in which its slowest queue forgets its past.
    """

    time_in_system: float
    filling: float
    relaxation: float

    @property
    def settling(self) -> float:
        """How long the network takes to forget its start."""
        return self.filling + self.relaxation


def time_scales(network: Network, backlog: Floats) -> TimeScales:
    """Each server is taken for an M/G/c queue, with the wait of Sakasegawa (1977).

    Its workload is near a Brownian motion with drift ρ − 1 and variance σ², which relaxes in
    2σ² / (1 − ρ)².
    """
    if is_overloaded(network):
        return TimeScales(math.inf, math.inf, math.inf)
    floor, n, job_class = network.floor, len(network.classes), network.activity_class
    machines, variance = network.machines.clip(min=1e-300), _workload_variance(network)
    # A queue with K places forgets its past about as fast as one with a load of 1 − 1/K.
    places = buffer_sizes(network) + machines
    load = np.where(places < np.inf, network.loads.clip(max=1 - 1 / (places + 1)), network.loads)
    if patience := floor.column("patience", n).max():
        # A queue whose jobs give up forgets its past within their patience.
        load = load.clip(max=1 - np.sqrt(variance / (variance + patience)).clip(min=1e-6))
    elif not network.is_stable():
        load = load.clip(max=_LOAD_WITH_FIXED_TIMES)
    wait = variance / (2 * (1 - load)) * load.clip(min=1e-9) ** (np.sqrt(2 * machines + 2) - 2)

    flow, arrivals = network.activity_throughput, network.arrival_rate.sum()
    visit = network.service_time + floor.after_service(n)[job_class]
    waiting_for_batches = (floor.column("batch_size", n) - 1) @ (network.throughput > 0) / 2
    stay = (flow @ (visit + wait[network.server]) + waiting_for_batches) / (arrivals or 1)
    long_visits = np.where(flow > 0, visit * np.maximum(1, network.service_scv[job_class]), 0)

    # The stay is a rough figure, so a backlog of up to twice the jobs that it implies is usual.
    excess = max(1 - 2 * stay * arrivals / (backlog.sum() or 1), 0) * backlog
    visits = solve_traffic(network.routing, excess)[job_class] / np.bincount(job_class)[job_class]
    work = np.bincount(network.server, visits * network.fluid.service_time, len(load))
    draining = (work / (machines * (1 - load)))[network.machines > 0].max(initial=0)
    filling = _STAYS_TO_FILL * max(stay, long_visits.max()) + draining + last_change(network)
    return TimeScales(float(stay), float(filling), float((2 * variance / (1 - load) ** 2).max()))


def event_rate(network: Network) -> float:
    """Arrivals, ends of service and of delays, and changes of schedule in a unit of time."""
    schedules = *network.arrival_schedules.values(), *network.machine_schedules.values()
    changes = sum(len(schedule.times) for schedule in schedules) / (network.period or math.inf)
    for j, server in network.floor.servers.items():
        gaps = server.time_to_failure, *(task.every for task in server.maintenance)
        changes += 2 * network.most_machines[j] * sum(1 / gap for gap in gaps if gap)
    visits = network.throughput @ events_a_visit(network)
    return float(network.arrival_rate.sum() + visits + changes)


def events_a_visit(network: Network) -> Floats:
    return np.where(network.floor.after_service(len(network.classes)) > 0, 2.0, 1.0)


def last_change(network: Network) -> float:
    """The latest time in any schedule."""
    schedules = *network.arrival_schedules.values(), *network.machine_schedules.values()
    return max((schedule.times[-1] for schedule in schedules), default=0.0)


def runs_once(network: Network) -> bool:
    """Whether there is a schedule that does not repeat, such as a surge."""
    return network.period is None and last_change(network) > 0


def _workload_variance(network: Network) -> Floats:
    """σ² of each server: how fast services and repairs spread its work for each machine."""
    machines, scv = network.machines.clip(min=1e-300), network.service_scv[network.activity_class]
    second_moments = network.activity_throughput * network.fluid.service_time**2 * (1 + scv)
    variance = np.bincount(network.server, second_moments, len(machines)) / machines / machines
    for j, server in network.floor.servers.items():
        if (life := server.time_to_failure) and (repair := server.time_to_repair):
            variance[j] += repair**2 * (1 + server.repair_scv) / (life + repair) / machines[j]
    return variance
