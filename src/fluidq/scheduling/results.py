"""A finished schedule as tables: of its operations, of its orders, and for each machine."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from fluidq.formats.books.output import ColumnTable
from fluidq.network.book import ANY, Book, Timetable
from fluidq.scheduling.feasibility import setup_times
from fluidq.scheduling.replanning import DatedBook
from fluidq.support.arrays import Floats, Ints

# Sums of times differ by rounding, which makes no order late and no job wait.
_ROUNDING = 1e-9
_DISPATCH_COLUMNS = ("order", "job", "product", "class", "quantity", "started", "ended", "due")


@dataclass(frozen=True, eq=False)
class ScheduleTables:
    """`random_finishes` has a row for each run with random times, and a column for each order."""

    dated: DatedBook
    timetable: Timetable
    setup: Floats
    random_finishes: Floats

    @classmethod
    def of_replay(cls, dated: DatedBook, timetable: Timetable, random_finishes: Floats) -> Self:
        """From the results for `dated.replayed`, without its setups of finished work."""
        past = len(dated.replayed) - len(dated.book)
        setup = setup_times(dated.replayed, timetable)[past:]
        timetable = Timetable._make(column[past:] for column in timetable)
        return cls(dated, timetable, setup, random_finishes[:, past:])

    @property
    def book(self) -> Book:
        return self.dated.book

    @cached_property
    def server(self) -> Ints:
        """Each operation's server."""
        return self.book.network.server[self.timetable.activity]

    @cached_property
    def order(self) -> Ints:
        """Each operation's order."""
        return self.book.job_order[self.book.job]

    @cached_property
    def finishes(self) -> Floats:
        return self.book.finishes(self.timetable)

    @cached_property
    def tardiness(self) -> Floats:
        late = self.finishes - self.book.of_orders("due")
        return np.where(late > _ROUNDING * self.finishes, late, 0.0)

    @cached_property
    def late_first(self) -> Ints:
        """The orders from the latest, and then those on time by their finish."""
        return np.lexsort((self.finishes, -self.tardiness))

    @cached_property
    def by_machine(self) -> Ints:
        """The operations machine by machine, in the order of doing them."""
        return np.lexsort((self.timetable.started, self.timetable.machine, self.server))

    @cached_property
    def still_to_do(self) -> Ints:
        """Those of them that have not ended by the start."""
        ended = self.timetable.ended[self.by_machine]
        return self.by_machine[ended > self.dated.now * (1 + _ROUNDING)]

    @cached_property
    def operations(self) -> ColumnTable:
        """The job log's columns, and then each operation's order, pieces and setup time."""
        book, timetable, moments = self.book, self.timetable, self.dated.calendar.moments
        number = timetable.machine - book.first_machine[self.server] + 1
        return {
            "job": book.job + 1,
            "product": self.orders["product"][self.order],
            "class": _names(book.network.classes)[book.job_class],
            "server": _names(book.network.servers)[self.server],
            "machine": np.where(timetable.machine == ANY, np.nan, number),
            "entered": moments(book.of_orders("release"))[self.order],
            "due": self.orders["due"][self.order],
            "arrived": moments(book.arrivals(timetable)),
            "started": moments(timetable.started),
            "ended": moments(timetable.ended),
            "outcome": _names(["served"]).repeat(len(book)),
            "order": self.orders["order"][self.order],
            "quantity": book.size,
            "setup": self.setup,
        }

    @cached_property
    def orders(self) -> ColumnTable:
        book, moments = self.book, self.dated.calendar.moments
        due = book.of_orders("due")
        table = {
            "order": _names([order.name for order in book.orders]),
            "product": _names([order.product for order in book.orders]),
            "quantity": book.of_orders("quantity").astype(np.int64),
            "due": moments(due),
            "finished": moments(self.finishes),
            "tardiness": self.tardiness,
            "waits_for": self._longest_waits(),
        }
        if len(self.random_finishes):
            chance = (self.random_finishes * (1 - _ROUNDING) <= due).mean(axis=0)
            table["on_time_chance"] = np.where(np.isfinite(due), chance, np.nan)
            # This quantile holds for a fresh run with the stated chance, however few the runs.
            p90 = np.quantile(self.random_finishes, 0.9, axis=0, method="weibull")
            table["finished_p90"] = moments(p90)
        return table

    @cached_property
    def dispatch(self) -> ColumnTable:
        keys = ("server", "machine", *_DISPATCH_COLUMNS, "setup")
        return {key: self.operations[key][self.still_to_do] for key in keys}

    def _longest_waits(self) -> NDArray:
        """For each order, the server at which its jobs wait longest in all, or None."""
        book, servers = self.book, self.book.network.servers
        waits = (self.timetable.started - book.arrivals(self.timetable)).clip(min=0)
        totals = csr_array((waits, (self.order, self.server)), (len(book.orders), len(servers)))
        has_waited = totals.sum(axis=1) > _ROUNDING * self.finishes
        longest = np.asarray(totals.argmax(axis=1)).ravel()
        return _names([*servers, None])[np.where(has_waited, longest, -1)]


def _names(names: Sequence[str | None]) -> NDArray:
    return np.array(names, object)
