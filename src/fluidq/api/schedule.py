"""`fluidq.schedule`, and the schedule that it returns."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fluidq.errors import InputError
from fluidq.formats.books.inputs import read_inputs
from fluidq.formats.books.moments import Moment
from fluidq.formats.books.output import ColumnTable, write_csv, write_workbook
from fluidq.formats.books.sources import TableSource
from fluidq.formats.kinds import Kind
from fluidq.formats.writing import FilePath, protect_sources, replacing
from fluidq.network import Network
from fluidq.scheduling.assumptions import assumptions
from fluidq.scheduling.cost import cost_of
from fluidq.scheduling.replanning import dated_book
from fluidq.scheduling.results import ScheduleTables
from fluidq.scheduling.risk import is_random, random_finishes
from fluidq.scheduling.search import best_schedule
from fluidq.support.arguments import require_positive, require_whole
from fluidq.support.deadline import Deadline, excluding_compilation
from fluidq.support.messages import counted, located, quote, suggestion
from fluidq.support.threads import thread_count

if TYPE_CHECKING:
    from pandas import DataFrame

_DEFAULT_RUNS = 200
_MOST_RUNS = 100_000
# The share of the time limit that the runs with random times may take
_RANDOM_SHARE = 0.2


@dataclass(frozen=True, eq=False, repr=False)
class OrderSchedule:
    """When and where each job of an order book runs. Its times are dates if the start was one.

    Attributes:
        objective, value: What was minimised, and what the schedule achieves.
        bound: No schedule has a lower value.
        method: How the schedule was found.
        notes: What it assumes.
    """

    objective: str
    value: float
    bound: float
    method: str
    notes: list[str]
    tables: ScheduleTables = field(kw_only=True)

    def __repr__(self) -> str:
        size = counted(len(self.tables.book.orders), "order")
        return f"<OrderSchedule of {size}: {self.objective} {self.value:g}, bound {self.bound:g}>"

    @property
    def network(self) -> Network:
        return self.tables.book.network

    @property
    def gap(self) -> float | None:
        """value / bound − 1. It is None if only the bound is 0."""
        if self.bound > 0:
            return max(self.value / self.bound - 1, 0.0)
        return None if self.value > 0 else 0.0

    @property
    def start(self) -> Moment:
        return self._moment(self.tables.dated.now)

    @property
    def finished(self) -> Moment:
        """When the last job ends."""
        return self._moment(self.tables.finishes.max())

    @property
    def makespan(self) -> float:
        """The time until the last job ends: from the start with dates, and else from time 0."""
        return max(float(self.tables.finishes.max()) - self.tables.dated.time_zero, 0.0)

    @property
    def replications(self) -> int:
        """The runs with random times that were made."""
        return len(self.tables.random_finishes)

    @property
    def orders(self) -> list[dict[str, Any]]:
        """A dictionary for each order, with the fields of `fluidq schedule --json`."""
        return _records(self.tables.orders)

    @property
    def servers(self) -> list[dict[str, Any]]:
        """A dictionary for each server with work to do, from the one with the highest `load`."""
        return _records(self.tables.servers)

    def to_frame(self, by: str = "operation") -> "DataFrame":
        """A pandas frame by "operation" or by "order", or the dispatch lists, by "machine"."""
        tables = {"operation": "operations", "order": "orders", "machine": "dispatch"}
        if by not in tables:
            raise InputError(f"by is {quote(by)}. {suggestion(str(by), tables)}")
        try:
            import pandas as pd
        except ImportError:
            hint = "Install it with: pip install pandas"
            raise InputError(f"a data frame needs pandas. {hint}") from None
        frame = pd.DataFrame(getattr(self.tables, tables[by]))
        return frame if by == "order" else frame.astype({"machine": "Int64"})

    def save(self, path: FilePath) -> None:
        """Write the operations as CSV, or as xlsx with sheets of orders and dispatch lists."""
        require_schedule_ending(path)
        protect_sources(path, Kind.SCHEDULE)
        tables = self.tables
        with replacing(path) as file:
            if Path(path).suffix.lower() == ".xlsx":
                orders = {key: column[tables.late_first] for key, column in tables.orders.items()}
                sheets = {"Schedule": tables.operations, "Orders": orders}
                write_workbook(file, sheets | {"Dispatch lists": tables.dispatch})
            else:
                write_csv(file, tables.operations)

    def report(self, path: FilePath) -> None:
        """Write one HTML page with the late orders, a Gantt chart and the dispatch lists."""
        from fluidq.report.schedule.page import write_page

        write_page(self, path)

    def _moment(self, time: float) -> Moment:
        return self.tables.dated.calendar.moments(np.array([time])).item()


def schedule(
    network: Network | FilePath,
    orders: "TableSource | None" = None,
    objective: str = "cost",
    time_limit: float = 10,
    *,
    start: str | float | date | None = None,
    down: "TableSource | list[TableSource] | None" = None,
    previous: "OrderSchedule | TableSource | None" = None,
    freeze: str | float | timedelta | None = None,
    copies: int = 1,
    columns: Mapping[str, str] | None = None,
    replications: int | None = None,
    seed: int = 0,
    jobs: int | None = None,
) -> OrderSchedule:
    """Schedule an order book, and prove how far from the best the schedule can be.

    Args:
        network: A `Network`, or its file. A workbook may have sheets of orders and downtime too.
        orders: A CSV or Excel file, a data frame or a list of dictionaries, with the columns order
            and product, and any of quantity, lot_size, release, due, weight, step, started, server
            and machine. By default, the network's initial jobs.
        objective: "cost", "tardiness" or "makespan".
        time_limit: The seconds for the search and for the runs with random times.
        start: The date or the number from which to plan. By default 0, and dates need one.
        down: A table with the columns server, machine (by default all), from and to; one stop, as
            "lathe,FROM,TO"; or a list of those.
        previous: An earlier schedule, or its file. What it starts before `start` stays in place.
        freeze: So does what it starts within this time of `start`: a number, or text such as "4 h".
        copies: How many times to repeat the initial jobs.
        columns: Which heading holds what, as in `{"due": "Ship by"}`.
        replications: The runs with random times. By default 200, or as many as fit in a fifth of
            the time limit. A number that is given is always run.
        seed: Fixes the random numbers. The result also depends on how far the search gets in time.
        jobs: The number of threads; by default one a core.
    """
    time_limit = require_positive("time_limit", time_limit)
    seed, jobs = require_whole("seed", seed, 0), thread_count(jobs)
    runs = _DEFAULT_RUNS if replications is None else replications
    require_whole("replications", runs, 0, _MOST_RUNS)
    if isinstance(previous, OrderSchedule):
        previous = _records(previous.tables.operations)
    inputs = read_inputs(
        network,
        orders,
        start=start,
        down=down,
        previous=previous,
        freeze=freeze,
        copies=copies,
        columns=columns or {},
    )
    dated = dated_book(inputs)
    book, cost = dated.replayed, cost_of(dated.replayed, objective, dated.time_zero)
    has_runs = runs > 0 and is_random(book.network)
    past_starts = book.not_before[: len(book.finished_pieces)]
    earlier = None if previous is None else np.r_[past_starts, dated.previous]
    finishes = np.zeros((0, len(book.orders)))
    with excluding_compilation():
        deadline = Deadline(time_limit)
        search_limit = time_limit * (1 - _RANDOM_SHARE) if has_runs else time_limit
        solution = best_schedule(book, cost, search_limit, seed, jobs, earlier)
        if has_runs:
            left = max(deadline.remaining, _RANDOM_SHARE * time_limit)
            deadline = Deadline(left if replications is None else None)
            # What has begun by a book's start takes its mean time, since the past is certain.
            from_now = replace(book, start=dated.now)
            finishes = random_finishes(from_now, solution, runs, seed, jobs, deadline)
    tables = ScheduleTables.of_replay(dated, solution.timetable, finishes)
    notes = [*assumptions(inputs, dated, tables.timetable, objective), *solution.notes]
    if len(finishes):
        notes.append(
            "The timetable has mean times. The chances and the 90% dates come from "
            f"{counted(len(finishes), 'run')} with random times."
        )
    value, bound = float(solution.value), float(solution.bound)
    return OrderSchedule(objective, value, bound, solution.method, notes, tables=tables)


def require_schedule_ending(path: FilePath) -> None:
    """A name with no ending may be a pipe's, which gets CSV."""
    if Path(path).suffix.lower() not in (".csv", ".xlsx", ""):
        with located(path):
            raise InputError("a schedule is written as CSV or Excel. End it with .csv or .xlsx.")


def _records(table: ColumnTable) -> list[dict[str, Any]]:
    columns = [
        [None if isinstance(cell, float) and math.isnan(cell) else cell for cell in column.tolist()]
        for column in table.values()
    ]
    return [dict(zip(table, row, strict=True)) for row in zip(*columns, strict=True)]
