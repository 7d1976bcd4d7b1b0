"""Overflow routing: the order in which a job tries the servers of its class.

A job that its first choice does not take overflows to the second, and so on. A threshold on a later
choice keeps that server idle while few jobs overflow. That pays if the server is slow, as Lin and
Kumar (1984) showed.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from fluidq.dispatch.table import CHOICE, NOWHERE
from fluidq.errors import InputError
from fluidq.network import Network
from fluidq.support.arrays import Bools, Floats, Ints, Records
from fluidq.support.messages import counted
from fluidq.support.records import Count, Record

# No queue reaches this threshold, and a much larger one would not fit in an integer.
_LARGEST_THRESHOLD = 2**53


@dataclass(frozen=True, eq=False)
class Overflow:
    """Which of several servers takes a job.

    Attributes:
        order: The activities by class, and within a class from its first choice to its last.
        threshold: For each activity, how many of the jobs that overflow to it are left to wait.
    """

    network: Network
    order: Ints
    threshold: Ints

    @classmethod
    def by(cls, network: Network, key: ArrayLike = 0.0) -> Self:
        """The activity with the least key first. Ties go to the one that is listed earlier."""
        class_of = network.activity_class
        order = np.lexsort((np.broadcast_to(key, class_of.shape), class_of))
        return cls(network, order, np.zeros(len(class_of), np.int64))

    @classmethod
    def fastest_first(cls, network: Network) -> Self:
        return cls.by(network, network.service_time)

    @classmethod
    def least_delay_first(cls, network: Network) -> Self:
        """The order in which a job's service holds up the fewest jobs, itself included.

        Work on a server with a load of ρ delays about ρ' / (1 − ρ) jobs of the other classes,
        where ρ' is their part of that load.
        """
        if not network.is_flexible:
            return cls.by(network)
        time, machines = network.service_time, network.machines[network.server]
        load = network.loads[network.server]
        with np.errstate(divide="ignore", invalid="ignore"):
            others = (load - network.activity_throughput * time / machines).clip(min=0)
            delay = np.where(machines > 0, time * (1 + others / (1 - load)), np.inf)
        return cls.by(network, delay).sparing_slow_servers(np.nan_to_num(machines * (1 - others)))

    @classmethod
    def planned_first(cls, network: Network) -> Self:
        """The servers that take most of a class in the static plan first, and then the fastest."""
        best_first = np.lexsort((network.service_time, -network.activity_throughput))
        rank = best_first.argsort()
        return cls.by(network, rank)

    def sparing_slow_servers(self, available: Floats) -> Self:
        """The same order, with thresholds that hold a job back for a faster, earlier choice.

        A threshold is the queue that the earlier choices clear in the extra time that this one
        takes. They clear it at their service rate less the class's throughput, given the machines
        `available` to each activity.
        """
        network, threshold = self.network, np.zeros(len(self.order), np.int64)
        time, spare_rate, first = network.service_time, 0.0, 0
        for a in self.order.tolist():
            if self.is_first[a]:
                first, spare_rate = a, -network.throughput[network.activity_class[a]]
            extra_time = max(time[a] - time[first], 0)
            threshold[a] = min(extra_time * max(spare_rate, 0), _LARGEST_THRESHOLD)
            spare_rate += available[a] / time[a]
        return type(self)(network, self.order, threshold)

    @cached_property
    def is_first(self) -> Bools:
        """Whether each activity is its class's first choice."""
        first = np.zeros(len(self.order), dtype=bool)
        # The activities are numbered class by class, so `order` has its classes in the same places.
        first[self.order] = np.diff(self.network.activity_class, prepend=-1) > 0
        return first

    def offered(self, queues: Floats, given: Ints) -> Floats:
        """The jobs that reach each activity in (k, n) states, given the machines on each."""
        offered = queues[:, self.network.activity_class]
        for earlier, later in zip(self.order[:-1], self.order[1:], strict=True):
            if not self.is_first[later]:
                offered[:, later] = offered[:, earlier] - given[:, earlier]
        return offered

    def compile(self) -> Records:
        """A `CHOICE` record for each activity, as the compiled dispatcher reads them."""
        choices, later = np.zeros(len(self.order), CHOICE), self.order[1:]
        choices["server"], choices["first"] = self.network.server, self.is_first
        choices["threshold"], choices["next"] = self.threshold, NOWHERE
        choices["next"][self.order[:-1]] = np.where(self.is_first[later], NOWHERE, later)
        return choices

    def notes(self) -> list[str]:
        """A line for each class with a choice, such as "1: S1, then S2"."""
        network = self.network
        by_class: list[list[str]] = [[] for _ in network.classes]
        for a in self.order.tolist():
            waiting = f" (beyond a queue of {counted(self.threshold[a], 'job')})"
            name = network.servers[network.server[a]] + (waiting if self.threshold[a] else "")
            by_class[network.activity_class[a]].append(name)
        pairs = zip(network.classes, by_class, strict=True)
        lines = [f"  {name}: {', then '.join(order)}" for name, order in pairs if len(order) > 1]
        heading = "A job goes to the first of these servers that takes it:"
        return [heading, *lines] if lines else []

    def to_data(self) -> dict[str, Any]:
        return {"order": self.order.tolist(), "thresholds": self.threshold.tolist()}

    @classmethod
    def from_data(cls, data: object, network: Network) -> Self:
        record, class_of = _OverflowRecord.read(data), network.activity_class
        order, threshold = np.array(record.order, np.int64), np.array(record.thresholds, np.int64)
        if sorted(record.order) != [*range(len(class_of))] or (class_of[order] != class_of).any():
            raise InputError("order must list each activity once, class by class")
        overflow = cls(network, order, threshold)
        if len(threshold) != len(class_of) or threshold[overflow.is_first].any():
            raise InputError("thresholds must hold one for each activity, and 0 for a first choice")
        return overflow


class _OverflowRecord(Record):
    order: list[Count]
    thresholds: list[Count]
