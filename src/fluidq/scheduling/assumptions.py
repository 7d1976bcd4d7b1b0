"""What a schedule assumes, in sentences for its reader."""

from collections.abc import Iterator

import numpy as np

from fluidq.formats.books.inputs import BookInputs
from fluidq.formats.tables.units import SECONDS
from fluidq.network.book import Book, Timetable, branching_classes, pauses_with_shift
from fluidq.scheduling.replanning import DatedBook
from fluidq.support.messages import counted, listed

# The share of a period that may be rounding
_ROUNDING = 1e-9


def assumptions(
    inputs: BookInputs, dated: DatedBook, timetable: Timetable, objective: str
) -> list[str]:
    return [
        *_of_replanning(inputs, dated, timetable),
        *_of_objective(dated.book, objective),
        *_of_network(dated),
    ]


def _of_replanning(inputs: BookInputs, dated: DatedBook, timetable: Timetable) -> Iterator[str]:
    book = dated.book
    if inputs.dropped:
        yield (
            f"Dropped {counted(len(inputs.dropped), 'order')} that only the previous schedule has: "
            f"{listed(inputs.dropped)}."
        )
    new = [order.name for order in book.orders if order.name not in inputs.earlier]
    if new and (inputs.earlier or inputs.dropped):
        yield f"Added {counted(len(new), 'new order')}: {listed(new)}."
    if dated.is_kept.any():
        yield f"Begun or frozen, and so kept in place: {counted(dated.is_kept.sum(), 'operation')}."
    is_moved = dated.is_kept & dated.calendar.is_later(timetable.started, dated.previous)
    is_moved &= timetable.ended > dated.now  # what is over by now concerns no one
    if is_moved.any():
        names = [book.orders[k].name for k in np.unique(book.order[is_moved])]
        yield (
            f"Of those, {is_moved.sum():,} cannot start as early as was stated, since the machine "
            f"is down, off shift or busy, or the job is not there. See the orders {listed(names)}."
        )


def _of_objective(book: Book, objective: str) -> Iterator[str]:
    is_dated = np.isfinite(book.of_orders("due"))
    if objective == "tardiness" or not is_dated.any():
        return
    hint = "To meet due dates, choose the objective tardiness."
    if objective == "makespan" or not book.of_orders("tardiness_cost")[is_dated].any():
        yield f"The objective {objective} puts no price on due dates or weights. {hint}"
    elif np.ptp(book.of_orders("weight")) > 0:
        yield f"The objective cost prices lateness by product, and not by weight. {hint}"


def _of_network(dated: DatedBook) -> Iterator[str]:
    network, calendar = dated.book.network, dated.calendar
    if network.arrival_rate.any() or network.arrival_schedules:
        yield "Arrival rates are ignored: only the jobs of the book are scheduled."
    if any(server.time_to_failure for server in network.floor.servers.values()):
        yield "The timetable leaves out failures. The runs with random times have them."
    if np.isin(branching_classes(network), dated.book.job_class).any():
        yield "Where a route branches or scraps, the jobs take turns by its shares."
    if any(pauses_with_shift(network, j) for j in network.machine_schedules):
        yield 'A job pauses when its shift ends, unless its server has shift_end = "finish".'
    if calendar.origin is not None and network.machine_schedules:
        repeats = SECONDS["weeks"] / (calendar.seconds * (network.period or np.inf))
        if repeats < 1 - _ROUNDING or not np.isclose(repeats, round(repeats)):
            yield f"The shifts do not repeat weekly. They count from {calendar.origin:%A %Y-%m-%d}."
