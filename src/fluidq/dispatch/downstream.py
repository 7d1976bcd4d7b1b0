"""The buffer that each activity feeds, and where idling can be optimal."""

import numpy as np

from fluidq.network import Network
from fluidq.support.arrays import Ints

# Efforts and costs that differ by less than this share differ through rounding alone.
ROUNDING = 1e-9
# A stock that can idle a machine is this much larger, since too small a one would lose capacity.
# It is a judgement, and `tune` tries other sizes.
_IDLING_FACTOR = 4


class Downstream:
    """What each activity does to the buffers after it, from which safety stocks are set.

    Attributes:
        buffer: The class that each activity chiefly feeds, or -1.
        saving: How fast a machine on each activity lowers the holding cost.
        may_wait: Whether idling can be optimal, since service moves the job to a costlier buffer.
        choosing: The servers that have a choice to make.
        stock: The factor in the safety stock, stock × √jobs, before tuning. It is divided by
            √servers, so that the stock follows the jobs per server.
    """

    def __init__(self, network: Network) -> None:
        routing, class_of = network.routing, network.activity_class
        cost = network.fluid.holding_cost
        next_cost = np.bincount(routing.source, routing.share * cost[routing.target], len(cost))
        self.buffer = next_classes(network)[class_of]
        self.saving = (cost - next_cost)[class_of] / network.service_time
        self.may_wait = (next_cost > (1 + ROUNDING) * cost)[class_of] & (self.buffer >= 0)
        served = enumerate(network.server_activities)
        may_idle = self.may_wait | (np.bincount(class_of) > 1)[class_of]
        self.choosing = [j for j, choices in served if len(choices) > 1 or may_idle[choices].any()]
        factor = _IDLING_FACTOR if self.may_wait.any() else 1
        self.stock = float(f"{factor / len(network.servers) ** 0.5:.1g}")


def next_classes(network: Network) -> Ints:
    """Where most of each class's jobs go next, or -1 if they leave. The result has no loop."""
    routing = network.routing
    buffer, share = np.full(len(network.classes), -1), 1 - routing.staying
    for i, j, part in zip(routing.source, routing.target, routing.share, strict=True):
        if i != j and part > share[i]:
            buffer[i], share[i] = j, part
    # In a loop of safety stocks each class could wait for the next for ever. Cut its weakest link.
    reached_from = np.full(len(buffer), -1)
    for first in range(len(buffer)):
        path, i = [], first
        while i >= 0 and reached_from[i] < 0:
            reached_from[i] = first
            path.append(i)
            i = buffer[i]
        if i >= 0 and reached_from[i] == first:
            buffer[min(path[path.index(i) :], key=lambda k: share[k])] = -1
    return buffer
