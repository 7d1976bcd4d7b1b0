"""What finite buffers and release control mean for each class of a network."""

import numpy as np

from fluidq.network.model import Network
from fluidq.network.products import sources_of
from fluidq.network.routing import sum_ahead
from fluidq.support.arrays import Bools, Floats

# Work below this share of the most is an error of the linear solve.
_ROUNDING = 1e-12


def buffer_sizes(network: Network) -> Floats:
    """Each server's, which is infinite if it states none."""
    sizes = np.full(len(network.servers), np.inf)
    for j, server in network.floor.servers.items():
        if server.buffer_size is not None:
            sizes[j] = server.buffer_size
    return sizes


def needs_room(network: Network) -> Bools:
    """The classes of which every server has a finite buffer."""
    is_endless = buffer_sizes(network)[network.server] == np.inf
    return np.bincount(network.activity_class, is_endless) == 0


def loses_arrivals(network: Network) -> Bools:
    """The classes whose arrivals from outside may find no room."""
    return needs_room(network) & np.isin(np.arange(len(network.classes)), sources_of(network))


def can_block(network: Network) -> Bools:
    """The classes whose jobs are still on a machine, one of a few, when they move on."""
    is_unlimited = np.isin(network.server, network.floor.unlimited)
    leaves_at_once = network.floor.after_service(len(network.classes)) > 0
    return ~leaves_at_once & (np.bincount(network.activity_class, is_unlimited) == 0)


def feeds_buffer(network: Network) -> Bools:
    """The classes whose jobs may need room at their next step."""
    routing = network.routing
    return np.isin(
        np.arange(len(network.classes)), routing.source[needs_room(network)[routing.target]]
    )


def has_bounded_queue(network: Network) -> Bools:
    """The classes whose full buffers hold back every job before them, as far as the arrivals."""
    bounded, routing, blocks = needs_room(network), network.routing, can_block(network)
    if network.floor.controls_release:  # any number of jobs may await release
        return np.zeros_like(bounded)
    # A flexible server can go on taking jobs from another's buffer, and keep them in its own.
    is_flexible = np.bincount(network.activity_class) > 1
    group = np.zeros(len(network.classes), np.int64)
    group[network.activity_class] = network.server_group[network.server]
    may_stay = is_flexible[routing.source] & (group[routing.source] == group[routing.target])
    is_used = network.throughput[routing.source] > 0
    while True:
        flooded = routing.target[is_used & (may_stay | ~(bounded & blocks)[routing.source])]
        if not bounded[flooded].any():
            return bounded
        bounded[flooded] = False


def least_wip(network: Network) -> float:
    """The mean jobs on the floor if none waits and none is lost, by Little's law."""
    n = len(network.classes)
    fastest = np.full(n, np.inf)
    np.minimum.at(fastest, network.activity_class, network.service_time)
    return float(network.throughput @ (fastest + network.floor.after_service(n)))


def work_ahead(network: Network, j: int) -> tuple[Floats, Floats]:
    """The mean work that a job of each class has left for server j: before its service, and after.

    Work is counted as in the loads, and a class with several servers is split as there.
    """
    job_class, flow = network.activity_class, network.activity_throughput
    flow = np.where(np.bincount(job_class, flow)[job_class] > 0, flow, 1.0)
    share = flow / np.bincount(job_class, flow)[job_class]
    work = np.bincount(job_class, share * network.fluid.service_time * (network.server == j))
    ahead = sum_ahead(network.routing, work.astype(np.float64))
    ahead[ahead < _ROUNDING * ahead.max()] = 0
    return ahead, (ahead - work).clip(min=0)
