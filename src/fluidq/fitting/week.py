"""The hours of the week, by which arrivals and machines are counted."""

from typing import NamedTuple

import numpy as np

from fluidq.fitting.distributions import rounded
from fluidq.support.arrays import Floats, Ints

DAY_HOURS = 24
WEEK_DAYS = 7
WEEK_HOURS = WEEK_DAYS * DAY_HOURS


class Clock(NamedTuple):
    """`hour` is the length of one in the log's unit. Time 0 is a Monday at 00:00."""

    hour: float

    def hour_of_week(self, times: Floats) -> Ints:
        return self.hours(times) % WEEK_HOURS

    def hours(self, times: Floats) -> Ints:
        """The whole hours since time 0."""
        # A time on the hour may have been rounded to just below it.
        return np.floor(times / self.hour + 1e-7).astype(np.int64)

    def counts(self, times: Floats) -> Ints:
        """How many of the times lie in each hour of the week."""
        return np.bincount(self.hour_of_week(times), minlength=WEEK_HOURS)

    def edges(self, start: float, end: float) -> Floats:
        """A span's two ends, and the whole hours between them."""
        first, last = self.hours(np.array([start, end]))
        return np.r_[start, np.arange(first + 1, last + 1) * self.hour, end]

    def exposure(self, start: float, end: float) -> Floats:
        """How much of a span lies in each hour of the week."""
        edges = self.edges(start, end)
        lengths = np.diff(edges).clip(min=0)
        return np.bincount(self.hour_of_week(edges[:-1]), lengths, WEEK_HOURS).astype(np.float64)

    def schedule(self, values: Floats | Ints, period_hours: int) -> float | list[list[float]]:
        """A value for each hour of the week, as a network file has it."""
        numbers = [rounded(value) for value in values[:period_hours]]
        if len(set(numbers)) == 1:
            return numbers[0]
        changes = [k for k in range(period_hours) if k == 0 or numbers[k] != numbers[k - 1]]
        return [[k * self.hour, numbers[k]] for k in changes]


def period_hours(weeks: list[Floats | Ints]) -> int:
    """The shortest of an hour, a day and a week with which all these weeks of values repeat."""
    for hours in 1, DAY_HOURS:
        if all(np.array_equal(week, np.roll(week, hours)) for week in weeks):
            return hours
    return WEEK_HOURS


def by_hour_of_day(week: Floats) -> Floats:
    """For each hour of the week, the total of that hour over all days."""
    return np.tile(week.reshape(WEEK_DAYS, DAY_HOURS).sum(axis=0), WEEK_DAYS)


def by_day(week: Floats) -> Floats:
    """For each hour of the week, the total of its day."""
    return np.repeat(week.reshape(WEEK_DAYS, DAY_HOURS).sum(axis=1), DAY_HOURS)
