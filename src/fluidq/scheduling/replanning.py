"""The book of some stated orders, with what has already begun fixed in it.

A re-plan replays the past from the earliest release. So the one simulator works out what each
running job has left to do, and which setup each machine is in.
"""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fluidq.formats.books.inputs import BookInputs
from fluidq.formats.books.moments import Calendar
from fluidq.formats.books.orders import OrderRow, Visit
from fluidq.network.book import Book, Downtime, Order, branching_classes
from fluidq.network.routing import SHARE_ROUNDING
from fluidq.scheduling.finished_work import finished_visits, with_finished_work
from fluidq.scheduling.jobs import book_of
from fluidq.support.arrays import Bools, Floats, Ints


class DatedBook(NamedTuple):
    """A book, and how its times stand to the user's.

    Attributes:
        now: The time from which it is planned anew.
        previous: Each operation's start in the earlier schedule, or NaN.
        is_kept: The operations that have begun or are frozen.
        replayed: What is simulated: finished work, and then the book.
        previous_finishes, previous_dues: Each order's in the earlier schedule, or NaN.
    """

    book: Book
    calendar: Calendar
    now: float
    previous: Floats
    is_kept: Bools
    replayed: Book
    previous_finishes: Floats
    previous_dues: Floats

    @property
    def time_zero(self) -> float:
        """From when a makespan counts."""
        return 0.0 if self.calendar.origin is None else self.now


def dated_book(inputs: BookInputs) -> DatedBook:
    finished = finished_visits(inputs)
    moments = [inputs.start, *(order.entered for order in inputs.earlier.values())]
    moments += [visit.started for visit in finished]
    moments += [row.running.started for row in inputs.orders if row.running]
    calendar = Calendar.starting_by(min(moments), inputs.network)
    earliest, now = max(calendar.time(min(moments)), 0.0), calendar.time(inputs.start)
    orders = [_order(row, inputs, calendar) for row in inputs.orders]
    downtime = [
        Downtime(machine, max(calendar.time(start), 0.0), calendar.time(end))
        for machine, start, end in inputs.stops
        if calendar.time(end) > earliest
    ]
    book = book_of(inputs.network, orders, earliest, downtime)
    visits = _earlier_visits(book, inputs)
    book = _with_earlier_routes(book, visits)

    previous, is_kept, machine = _earlier_operations(book, visits, inputs, calendar)
    not_before = np.where(is_kept, previous.clip(min=earliest), book.not_before)
    if now + inputs.freeze > earliest:
        not_before[~is_kept] = not_before[~is_kept].clip(min=now + inputs.freeze)
    book = replace(book, not_before=not_before, fixed_machine=machine)
    replayed = with_finished_work(book, finished, inputs, calendar)
    finishes, dues = _earlier_dates(inputs, calendar)
    return DatedBook(book, calendar, now, previous, is_kept, replayed, finishes, dues)


def _earlier_operations(
    book: Book, visits: dict[int, list[Visit]], inputs: BookInputs, calendar: Calendar
) -> tuple[Floats, Bools, Ints]:
    """Each operation's earlier start, whether it keeps that, and if so its machine."""
    frozen_until = calendar.time(inputs.start) + inputs.freeze
    previous, is_kept = np.full(len(book), np.nan), np.zeros(len(book), bool)
    machine = book.fixed_machine.copy()
    first_jobs = zip(book.first_job.tolist(), inputs.orders, strict=True)
    running = {job: row.running for job, row in first_jobs if row.running}
    job_class = book.job_class.tolist()
    for job in visits.keys() | running.keys():
        first, last, visit_now = book.first[job], book.last[job], running.get(job)
        route = [visit_now, *visits.get(job, [])[1:]] if visit_now else visits[job]
        for operation, visit in zip(range(first, last + 1), route, strict=False):
            if visit.job_class != job_class[operation]:
                break
            previous[operation] = calendar.time(visit.started)
            follows_kept = operation == first or is_kept[operation - 1]
            if visit is visit_now or (follows_kept and previous[operation] < frozen_until):
                is_kept[operation], machine[operation] = True, visit.machine
    return previous, is_kept, machine


def _earlier_dates(inputs: BookInputs, calendar: Calendar) -> tuple[Floats, Floats]:
    """When each order was to finish, and when it was due."""
    delay = inputs.network.floor.after_service(len(inputs.network.classes))
    finishes, dues = np.full((2, len(inputs.orders)), np.nan)
    for k, row in enumerate(inputs.orders):
        if earlier := inputs.earlier.get(row.name):
            ends = [
                calendar.time(last.ended) + delay[last.job_class]
                for *_, last in earlier.jobs
                if last.ended is not None
            ]
            finishes[k] = max(ends, default=np.nan)
            dues[k] = np.nan if earlier.due is None else calendar.time(earlier.due)
    return finishes, dues


def _order(row: OrderRow, inputs: BookInputs, calendar: Calendar) -> Order:
    """An order keeps its earlier release. One that has not begun may be given a later one."""
    now, earlier = calendar.time(inputs.start), inputs.earlier.get(row.name)
    entered = calendar.time(earlier.entered) if earlier else now
    stated = min(entered, now) if row.release is None else calendar.time(row.release)
    release = max(stated, min(entered, now))
    if earlier and min(calendar.time(job[0].started) for job in earlier.jobs) < now + inputs.freeze:
        release = entered
    if row.running:
        release = min(release, calendar.time(row.running.started))
    return Order(
        name=row.name,
        product=row.product.name,
        step=row.step,
        quantity=row.quantity,
        lot_size=row.lot_size,
        release=release,
        due=stated + row.lead_time if row.due is None else calendar.time(row.due),
        weight=row.weight,
        priority=row.product.priority,
        tardiness_cost=row.product.tardiness_cost,
    )


def _earlier_visits(book: Book, inputs: BookInputs) -> dict[int, list[Visit]]:
    """Each job's visits in the earlier schedule, from the step that its order has reached."""
    visits = {}
    bounds = pairwise([*book.first_job.tolist(), len(book.first)])
    for order, (first, end) in zip(book.orders, bounds, strict=True):
        if order.name in inputs.earlier:
            for job, route in zip(range(first, end), inputs.earlier[order.name].jobs, strict=False):
                classes = [visit.job_class for visit in route]
                if order.step in classes:
                    visits[job] = route[classes.index(order.step) :]
    return visits


def _with_earlier_routes(book: Book, visits: dict[int, list[Visit]]) -> Book:
    """Jobs take turns at a branch, so other orders would send a job another way than it went."""
    routing, n = book.network.routing, len(book.network.classes)
    if not visits or not len(branching_classes(book.network)):
        return book
    moves = set(zip(routing.source.tolist(), routing.target.tolist(), strict=True))
    can_leave = np.bincount(routing.source, routing.share, n) < 1 - SHARE_ROUNDING
    routes = np.split(book.job_class, book.first[1:])
    for job, route in visits.items():
        classes = [visit.job_class for visit in route]
        if can_leave[classes[-1]] and moves.issuperset(pairwise(classes)):
            routes[job] = np.array(classes)
    lengths = np.array([len(route) for route in routes])
    not_before = np.zeros(lengths.sum())
    not_before[lengths.cumsum() - lengths] = book.not_before[book.first]
    return replace(
        book,
        job=np.repeat(np.arange(len(routes)), lengths),
        job_class=np.concatenate(routes),
        not_before=not_before,
        fixed_machine=np.resize(book.fixed_machine, lengths.sum()),
    )
