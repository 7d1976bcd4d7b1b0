"""A small classical job shop as a model for CP-SAT, which can prove a schedule optimal."""

from collections import defaultdict
from importlib.util import find_spec
from typing import Any

import numpy as np

from fluidq.network.book import Book, Timetable
from fluidq.scheduling.cost import ScheduleCost
from fluidq.scheduling.sequence import shop_of
from fluidq.support.arrays import Floats
from fluidq.support.deadline import Deadline

# CP-SAT needs whole numbers. These factors make them of decimals, and of minutes and seconds.
_SCALES = (1, 10, 60, 100, 600, 1000, 3600, 10_000, 36_000)
_ROUNDING = 1e-9
# Below this, CP-SAT's sums cannot overflow, and its bound is exact as a float.
_LARGEST_VALUE = 2.0**52


def is_installed() -> bool:
    return find_spec("ortools") is not None


def whole_scales(book: Book, cost: ScheduleCost) -> tuple[int, int] | None:
    """The factors that make all the book's times whole, and all its weights, if there are any."""
    times = [
        book.network.service_time,
        book.delay,
        book.not_before,
        cost.due[np.isfinite(cost.due) & (cost.weight > 0)],
    ]
    time_scale = _whole_scale(np.concatenate([*times, np.ravel(book.downtime)]))
    weight_scale = _whole_scale(np.r_[cost.on_start, cost.on_leaving, cost.weight])
    return (time_scale, weight_scale) if time_scale and weight_scale else None


def solve_whole(
    book: Book, cost: ScheduleCost, hint: Timetable, deadline: Deadline, threads: int, seed: int
) -> tuple[Timetable, float]:
    """The best timetable found, which is at least the hint, and a lower bound."""
    from ortools.sat.python import cp_model

    scales = whole_scales(book, cost)
    weights = np.abs(np.r_[cost.on_start, cost.on_leaving, cost.weight]).sum()
    if scales is None or _horizon(book, hint) * weights * np.prod(scales) > _LARGEST_VALUE:
        return hint, 0.0
    model = _Model(cp_model.CpModel(), book, cost, hint, *scales)
    solver = cp_model.CpSolver()
    solver.parameters.max_time_in_seconds = deadline.remaining
    solver.parameters.num_workers, solver.parameters.random_seed = threads, seed
    solver.parameters.catch_sigint_signal = False  # Ctrl-C is the caller's to handle
    if solver.solve(model.model) not in (cp_model.OPTIMAL, cp_model.FEASIBLE):
        return hint, 0.0
    return model.timetable(solver), cost.constant + solver.best_objective_bound / float(
        np.prod(scales)
    )


def _whole_scale(numbers: Floats) -> int | None:
    for scale in _SCALES:
        if (np.abs(scale * numbers - np.rint(scale * numbers)) <= _ROUNDING).all():
            return scale
    return None


def _horizon(book: Book, hint: Timetable) -> float:
    """Some optimal schedule ends by then: after the last event, it never has all jobs waiting."""
    slowest = np.maximum.reduceat(book.network.service_time, book.first_activity[:-1])
    last_event = max([book.not_before.max(), *(stop.end for stop in book.downtime)])
    return float(
        max(last_event + (book.size * slowest[book.job_class] + book.delay).sum(), hint.left.max())
    )


class _Model:
    """An interval for each operation on each of its machines, of which exactly one is present."""

    def __init__(
        self,
        model: Any,
        book: Book,
        cost: ScheduleCost,
        hint: Timetable,
        time_scale: int,
        weight_scale: int,
    ) -> None:
        self.model, self._book, self._scale = model, book, time_scale
        self._options, self._horizon = (
            shop_of(book, cost).options,
            self._whole(_horizon(book, hint)),
        )
        self._starts: list[Any] = []
        self._leaves: list[Any] = []
        self._choices: list[dict[int, Any]] = []
        self._intervals: dict[int, list[Any]] = defaultdict(list)
        for operation in range(len(book)):
            self._add_operation(operation, hint)
        for machine, start, end in book.downtime:
            length = self._whole(end) - self._whole(start)
            self._intervals[machine].append(
                model.new_fixed_size_interval_var(self._whole(start), length, "")
            )
        for intervals in self._intervals.values():
            model.add_no_overlap(intervals)
        variables = [*self._starts, *self._leaves, *self._lateness(cost, hint)]
        weights = np.rint(weight_scale * np.r_[cost.on_start, cost.on_leaving, cost.weight])
        model.minimize(
            sum(
                int(weight) * term
                for weight, term in zip(weights, variables, strict=True)
                if weight
            )
        )

    def timetable(self, solver: Any) -> Timetable:
        chosen = [
            next(option for option, taken in choices.items() if solver.value(taken))
            for choices in self._choices
        ]
        options, started = (
            self._options[chosen],
            np.array([*map(solver.value, self._starts)]) / self._scale,
        )
        ended = started + self._book.size * options["time"]
        activity, machine = (
            options["activity"].astype(np.int64),
            options["machine"].astype(np.int64),
        )
        return Timetable(activity, machine, started, ended, ended + self._book.delay)

    def _whole(self, time: float) -> int:
        return round(self._scale * float(time))

    def _add_operation(self, operation: int, hint: Timetable) -> None:
        book, model = self._book, self.model
        is_of_class = (
            book.network.activity_class[self._options["activity"]] == book.job_class[operation]
        )
        options = np.flatnonzero(is_of_class).tolist()
        start = model.new_int_var(self._whole(book.earliest[operation]), self._horizon, "")
        model.add_hint(start, self._whole(hint.started[operation]))
        choices, time = {}, 0
        for option in options:
            machine, _, piece_time = self._options[option].tolist()
            length = self._whole(book.size[operation] * piece_time)
            taken = choices[option] = model.new_bool_var("") if len(options) > 1 else 1
            self._intervals[machine].append(
                model.new_optional_fixed_size_interval_var(start, length, taken, "")
            )
            time += length * taken
            if len(options) > 1:
                model.add_hint(taken, bool(machine == hint.machine[operation]))
        if len(options) > 1:
            model.add_exactly_one(choices.values())
        if operation != book.first[book.job[operation]]:
            model.add(start >= self._leaves[-1])
        self._starts.append(start)
        self._leaves.append(start + time + self._whole(book.delay[operation]))
        self._choices.append(choices)

    def _lateness(self, cost: ScheduleCost, hint: Timetable) -> list[Any]:
        terms: list[Any] = []
        for last, due, weight in zip(
            np.split(cost.last, cost.first_job[1:]), cost.due, cost.weight, strict=True
        ):
            if weight == 0 or due == np.inf:
                terms.append(0)
                continue
            late = self.model.new_int_var(0, max(self._horizon - self._whole(due), 0), "")
            self.model.add_hint(late, self._whole(max(hint.left[last].max() - due, 0)))
            for operation in last:
                self.model.add(late >= self._leaves[operation] - self._whole(due))
            terms.append(late)
        return terms
