"""The setups of work that is done, and has left the book.

A re-plan replays the past. Without the finished orders and steps, each machine would be in another
setup than it was, and frozen work would move. So each of them is replayed as a job of no pieces,
which takes only its setup and costs nothing.
"""

from dataclasses import replace

import numpy as np

from fluidq.formats.books.inputs import BookInputs
from fluidq.formats.books.orders import Visit
from fluidq.network.book import ANY, Book, Order
from fluidq.network.floor import setup_of


def finished_visits(inputs: BookInputs) -> list[Visit]:
    """The visits with a setup that began before the start, and that no order still needs."""
    visits = list(inputs.dropped_visits)
    for row in inputs.orders:
        for route in inputs.earlier[row.name].jobs if row.name in inputs.earlier else ():
            classes = [visit.job_class for visit in route]
            if row.step in classes:
                visits += route[: classes.index(row.step)]
    # What the orders say is running overrules what the earlier schedule had planned from then on.
    until = {row.running.machine: row.running.started for row in inputs.orders if row.running}

    def is_past(visit: Visit) -> bool:
        end = min(until.get(visit.machine, inputs.start), inputs.start)
        return visit.started < end  # type: ignore[operator]  # all are dates, or all numbers

    return [
        visit
        for visit in sorted(visits, key=lambda visit: visit.started)
        if visit.machine != ANY
        and setup_of(inputs.network, visit.job_class) is not None
        and is_past(visit)
    ]


def with_past_setups(book: Book, visits: list[Visit], starts: list[float]) -> Book:
    """The book after an order, a job and an operation for each visit.

    They come first, so that one that takes no time is sorted before the operation that follows it.
    """
    # A job that shared its batch with one of the book leaves the setup to that one.
    fixed = set(zip(book.fixed_machine.tolist(), book.not_before.tolist(), strict=True))
    past = [
        (visit, start)
        for visit, start in zip(visits, starts, strict=True)
        if (visit.machine, start) not in fixed
    ]
    if not past:
        return book
    count = len(past)
    orders = [
        Order("", "", visit.job_class, quantity=0, release=start, weight=0.0)
        for visit, start in past
    ]
    return replace(
        book,
        orders=(*orders, *book.orders),
        job_order=np.r_[np.arange(count), count + book.job_order],
        job_size=np.r_[np.zeros(count, np.int64), book.job_size],
        job=np.r_[np.arange(count), count + book.job],
        job_class=np.r_[[order.step for order in orders], book.job_class],
        not_before=np.r_[[order.release for order in orders], book.not_before],
        fixed_machine=np.r_[[visit.machine for visit, _ in past], book.fixed_machine],
    )
