"""The machine time that each server offers a book, given its shifts and its downtime."""

from typing import NamedTuple

import numpy as np

from fluidq.network import Network
from fluidq.network.book import ANY, Book, pauses_with_shift
from fluidq.network.schedule import change_times
from fluidq.support.arrays import Floats


class Capacity(NamedTuple):
    """`total[k]` is the machine time up to `times[k]`. It grows linearly in between."""

    times: Floats
    total: Floats

    def until(self, time: Floats | float) -> Floats:
        return np.asarray(np.interp(time, self.times, self.total))

    def between(self, start: Floats | float, end: Floats | float) -> Floats:
        return self.until(end) - self.until(start)

    def reaching(self, total: Floats) -> Floats:
        """A time that is no later than the first with this much machine time."""
        k = (np.searchsorted(self.total, total) - 1).clip(0, len(self.times) - 2)
        rate = (np.diff(self.total) / np.diff(self.times)).max()
        return self.times[k] + (total - self.total[k]) / (rate or np.inf)


def capacities(book: Book, horizon: float) -> list[Capacity]:
    """The most that any schedule can use of each server, up to a time.

    A machine that may finish its job after its shift is taken to be there all the time.
    """
    network = book.network
    return [
        capacity_of(book, j, horizon, pauses_with_shift(network, j))
        for j in range(len(network.servers))
    ]


def capacity_of(
    book: Book, j: int, horizon: float, keeps_shifts: bool = True, machine: int = ANY
) -> Capacity:
    """The time of server j's machines up to a horizon, or of one `machine` of them."""
    network = book.network
    most = network.most_machines[j] if machine == ANY else 1
    stops = [
        stop
        for stop in book.downtime
        if book.machine_server[stop.machine] == j and machine in (ANY, stop.machine)
    ]
    changes, on_shift = np.array([0, horizon]), np.array([most])
    if keeps_shifts and j in network.machine_schedules:
        changes, on_shift = shift_times(network, j, horizon)
    times = np.union1d(changes, [time for stop in stops for time in stop[1:] if time < horizon])
    middles = (times[1:] + times[:-1]) / 2
    working = np.full(len(middles), most)
    for stop in stops:
        working[(stop.start < middles) & (middles < stop.end)] -= 1
    machines = np.minimum(working, on_shift[np.searchsorted(changes, times[:-1], "right") - 1])
    return Capacity(times, np.r_[0, (machines * np.diff(times)).cumsum()])


def opening_hours(network: Network, j: int, horizon: float) -> Capacity:
    """The time in which server j, which has shifts, has some machine on shift."""
    times, machines = shift_times(network, j, horizon)
    return Capacity(times, np.r_[0, (np.diff(times) * (machines > 0)).cumsum()])


def shift_times(network: Network, j: int, horizon: float) -> tuple[Floats, Floats]:
    """The times up to a horizon at which server j's shifts change, and its machines in between."""
    shifts = network.machine_schedules[j]
    times = np.r_[change_times([shifts], network.period, horizon), horizon]
    middles = (times[1:] + times[:-1]) / 2 % (network.period or np.inf)
    return times, np.array(shifts.values)[np.searchsorted(shifts.times, middles, "right") - 1]
