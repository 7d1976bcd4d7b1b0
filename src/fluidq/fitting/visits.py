"""A log's rows as the visits of each job in order, with the faulty rows counted and named."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from fluidq.errors import InputError
from fluidq.fitting.spans import Spans
from fluidq.formats.event_logs.reading import EventLog, Names, Outcome
from fluidq.support.arrays import Bools, Floats, Ints
from fluidq.support.messages import counted

# A time is an outlier, such as 1970-01-01, if it is so many times the log's length outside the log.
_FAR_LENGTHS = 3
# That length leaves out this share of the times at either end.
_OUTER_SHARE = 0.01
_ROWS_NAMED = 5


class Skipped(NamedTuple):
    """The rows whose times were not used, for one reason. They have their numbers in the file."""

    reason: str
    rows: list[int]

    def __str__(self) -> str:
        numbers = ", ".join(map(str, self.rows[:_ROWS_NAMED]))
        if len(self.rows) > _ROWS_NAMED:
            numbers += f" and {len(self.rows) - _ROWS_NAMED:,} more"
        return f"{counted(len(self.rows), 'row')} with {self.reason}: {numbers}"


@dataclass(frozen=True, eq=False)
class Visits:
    """Arrays with an entry for each visit, sorted by job and time. An unknown time is NaN.

    Attributes:
        index: Its place in the log's arrays.
        step: The position of its step or, once the classes are known, of its class.
        arrived: When it joined the queue, by the log, or else when its previous visit ended.
        work: Its time in service so far, without interruptions.
        is_open: Whether it was still waiting or in service at the end of the log.
        is_faulty: Whether only its place in the route is known.
    """

    index: Ints
    job: Ints
    step: Ints
    arrived: Floats
    started: Floats
    ended: Floats
    work: Floats
    gave_up: Bools
    is_open: Bools
    is_faulty: Bools

    def select(self, which: Bools | Ints) -> Self:
        return type(self)(**{f.name: getattr(self, f.name)[which] for f in fields(self)})

    @property
    def is_first(self) -> Bools:
        return np.r_[True, self.job[1:] != self.job[:-1]]

    @property
    def is_last(self) -> Bools:
        return np.r_[self.job[1:] != self.job[:-1], True]

    @cached_property
    def is_served(self) -> Bools:
        return ~(self.gave_up | self.is_open | self.is_faulty)

    @property
    def left_queue(self) -> Floats:
        return np.where(self.gave_up, self.ended, self.started)

    @property
    def services(self) -> Spans:
        return Spans(self.started, np.where(self.is_open, np.inf, self.ended))

    @property
    def previous_end(self) -> Floats:
        return np.where(self.is_first, np.nan, np.roll(self.ended, 1))

    @property
    def next_step(self) -> Ints:
        """-1 after a job's last visit."""
        return np.where(self.is_last, -1, np.roll(self.step, -1))


def visits_of(log: EventLog) -> tuple[Visits, list[Skipped]]:
    """A row with one faulty time keeps its place in the route, so that routing stays unbiased."""
    arrived, started, ended = _without_outliers(log)
    step = steps_of(log).code
    is_open = (log.outcome == Outcome.OPEN) & np.isnan(ended)
    gave_up = _gave_up(log, arrived, started, ended)
    # Some logs end the wait of a job that gave up with a start, and others with an end.
    ended = np.where(gave_up & np.isnan(ended), started, ended)
    started = np.where(gave_up, np.nan, started)
    # The time that puts a job's rows in order
    moment = np.where(np.isnan(started), np.fmin(arrived, ended), started)

    is_repeat = _repeats([log.job.code, step, arrived, started, ended])
    had_outlier = np.isnan([arrived, ended]) & ~np.isnan([log.times.arrived, log.times.ended])
    unusable = {
        "no job": log.job.code < 0,
        "no step": step < 0,
        "no time": np.isnan(moment),
        "the same job, step and times as an earlier row": is_repeat,
    }
    mistimed = {
        "a time far outside the log": had_outlier.any(axis=0),
        "no start time": np.isnan(started) & ~gave_up & ~is_open,
        "no end time": np.isnan(ended) & ~is_open,
        "an end before the start": ended < np.where(gave_up, arrived, started),
        "a start before the arrival": started < arrived,
    }
    skipped, is_faulty = [], np.zeros(len(step), bool)
    for reason, holds in (unusable | mistimed).items():
        if (holds & ~is_faulty).any():
            skipped.append(Skipped(reason, log.row[holds & ~is_faulty].tolist()))
        is_faulty |= holds
    if (is_faulty | is_open | gave_up).all():
        reasons = "".join(f" There {'are' if len(s.rows) > 1 else 'is'} {s}." for s in skipped)
        raise InputError(f"no row has a whole service, with its start and its end.{reasons}")

    visits = Visits(
        index=np.arange(len(step)),
        job=log.job.code,
        step=step,
        arrived=np.where(is_faulty, np.minimum(arrived, moment), arrived),
        started=np.where(is_faulty, np.nan, started),
        ended=np.where(is_faulty, np.nan, ended),
        work=np.where(is_faulty, np.nan, np.where(is_open, np.nanmax(moment), ended) - started),
        gave_up=gave_up,
        is_open=is_open,
        is_faulty=is_faulty,
    )
    is_usable = ~np.any(list(unusable.values()), axis=0)
    order = np.lexsort((ended, moment, log.job.code))
    order = order[is_usable[order]]
    return _with_arrivals(visits.select(order), moment[order], log), skipped


def _with_arrivals(visits: Visits, moment: Floats, log: EventLog) -> Visits:
    """Number the jobs, and fill in the times of arrival that the log lacks."""
    # A job that gave up and comes back, as a caller may, is a new arrival.
    is_new = visits.is_first | np.roll(visits.gave_up, 1)
    if log.shows_routes:
        ready = np.fmin(visits.previous_end, visits.started)
        ready = np.where(np.isnan(ready), moment, ready)
    else:  # a job's number that comes again is another job's
        is_new |= np.roll(log.outcome[visits.index] != Outcome.INTERRUPTED, 1)
        ready = moment
    arrived = np.where(np.isnan(visits.arrived), ready, visits.arrived)
    return replace(visits, job=np.cumsum(is_new), arrived=arrived)


def joined(stretches: Visits, log: EventLog) -> Visits:
    """Make one visit of a row that was interrupted and the rows that resume it."""
    is_interrupted = log.outcome[stretches.index] == Outcome.INTERRUPTED
    goes_on = is_interrupted & (stretches.next_step == stretches.step)
    first = np.flatnonzero(~np.roll(goes_on, 1))
    last = stretches.select(~goes_on)
    work = np.add.reduceat(np.nan_to_num(stretches.work), first)
    is_faulty = np.logical_or.reduceat(stretches.is_faulty, first)
    return replace(
        last,
        arrived=stretches.arrived[first],
        started=stretches.started[first],
        work=np.where(is_faulty | np.isnan(stretches.started[first]), np.nan, work),
        is_faulty=is_faulty,
    )


def steps_of(log: EventLog) -> Names:
    """Without a column of steps, they are the servers that a job passes, or else its product."""
    has_several_rows = len(log.job.names) < len(log.row)
    stations = [log.server, log.machine] if has_several_rows else []
    for column in log.step, *stations, log.product, log.server:
        if column.names:
            return column
    return Names(np.zeros(len(log.row), np.int64), ["jobs"])


def _without_outliers(log: EventLog) -> Floats:
    times = np.array([log.times.arrived, log.times.started, log.times.ended])
    known = times[~np.isnan(times)]
    if len(known):
        first, last = np.quantile(known, [_OUTER_SHARE, 1 - _OUTER_SHARE])
        reach = _FAR_LENGTHS * (last - first)
        times[(times < first - reach) | (times > last + reach)] = np.nan
    return times


def _gave_up(log: EventLog, arrived: Floats, started: Floats, ended: Floats) -> Bools:
    """Where no row says so, a job gave up if it came and left, and nobody served it."""
    stated = log.outcome == Outcome.GAVE_UP
    if stated.any():
        return stated
    is_unserved = np.isnan(started) & ~np.isnan(ended)
    if log.resource.names or log.machine.names:
        is_unserved |= (started > arrived) & ~(ended > started)
    return is_unserved & (log.resource.code < 0) & (log.machine.code < 0) & ~np.isnan(arrived)


def _repeats(columns: list[Floats | Ints]) -> Bools:
    """The rows that equal an earlier one in all these columns."""
    keys = np.nan_to_num(columns, nan=-np.inf)
    order = np.lexsort(keys)
    repeats = np.zeros(len(order), bool)
    repeats[order[1:]] = (keys[:, order[1:]] == keys[:, order[:-1]]).all(axis=0)
    return repeats


def groups(code: Ints, count: int, among: Bools | bool = True) -> list[Ints]:
    """For each code from 0, the places that hold it."""
    code = np.where(among, code, -1)
    order = np.argsort(code, kind="stable")
    edges = np.searchsorted(code[order], np.arange(count + 1))
    return np.split(order, edges)[1:-1]
