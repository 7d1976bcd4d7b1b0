"""The machine time that each server offers a book, given its shifts and its downtime."""

from typing import NamedTuple

import numpy as np

from fluidq.network.book import Book, pauses_with_shift
from fluidq.network.schedule import change_times
from fluidq.support.arrays import Floats


class Capacity(NamedTuple):
    """`total[k]` is the machine time up to `times[k]`. It grows linearly in between."""

    times: Floats
    total: Floats

    def until(self, time: Floats | float) -> Floats:
        return np.interp(time, self.times, self.total)


def capacities(book: Book, horizon: float, with_overtime: bool = False) -> list[Capacity]:
    """Each server's, up to a time.

    With overtime, it is the most that any schedule can use: a machine that finishes its job after
    its shift is taken to be there all the time.
    """
    network, result = book.network, []
    for j, most in enumerate(network.most_machines.tolist()):
        stops = [stop for stop in book.downtime if book.machine_server[stop.machine] == j]
        shifts = network.machine_schedules.get(j)
        if with_overtime and not pauses_with_shift(network, j):
            shifts = None
        times = np.unique([0.0, horizon, *(time for stop in stops for time in stop[1:])])
        if shifts is not None:
            times = np.union1d(times, change_times([shifts], network.period, horizon))
        middles = (times[1:] + times[:-1]) / 2
        machines = np.full(len(middles), float(most))
        for stop in stops:
            machines[(stop.start < middles) & (middles < stop.end)] -= 1
        if shifts is not None:
            phase = np.searchsorted(shifts.times, middles % (network.period or np.inf), "right") - 1
            machines = np.minimum(machines, np.array(shifts.values)[phase])
        result.append(Capacity(times, np.r_[0, (machines * np.diff(times)).cumsum()]))
    return result
