"""Static priority rules."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fluidq.dispatch.downstream import next_classes
from fluidq.dispatch.priorities import PriorityTrees
from fluidq.errors import InputError
from fluidq.network import Network
from fluidq.support.arrays import Floats
from fluidq.support.messages import quote, suggestion


def c_mu(network: Network) -> PriorityTrees:
    """The highest holding cost times service rate first."""
    cost = network.fluid.holding_cost[network.activity_class]
    return _priority_rule(network, cost / network.service_time)


def c_mu_over_theta(network: Network) -> PriorityTrees:
    """cμ over the rate of giving up, the best in overload (Atar, Giat and Shimkin, 2010)."""
    from fluidq.dispatch.job_terms import patience_of  # which imports SciPy

    cost = (network.fluid.holding_cost * patience_of(network))[network.activity_class]
    return _priority_rule(network, cost / network.service_time)


def last_buffer_first(network: Network) -> PriorityTrees:
    """The later steps of a route first. Between routes, the class that is later in the file."""
    following, last = next_classes(network), network.activity_class.copy()
    steps_left, place = np.zeros((2, len(last)))
    while (moving := following[last] >= 0).any():
        last[moving] = following[last[moving]]
        steps_left += moving
    place[np.lexsort((-steps_left, last, network.server))] = np.lexsort((last, network.server))
    return _priority_rule(network, place)


def in_order_of(network: Network, names: Sequence[str]) -> PriorityTrees:
    """The classes of a user's list, from its first down, and then those that it leaves out."""
    position = {name: i for i, name in enumerate(network.classes)}
    priority = np.zeros(len(position))
    for place, name in enumerate(map(str, names)):
        if name not in position:
            hint = suggestion(name, network.classes)
            raise InputError(f"the priority list names {quote(name)}, which is not a class. {hint}")
        if priority[position[name]]:
            raise InputError(f"the priority list names {quote(name)} twice. Name it once.")
        priority[position[name]] = len(names) - place
    return _priority_rule(network, priority[network.activity_class])


def _priority_rule(network: Network, priority: Floats) -> PriorityTrees:
    """Without taking over, a shared class could keep a server from one that only it can do."""
    return replace(PriorityTrees.static(network, priority), takes_over=network.is_flexible)
