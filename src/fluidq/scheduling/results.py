"""A finished schedule as tables: of its operations, orders and servers, and for each machine."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from fluidq.formats.books.output import ColumnTable
from fluidq.network.book import ANY, Book, Timetable, pauses_with_shift
from fluidq.scheduling.capacity import capacity_of, opening_hours
from fluidq.scheduling.feasibility import setup_times
from fluidq.scheduling.replanning import DatedBook
from fluidq.support.arrays import Bools, Floats, Ints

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
        """From the results for `dated.replayed`, without its finished work."""
        past = len(dated.replayed.finished_pieces)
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
    def finishes(self) -> Floats:
        return self.book.finishes(self.timetable)

    @cached_property
    def tardiness(self) -> Floats:
        late = self.finishes - self.book.of_orders("due")
        return np.where(late > _ROUNDING * self.finishes, late, 0.0)

    @cached_property
    def finish_change(self) -> Floats:
        """How much later each order finishes than in the previous schedule. NaN is for new ones."""
        before, is_later = self.dated.previous_finishes, self.dated.calendar.is_later
        is_same = ~(is_later(self.finishes, before) | is_later(before, self.finishes))
        return np.where(is_same & ~np.isnan(before), 0.0, self.finishes - before)

    @cached_property
    def was_late(self) -> Bools:
        """Whether the previous schedule had each order late, by the due date that it had then."""
        dated = self.dated
        return dated.calendar.is_later(dated.previous_finishes, dated.previous_dues)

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
            "product": self.orders["product"][book.order],
            "class": _names(book.network.classes)[book.job_class],
            "server": _names(book.network.servers)[self.server],
            "machine": np.where(timetable.machine == ANY, np.nan, number),
            "entered": moments(book.of_orders("release"))[book.order],
            "due": self.orders["due"][book.order],
            "arrived": moments(book.arrivals(timetable)),
            "started": moments(timetable.started),
            "ended": moments(timetable.ended),
            "outcome": _names(["served"]).repeat(len(book)),
            "order": self.orders["order"][book.order],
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
        if not np.isnan(self.finish_change).all():
            table["finish_change"] = self.finish_change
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

    @cached_property
    def servers(self) -> ColumnTable:
        """The servers with work to do, from the busiest. Unlimited ones have no load.

        `load` is the share of a server's machine time that is taken, from the start until the last
        job ends. `setup_load` is the part of it that setups take.
        """
        book, now, end = self.book, self.dated.now, float(self.finishes.max())
        operations = self.still_to_do[self.timetable.machine[self.still_to_do] != ANY]
        runs, work, setup = self._work_left(operations)
        servers, server = np.unique(self.server[runs], return_inverse=True)
        offered = np.array([capacity_of(book, j, end).between(now, end) for j in servers])
        offered = np.where(offered > 0, offered, np.nan)  # it only finishes a job after its shift
        last_end = np.zeros(len(servers))
        np.maximum.at(last_end, server, self.timetable.ended[runs])
        table = {
            "server": _names(book.network.servers)[servers],
            "load": np.bincount(server, work) / offered,
            "setup_load": np.bincount(server, setup) / offered,
            "finished": self.dated.calendar.moments(last_end),
        }
        busiest = np.argsort(-table["load"], kind="stable")
        return {key: column[busiest] for key, column in table.items()}

    def _work_left(self, operations: Ints) -> tuple[Ints, Floats, Floats]:
        """The first operation of each batch, its time left, and how much of that is setup."""
        book, now = self.book, self.dated.now
        activity, machine, started, ended, _ = self.timetable
        is_first = np.diff(machine[operations], prepend=ANY) != 0
        is_first |= np.diff(started[operations], prepend=-1.0) != 0
        first = np.flatnonzero(is_first)
        service = book.size[operations] * book.network.service_time[activity[operations]]
        service = np.maximum.reduceat(service, first)
        work = service + np.add.reduceat(self.setup[operations], first)
        runs = operations[first]
        for k in np.flatnonzero(started[runs] < now):
            j, end = self.server[runs[k]], ended[runs[k]]
            hours = capacity_of(book, j, end, pauses_with_shift(book.network, j), machine[runs[k]])
            work[k] = min(work[k], hours.between(now, end))
        return runs, work, (work - service).clip(min=0)

    def _longest_waits(self) -> NDArray:
        """For each order, the server before which it stands still longest in all, or None.

        An order stands still while none of its jobs is worked on, so its lots do not wait for one
        another. Only time from the start counts, and only within that server's shifts.
        """
        book, network, (_, _, started, ended, _) = self.book, self.book.network, self.timetable
        since = np.maximum(book.arrivals(self.timetable), self._earlier_work_ends())
        since = since.clip(min=self.dated.now)
        waits = (started - since).clip(min=0)
        for j in network.machine_schedules:
            hours, here = opening_hours(network, j, float(ended.max())), self.server == j
            waits[here] = hours.between(since[here], started[here]).clip(min=0)
        shape = len(book.orders), len(network.servers)
        totals = csr_array((waits, (book.order, self.server)), shape)
        has_waited = self.dated.calendar.is_later(self.finishes + totals.sum(axis=1), self.finishes)
        longest = np.asarray(totals.argmax(axis=1)).ravel()
        return _names([*network.servers, None])[np.where(has_waited, longest, -1)]

    def _earlier_work_ends(self) -> Floats:
        """For each operation, the latest end of those of its order that start before it, or 0."""
        order, ended = self.book.order, self.timetable.ended
        by_start, by_end = np.lexsort((self.timetable.started, order)), np.lexsort((ended, order))
        # Ranks rise from one order to the next, so one running maximum serves them all.
        rank = np.argsort(by_end)
        latest = by_end[np.maximum.accumulate(rank[by_start])][:-1]
        ends = np.zeros(len(order))
        ends[by_start[1:]] = np.where(order[latest] == order[by_start[1:]], ended[latest], 0.0)
        return ends


def _names(names: Sequence[str | None]) -> NDArray:
    return np.array(names, object)
