"""How many machines a server has in each hour of the week.

A log shows machines only while they work. But while a job waits, all that are on shift should be
busy. Where that does not hold, the log has several readings, and simulation chooses among them.
"""

from typing import NamedTuple

import numpy as np

from fluidq.fitting.visits import Visits, groups
from fluidq.fitting.week import DAY_HOURS, WEEK_HOURS, Clock
from fluidq.support.arrays import Bools, Floats, Ints

# A number of machines explains a log if that many are busy for this share of the time with a queue.
_EXPLAINED_SHARE = 0.95
# A week's shifts are kept if a day's would have this many times their error.
_WEEKLY_GAIN = 1.25
# Each weekday must be seen about twice, or its shifts would only repeat one day's events.
_FEWEST_HOURS = 1.5 * WEEK_HOURS
# A server is closed in an hour of the week that has no starts, if its usual pace gives so many.
_LEAST_MISSING_STARTS = 15
# Starts at up to this share of that pace may be the last of the queue, served after closing.
_MOST_OVERTIME_SHARE = 0.1


class Readings(NamedTuple):
    """Each has the machines for every hour of the week.

    Attributes:
        peak: The most that were ever busy, in all the hours that the server is open.
        hourly_peak: The most that were busy as a job started in that hour, on any day.
        while_waiting: The median that were busy in that hour while a job waited.
    """

    peak: Ints
    hourly_peak: Ints
    while_waiting: Ints


def count_at(times: Floats, starts: Floats, ends: Floats) -> Ints:
    """How many spans hold each time. A span holds its start, and not its end."""
    begun = np.searchsorted(np.sort(starts), times, "right")
    return begun - np.searchsorted(np.sort(ends), times, "right")


def closed_hours(starts: Floats, visits: Visits, clock: Clock) -> Bools:
    """The hours of the week in which a server started no job, where many would be expected.

    A few callers who are answered just after closing make no shift. But where jobs never give up,
    the model needs that hour, or it would keep them overnight.
    """
    exposure = clock.exposure(starts.min(), starts.max())
    expected = len(starts) * exposure / (exposure.sum() or 1)
    counts = clock.counts(starts)
    is_closed = counts == 0
    if visits.gave_up.any():
        takes_no_arrivals = clock.counts(visits.arrived[visits.is_served]) == 0
        is_closed |= takes_no_arrivals & (counts < _MOST_OVERTIME_SHARE * expected)
    return is_closed & (expected > _LEAST_MISSING_STARTS)


def read_machines(
    services: tuple[Floats, Floats],
    waits: tuple[Floats, Floats],
    most: int | None,
    clock: Clock | None,
) -> Readings:
    """`services` and `waits` are starts and ends. `most` is the number that the log names."""
    starts = services[0]
    busy_at_start = count_at(starts, *services).clip(max=most or len(starts))
    peak = np.full(WEEK_HOURS, busy_at_start.max())
    first, last = starts.min(), starts.max()
    times = np.concatenate([*services, *waits, clock.edges(first, last) if clock else []])
    times = np.unique(times[(times >= first) & (times <= last)])
    busy = count_at(times[:-1], *services).clip(max=most or len(starts))
    queue_time = np.diff(times) * (count_at(times[:-1], *waits) > 0)
    enough = _EXPLAINED_SHARE * queue_time.sum()
    if queue_time @ (busy == peak[0]) >= enough:
        return Readings(peak, peak, peak)
    if clock is None:
        usual = np.full(WEEK_HOURS, max(1, _median(busy, queue_time)))
        return Readings(peak, peak, usual)

    hour, start_hour = clock.hours(times[:-1]) % WEEK_HOURS, clock.hours(starts) % WEEK_HOURS
    ends_hour = np.diff(clock.hours(times)) > 0

    def shifts(hours: int) -> Readings:
        most_busy = np.zeros(hours, np.int64)
        np.maximum.at(most_busy, start_hour % hours, busy_at_start)
        usual = most_busy.copy()
        for k, places in enumerate(groups(hour % hours, hours)):
            if queue_time[places].any():
                # Machines that finish a job after their shift are busy, and start no other.
                usual[k] = np.clip(_median(busy[places], queue_time[places]), 1, None)
                usual[k] = min(usual[k], most_busy[k])
            elif not most_busy[k]:
                # No job started or waited. Only a machine that worked the hour out was on shift.
                usual[k] = most_busy[k] = busy[places[ends_hour[places]]].max(initial=0)
        return Readings(peak, np.resize(most_busy, WEEK_HOURS), np.resize(usual, WEEK_HOURS))

    def error(readings: Readings) -> float:
        return float(queue_time @ np.abs(busy - readings.while_waiting[hour]))

    best = shifts(DAY_HOURS)
    if last - first >= _FEWEST_HOURS * clock.hour:
        weekly = shifts(WEEK_HOURS)
        if _WEEKLY_GAIN * error(weekly) < error(best):
            best = weekly
    is_explained = queue_time @ (busy >= best.hourly_peak[hour]) >= enough
    if is_explained:
        return Readings(best.hourly_peak, best.hourly_peak, best.hourly_peak)
    return best


def _median(values: Ints, weights: Floats) -> int:
    totals = np.cumsum(np.bincount(values, weights))
    return int(np.searchsorted(totals, totals[-1] / 2))
