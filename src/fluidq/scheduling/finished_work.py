"""Work that is done and has left the book, but has left its mark on the machines.

A re-plan replays the past. Without the finished orders and steps, a machine would be in another
setup, be due for maintenance at another time, or be the one that goes off shift, and frozen work
would move. So each finished operation is replayed as a job that costs nothing.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fluidq.formats.books.inputs import BookInputs
from fluidq.formats.books.moments import Calendar
from fluidq.formats.books.orders import Visit
from fluidq.network import Network
from fluidq.network.book import ANY, Book, Order, machine_servers
from fluidq.network.floor import setup_of
from fluidq.scheduling.feasibility import setup_time
from fluidq.simulation.book import BookSimulator, Priorities


class _Finished(NamedTuple):
    """An operation to replay. With no pieces, it takes only its setup."""

    started: float
    machine: int
    job_class: int
    pieces: int = 0


def finished_visits(inputs: BookInputs) -> list[Visit]:
    """The visits that began before the start, that no order still needs, and that leave a mark."""
    visits = list(inputs.dropped_visits)
    for row in inputs.orders:
        routes = inputs.earlier[row.name].jobs if row.name in inputs.earlier else []
        for job, route in enumerate(routes):
            classes = [visit.job_class for visit in route]
            if job * row.lot_size >= row.quantity:
                visits += route
            elif row.step in classes:
                visits += route[: classes.index(row.step)]
    # What the orders say is running overrules what the earlier schedule had planned from then on.
    until = {row.running.machine: row.running.started for row in inputs.orders if row.running}
    network, server = inputs.network, machine_servers(inputs.network).tolist()

    finished = []
    for visit in visits:
        end = until.get(visit.machine, inputs.start)
        if visit.machine == ANY or visit.started >= end:  # type: ignore[operator]
            continue
        if _length_matters(network, visit.job_class, server[visit.machine]):
            finished.append(visit)
        elif setup_of(network, visit.job_class) is not None:
            finished.append(visit._replace(pieces=0))
    return finished


def with_finished_work(
    book: Book, visits: list[Visit], inputs: BookInputs, calendar: Calendar
) -> Book:
    """The book that is simulated. Finished work must not hold up what is known to have followed."""
    now = calendar.time(inputs.start)
    work = []
    for visit in visits:
        started = max(calendar.time(visit.started), book.start)
        work.append(_Finished(started, visit.machine, visit.job_class, visit.pieces))
    work = _in_order(book, [*work, *_unlisted_setups(book, inputs, calendar)])
    replayed = _with_operations(book, work)
    if not replayed.finished_pieces.any():
        return replayed

    first_come = Priorities(np.zeros(len(replayed)), replayed.default_activity)
    timetable = BookSimulator(replayed).timetable(first_come)
    has_begun = replayed.is_fixed & (replayed.not_before < now)
    is_held_up = has_begun & calendar.is_later(timetable.started, replayed.not_before)
    is_in_the_way = np.isin(timetable.machine, timetable.machine[is_held_up])
    is_in_the_way |= calendar.is_later(timetable.ended, now)
    for k in np.flatnonzero(is_in_the_way[: len(work)]):
        work[k] = work[k]._replace(pieces=0)
    return _with_operations(book, _in_order(book, work))


def _length_matters(network: Network, i: int, j: int) -> bool:
    """Whether the time that class i took at server j bears on that server's other work."""
    if network.floor.of_class(i).batch_size > 1 or network.floor.of_server(j).maintenance:
        return True
    return j in network.machine_schedules and network.most_machines[j] > 1


def _unlisted_setups(book: Book, inputs: BookInputs, calendar: Calendar) -> Iterator[_Finished]:
    """The setups of finished work that the earlier schedule left out, being a re-plan itself.

    Such work shows as a setup time that does not follow from the operation before. The longest gap
    between the two then gets a setup from which it does follow.
    """
    network, now = book.network, calendar.time(inputs.start)
    if not network.floor.has_setups:
        return
    routes = [route for order in inputs.earlier.values() for route in order.jobs]
    by_machine = defaultdict(list)
    for route in [*routes, inputs.dropped_visits]:
        for visit in route:
            by_machine[visit.machine].append(visit)
    by_machine.pop(ANY, None)

    for machine, visits in by_machine.items():
        j = int(book.machine_server[machine])
        before, free_from, gap, gap_start = None, book.start, 0.0, book.start
        # In a batch, the job that carries the setup goes first.
        for visit in sorted(visits, key=lambda visit: (visit.started, -visit.setup)):
            idle = min(calendar.time(visit.started), now) - free_from
            if idle > gap:
                gap, gap_start = idle, free_from
            if (setup := setup_of(network, visit.job_class)) is not None:
                if gap > 0 and (i := _class_between(network, j, before, visit, gap)) is not None:
                    yield _Finished(gap_start, machine, i)
                before, gap = setup, 0.0
            free_from = math.inf if visit.ended is None else calendar.time(visit.ended)


def _class_between(
    network: Network, j: int, before: str | None, visit: Visit, gap: float
) -> int | None:
    """A class whose setup fits in a gap and explains a visit's setup time, if one is needed."""

    def explains(setup: str | None) -> bool:
        return math.isclose(setup_time(network, j, setup, visit.job_class), visit.setup)

    if explains(before):
        return None
    classes = network.activity_class[network.server_activities[j]].tolist()
    times = {
        i: setup_time(network, j, before, i)
        for i in classes
        if setup_of(network, i) is not None and explains(setup_of(network, i))
    }
    return min((i for i in times if times[i] <= gap), key=times.__getitem__, default=None)


def _in_order(book: Book, work: list[_Finished]) -> list[_Finished]:
    """A job of no pieces is left out where it would empty a batch that the book still has."""
    fixed = set(zip(book.not_before.tolist(), book.fixed_machine.tolist(), strict=True))
    return sorted(done for done in work if done.pieces or (done.started, done.machine) not in fixed)


def _with_operations(book: Book, work: list[_Finished]) -> Book:
    """The book after an order, a job and an operation for each piece of work.

    They come first, so that one that takes no time is sorted before the operation that follows it.
    """
    if not work:
        return book
    started, machine, job_class, pieces = map(np.array, zip(*work, strict=True))
    orders = [Order("", "", done.job_class, 0, release=done.started, weight=0.0) for done in work]
    count = len(work)
    return replace(
        book,
        orders=(*orders, *book.orders),
        job_order=np.r_[np.arange(count), count + book.job_order],
        job_size=np.r_[np.zeros(count, np.int64), book.job_size],
        job=np.r_[np.arange(count), count + book.job],
        job_class=np.r_[job_class, book.job_class],
        not_before=np.r_[started, book.not_before],
        fixed_machine=np.r_[machine, book.fixed_machine],
        finished_pieces=pieces,
    )
