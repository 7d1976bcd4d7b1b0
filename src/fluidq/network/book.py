"""An order book as arrays: its orders, their jobs, and each job's operations.

A *job* here is what moves as one: a single piece, or a lot. An *operation* is one step of one job.
Machines are numbered through all the servers, in the network's order. Times are on the network's
own clock, on which its shifts are stated.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fluidq.network.model import Network
from fluidq.network.routing import SHARE_ROUNDING
from fluidq.support.arrays import Bools, Floats, Ints

# In place of a machine or an activity: it is open to choice.
ANY = -1


class Order(NamedTuple):
    """Its jobs wait for the class `step`. Without a due date, `due` is infinite."""

    name: str
    product: str
    step: int
    quantity: int = 1
    lot_size: int = 1
    release: float = 0.0
    due: float = np.inf
    weight: float = 1.0
    priority: float = 0.0
    tardiness_cost: float = 0.0


class Downtime(NamedTuple):
    machine: int
    start: float
    end: float


class Timetable(NamedTuple):
    """Where and when each operation runs. `started` is before any setup, as in the job log.

    Attributes:
        machine: It is ANY at an unlimited server.
        left: When the job moves on, after any overlap and delay.
    """

    activity: Ints
    machine: Ints
    started: Floats
    ended: Floats
    left: Floats


@dataclass(frozen=True, eq=False)
class Book:
    """The jobs are listed order by order, and the operations job by job.

    Attributes:
        start: The time from which the book is planned.
        job_order, job_size: For each job, its order and its pieces.
        job, job_class, not_before: One for each operation.
        fixed_machine: The machine of an operation that has begun or is frozen, and otherwise ANY.
        downtime: By machine and then by time. No two of one machine overlap.
        finished_pieces: In a re-plan, the first jobs may be finished work. Their size is 0, so
            that they cost nothing, and they occupy their machines for these pieces.
    """

    network: Network
    orders: tuple[Order, ...]
    start: float
    job_order: Ints
    job_size: Ints
    job: Ints
    job_class: Ints
    not_before: Floats
    fixed_machine: Ints
    downtime: tuple[Downtime, ...] = ()
    finished_pieces: Ints = field(default_factory=lambda: np.zeros(0, np.int64))

    def __len__(self) -> int:
        return len(self.job)

    def of_orders(self, key: str) -> Floats:
        return np.array([getattr(order, key) for order in self.orders], np.float64)

    def of_jobs(self, key: str) -> Floats:
        return self.of_orders(key)[self.job_order]

    @cached_property
    def first(self) -> Ints:
        """Each job's first operation."""
        return np.flatnonzero(np.diff(self.job, prepend=-1))

    @cached_property
    def last(self) -> Ints:
        return np.r_[self.first[1:], len(self)] - 1

    @cached_property
    def first_job(self) -> Ints:
        """Each order's first job."""
        return np.flatnonzero(np.diff(self.job_order, prepend=-1))

    @cached_property
    def order(self) -> Ints:
        """Each operation's order."""
        return self.job_order[self.job]

    @cached_property
    def size(self) -> Ints:
        """The pieces in each operation."""
        return self.job_size[self.job]

    @cached_property
    def is_fixed(self) -> Bools:
        return self.fixed_machine != ANY

    @cached_property
    def first_activity(self) -> Ints:
        """Class i has the activities from entry i up to entry i + 1."""
        classes = np.arange(len(self.network.classes) + 1)
        return np.searchsorted(self.network.activity_class, classes)

    @cached_property
    def default_activity(self) -> Ints:
        """For each operation, the first activity of its class."""
        return self.first_activity[self.job_class]

    @cached_property
    def is_flexible(self) -> Bools:
        """Whether each operation has a choice of servers."""
        return np.diff(self.first_activity)[self.job_class] > 1

    @cached_property
    def first_machine(self) -> Ints:
        """Server j has the machines from entry j up to entry j + 1. An unlimited one has none."""
        return first_machines(self.network)

    @cached_property
    def machine_server(self) -> Ints:
        return machine_servers(self.network)

    @cached_property
    def least_time(self) -> Floats:
        """Each operation's time on its fastest server, without a setup."""
        fastest = np.minimum.reduceat(self.network.service_time, self.first_activity[:-1])
        return fastest[self.job_class] * self.size

    @cached_property
    def most_time(self) -> Floats:
        slowest = np.maximum.reduceat(self.network.service_time, self.first_activity[:-1])
        return slowest[self.job_class] * self.size

    @cached_property
    def delay(self) -> Floats:
        """The time from the end of each operation until its job moves on."""
        return self.network.floor.after_service(len(self.network.classes))[self.job_class]

    @cached_property
    def time_left(self) -> Floats:
        """The least time from the start of each operation until its job is finished."""
        total = self.least_time + self.delay
        for operations in reversed(self._later_steps):
            total[operations - 1] += total[operations]
        return total

    @cached_property
    def earliest(self) -> Floats:
        """When each operation could start if its job never waited for a machine."""
        finish = self.not_before + self.time_left
        for operations in self._later_steps:
            finish[operations] = np.maximum(finish[operations], finish[operations - 1])
        return np.maximum(finish - self.time_left, self.not_before)

    @cached_property
    def earliest_finish(self) -> Floats:
        """When each job would be finished if it never waited."""
        return (self.earliest + self.time_left)[self.last]

    @cached_property
    def _later_steps(self) -> list[Ints]:
        """The second operations of all the jobs, then the third ones, and so on."""
        steps = self.last - self.first + 1
        return [self.first[steps > k] + k for k in range(1, steps.max())]

    def activity_on(self, machine: Ints) -> Ints:
        """Each operation's activity on a machine. For ANY, it is the first of its class."""
        activity, operations = self.default_activity.copy(), np.flatnonzero(machine != ANY)
        while len(operations):
            server = self.network.server[activity[operations]]
            operations = operations[server != self.machine_server[machine[operations]]]
            activity[operations] += 1
        return activity

    def arrivals(self, timetable: Timetable) -> Floats:
        """When each operation's job reached its class."""
        arrived = np.roll(timetable.left, 1)
        arrived[self.first] = self.of_jobs("release")
        return arrived

    def finishes(self, timetable: Timetable) -> Floats:
        """When each order's last job is finished."""
        return np.maximum.reduceat(timetable.left[self.last], self.first_job)


def first_machines(network: Network) -> Ints:
    machines = network.most_machines.copy()
    machines[list(network.floor.unlimited)] = 0
    return np.r_[0, machines.cumsum()]


def machine_servers(network: Network) -> Ints:
    return np.repeat(np.arange(len(network.servers)), np.diff(first_machines(network)))


def branching_classes(network: Network) -> Ints:
    """The classes whose jobs do not all go the same way."""
    routing = network.routing
    return np.unique(routing.source[routing.share < 1 - SHARE_ROUNDING])


def pauses_with_shift(network: Network, j: int) -> bool:
    """Whether server j stops in the middle of a job when its shift ends. In a book it does, unless
    it says otherwise: a schedule should count on no overtime that nobody has stated."""
    return j in network.machine_schedules and network.floor.of_server(j).shift_end != "finish"
