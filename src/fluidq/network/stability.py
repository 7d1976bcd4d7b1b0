"""Whether the servers can keep up with whole jobs.

The fluid model needs every load below 1. Whole jobs need less: those that give up cannot overload
a server, and with fixed times a load of exactly 1 leaves no queue. Nor can those that are lost at a
full buffer. Blocking and release control idle machines, which only a simulation measures.
"""

from dataclasses import replace
from enum import Enum, auto

import numpy as np

from fluidq.network.limits import has_bounded_queue, least_wip, loses_arrivals
from fluidq.network.model import Network
from fluidq.support.arrays import Bools

# A load of exactly 1 may be off by this much, through rounding.
_ROUNDING = 1e-9


class Stability(Enum):
    SPARE_CAPACITY = auto()
    JOBS_GIVE_UP = auto()
    JOBS_ARE_LOST = auto()
    FIXED_TIMES = auto()
    # It is stable only if enough jobs give up or are lost, which depends on the rule.
    UNCERTAIN = auto()
    OVERLOADED = auto()
    # The arrivals need more jobs on the floor than its cap allows, even if none waits.
    CAP_TOO_LOW = auto()

    @property
    def keeps_up(self) -> bool:
        return self not in (Stability.UNCERTAIN, Stability.OVERLOADED, Stability.CAP_TOO_LOW)


def stability_of(network: Network) -> Stability:
    impatient = network.floor.column("patience", len(network.classes)) > 0
    losing = loses_arrivals(network)
    sheds_jobs = impatient.any() or losing.any()
    if network.is_stable():
        cap = network.floor.wip_cap
        if cap and not sheds_jobs and least_wip(network) > cap * (1 + _ROUNDING):
            return Stability.CAP_TOO_LOW
        return Stability.SPARE_CAPACITY
    if sheds_jobs:
        if _patient_classes(network, impatient | has_bounded_queue(network)).is_stable():
            return Stability.JOBS_ARE_LOST if losing.any() else Stability.JOBS_GIVE_UP
        if _patient_routes(network, impatient, losing).is_stable():
            return Stability.UNCERTAIN
    if abs(network.loads.max() - 1) <= _ROUNDING and _has_fixed_times(network):
        return Stability.FIXED_TIMES
    return Stability.OVERLOADED


def is_overloaded(network: Network) -> bool:
    """Whether arrivals make the queues grow without bound, under every rule."""
    return network.loads.max() >= 1 - _ROUNDING and stability_of(network) is Stability.OVERLOADED


def _patient_classes(network: Network, impatient: Bools) -> Network:
    """The most work that cannot give up: that of the other classes, if every job reaches them."""
    routing = network.routing._replace(share=np.zeros_like(network.routing.share))
    arrivals = np.where(impatient, 0.0, network.throughput)
    return replace(network.steady, routing=routing, arrival_rate=arrivals)


def _patient_routes(network: Network, impatient: Bools, losing: Bools) -> Network:
    """The least such work: that which is left if every job gives up or is lost where it can."""
    routing = network.routing
    routing = routing._replace(share=np.where(impatient[routing.target], 0.0, routing.share))
    arrivals = np.where(impatient | losing, 0.0, network.arrival_rate)
    return replace(network.steady, routing=routing, arrival_rate=arrivals)


def _has_fixed_times(network: Network) -> bool:
    """Whether nothing is random, and no setup takes time that the loads leave out."""
    floor = network.floor
    for server in floor.servers.values():
        if server.time_to_failure and (server.failure_scv or server.repair_scv):
            return False
        if any(task.scv for task in server.maintenance):
            return False
    return not (
        network.service_scv[network.throughput > 0].any()
        or network.arrival_scv[network.arrival_rate > 0].any()
        or (network.routing.share < 1).any()
        or floor.has("delay_scv")
        or floor.has_setups
    )
