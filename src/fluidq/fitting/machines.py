"""How many machines a server has in each hour of the week.

A log shows machines only while they work. But while a job waits, all that are on shift should be
busy. Where that does not hold, the log has several readings, and simulation chooses among them.
"""

from typing import NamedTuple

import numpy as np

from fluidq.fitting.spans import Spans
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
    services: Spans, waits: Spans, named: int | None, clock: Clock | None
) -> Readings:
    """The readings but for `closed_hours`. `named` is how many machines the log names."""
    starts = services.starts
    most = named or len(starts)
    busy_at_start = services.count_at(starts).clip(max=most)
    peak = np.full(WEEK_HOURS, busy_at_start.max())

    # Time is cut into pieces, within which neither the hour nor any count changes.
    first, last = starts.min(), starts.max()
    edges = np.concatenate([*services, *waits, clock.edges(first, last) if clock else []])
    edges = np.unique(edges[(edges >= first) & (edges <= last)])
    busy = services.count_at(edges[:-1]).clip(max=most)
    queue_time = np.diff(edges) * (waits.count_at(edges[:-1]) > 0)
    time_to_explain = _EXPLAINED_SHARE * queue_time.sum()
    if queue_time @ (busy == peak[0]) >= time_to_explain:
        return Readings(peak, peak, peak)
    if clock is None:
        usual = np.full(WEEK_HOURS, max(1, _median(busy, queue_time)))
        return Readings(peak, peak, usual)

    hour, start_hour = clock.hour_of_week(edges[:-1]), clock.hour_of_week(starts)
    ends_hour = np.diff(clock.hours(edges)) > 0

    def repeating_every(hours: int) -> Readings:
        most_busy = np.zeros(hours, np.int64)
        np.maximum.at(most_busy, start_hour % hours, busy_at_start)
        usual = most_busy.copy()
        for k, pieces in enumerate(groups(hour % hours, hours)):
            if queue_time[pieces].any():
                median = max(1, _median(busy[pieces], queue_time[pieces]))
                # Machines that finish a job after their shift are busy, and start no other.
                usual[k] = min(median, most_busy[k])
            elif not most_busy[k]:
                # No job started or waited. Only a machine that worked the hour out was on shift.
                usual[k] = most_busy[k] = busy[pieces[ends_hour[pieces]]].max(initial=0)
        return Readings(peak, np.resize(most_busy, WEEK_HOURS), np.resize(usual, WEEK_HOURS))

    def error(readings: Readings) -> float:
        return float(queue_time @ np.abs(busy - readings.while_waiting[hour]))

    best = repeating_every(DAY_HOURS)
    if last - first >= _FEWEST_HOURS * clock.hour:
        weekly = repeating_every(WEEK_HOURS)
        if _WEEKLY_GAIN * error(weekly) < error(best):
            best = weekly
    if queue_time @ (busy >= best.hourly_peak[hour]) >= time_to_explain:
        return Readings(best.hourly_peak, best.hourly_peak, best.hourly_peak)
    return best


def _median(values: Ints, weights: Floats) -> int:
    totals = np.cumsum(np.bincount(values, weights))
    return int(np.searchsorted(totals, totals[-1] / 2))
