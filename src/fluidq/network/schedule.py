"""Numbers that change with time: arrival rates, and the machines on shift."""

import math
from bisect import bisect_right
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from fluidq.errors import InputError
from fluidq.support.arrays import Floats

# A year of hourly values fits.
MAX_ENTRIES = 10_000


class Schedule(NamedTuple):
    """`values[k]` holds from `times[k]` until the next time. The first time is 0."""

    times: tuple[float, ...]
    values: tuple[float, ...]

    @classmethod
    def of(cls, entries: Sequence[Sequence[float]], period: float | None) -> Self:
        """Check [from time, value] pairs. In a period, the last value runs on until the first."""
        if not 0 < len(entries) <= MAX_ENTRIES:
            raise InputError(
                f"it has {len(entries):,} entries, and needs from 1 to {MAX_ENTRIES:,}."
            )
        for time, value in entries:
            if not (0 <= time < math.inf and 0 <= value < math.inf):
                raise InputError(f"[{time:g}, {value:g}] must be two finite numbers, 0 or more.")
        for (before, _), (time, _) in pairwise(entries):
            if time <= before:
                raise InputError(
                    f"it is out of order: the time {time:g} follows {before:g}. "
                    "List each time once, from the earliest."
                )
        if period is not None and entries[-1][0] >= period:
            raise InputError(
                f"it is longer than the period: the time {entries[-1][0]:g} must be below "
                f"{period:g}, where it starts again."
            )
        if entries[0][0] > 0 and period is None:
            raise InputError(f"it starts at {entries[0][0]:g}. Add the value that holds from 0.")
        if entries[0][0] > 0:
            entries = [(0, entries[-1][1]), *entries]
        return cls(*(tuple(map(float, column)) for column in zip(*entries, strict=True)))

    @property
    def entries(self) -> list[list[float]]:
        return [list(entry) for entry in zip(self.times, self.values, strict=True)]

    def at(self, time: float, period: float | None) -> float:
        return self.values[bisect_right(self.times, time % period if period else time) - 1]

    def total(self, until: float, period: float | None) -> float:
        """The integral from time 0."""
        cycles, rest = divmod(until, period) if period else (0, until)
        part = np.diff(np.minimum([*self.times, rest], rest)) @ self.values
        return float(part + cycles * (period or 0) * self.long_run(period))

    def long_run(self, period: float | None) -> float:
        """The average over the period or, without one, the last value."""
        if period is None or len(set(self.values)) == 1:
            return self.values[-1]
        return float(np.diff([*self.times, period]) @ self.values / period)


def whole_periods(time: float, period: float | None) -> float:
    """A time, rounded up to whole periods if there is one."""
    return period * math.ceil(time / period) if period else time


def change_times(schedules: Iterable[Schedule], period: float | None, until: float) -> Floats:
    """Time 0, and each later time before `until` at which a schedule has an entry."""
    times = np.unique([0.0, *(time for schedule in schedules for time in schedule.times)])
    if period is not None and len(times) > 1:
        times = (period * np.arange(math.ceil(until / period))[:, None] + times).ravel()
    return times[times < until] if until > 0 else np.zeros(1)
