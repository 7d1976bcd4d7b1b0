"""What a timetable costs, in the one form that the search, CP-SAT and the bounds all read:

    constant + Σ on_start × started + Σ on_leaving × left + Σ weight × max(finish − due, 0)

The first two sums run over the operations. The last runs over groups of jobs, and a group finishes
with its last job. For tardiness a group is an order, and for makespan it is the whole book.
"""

from typing import NamedTuple

import numpy as np

from fluidq.errors import InputError
from fluidq.network.book import Book, Timetable
from fluidq.objective import SCHEDULE_OBJECTIVES
from fluidq.support.arrays import Floats, Ints
from fluidq.support.messages import quote, suggestion


class ScheduleCost(NamedTuple):
    """Group g has the jobs from `first_job[g]` on, and `last` is each job's last operation."""

    name: str
    constant: float
    on_start: Floats
    on_leaving: Floats
    first_job: Ints
    due: Floats
    weight: Floats
    last: Ints

    def of(self, timetable: Timetable) -> float:
        started, left = timetable.started, timetable.left
        late = (np.maximum.reduceat(left[self.last], self.first_job) - self.due).clip(min=0)
        linear = (self.on_start * started).sum() + (self.on_leaving * left).sum()
        return float(self.constant + linear + (self.weight * late).sum())

    @property
    def job_group(self) -> Ints:
        return np.searchsorted(self.first_job, np.arange(len(self.last)), "right") - 1


def cost_of(book: Book, objective: str, time_zero: float = 0.0) -> ScheduleCost:
    """A makespan is counted from `time_zero`."""
    if not isinstance(objective, str) or objective not in SCHEDULE_OBJECTIVES:
        hint = suggestion(str(objective), SCHEDULE_OBJECTIVES)
        raise InputError(f"{quote(objective)} is not an objective for a schedule. {hint}")
    zeros = np.zeros(len(book))
    if objective == "makespan":
        first_job, due, weight = np.zeros(1, np.int64), np.array([time_zero]), np.ones(1)
        return ScheduleCost(objective, 0.0, zeros, zeros, first_job, due, weight, book.last)
    if objective == "tardiness":
        due, weight = book.of_orders("due"), book.of_orders("weight")
        if np.isinf(due).all():
            raise InputError(
                "the objective is tardiness, and no order has a due date. Add a column due to the "
                "orders, or give a product a lead_time."
            )
        return ScheduleCost(objective, 0.0, zeros, zeros, book.first_job, due, weight, book.last)

    holding, waiting = holding_rates(book)
    on_arrival = -holding - waiting
    on_leaving = holding + np.roll(on_arrival, -1)
    on_leaving[book.last] = holding[book.last]
    return ScheduleCost(
        name=objective,
        constant=float((on_arrival[book.first] * book.of_jobs("release")).sum()),
        on_start=waiting,
        on_leaving=on_leaving,
        first_job=np.arange(len(book.first)),
        due=book.of_jobs("due"),
        weight=book.of_jobs("tardiness_cost") * book.job_size,
        last=book.last,
    )


def holding_rates(book: Book) -> tuple[Floats, Floats]:
    """What each operation's job costs in a unit of time in its class, and more while it waits."""
    network = book.network
    waiting = network.floor.column("waiting_cost", len(network.classes))
    return book.size * network.holding_cost[book.job_class], book.size * waiting[book.job_class]
