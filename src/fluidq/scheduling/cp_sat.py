"""A small classical job shop as a model for CP-SAT, which can prove a schedule optimal."""

from collections import defaultdict
from importlib.util import find_spec
from typing import TYPE_CHECKING

import numpy as np

from fluidq.network.book import Book, Timetable
from fluidq.scheduling.cost import ScheduleCost
from fluidq.scheduling.sequence import shop_of
from fluidq.support.arrays import Floats
from fluidq.support.deadline import Deadline

if TYPE_CHECKING:
    from ortools.sat.python.cp_model import CpModel, CpSolver, IntervalVar, LinearExprT

# CP-SAT needs whole numbers. These factors make them of decimals, and of minutes and seconds.
_SCALES = (1, 10, 60, 100, 600, 1000, 3600, 10_000, 36_000)
_ROUNDING = 1e-9
# Below this, CP-SAT's sums cannot overflow, and its bound is exact as a float.
_LARGEST_VALUE = 2.0**52


def is_installed() -> bool:
    return find_spec("ortools") is not None


def whole_scales(book: Book, cost: ScheduleCost) -> tuple[int, int] | None:
    """The factors that make all the book's times whole, and all its weights, if there are any."""
    dues = cost.due[np.isfinite(cost.due) & (cost.weight > 0)]
    downtime = np.ravel(book.downtime)
    times = np.r_[book.network.service_time, book.delay, book.not_before, dues, downtime]
    time_scale = _whole_scale(times)
    weight_scale = _whole_scale(_weights(cost))
    return (time_scale, weight_scale) if time_scale and weight_scale else None


def solve_whole(
    book: Book, cost: ScheduleCost, hint: Timetable, deadline: Deadline, threads: int, seed: int
) -> tuple[Timetable, float]:
    """The best timetable found, which is at least the hint, and a lower bound."""
    from ortools.sat.python import cp_model

    scales = whole_scales(book, cost)
    weights = np.abs(_weights(cost)).sum()
    if scales is None or _horizon(book, hint) * weights * np.prod(scales) > _LARGEST_VALUE:
        return hint, 0.0
    model = _Model(cp_model.CpModel(), book, cost, hint, *scales)
    solver = cp_model.CpSolver()
    solver.parameters.max_time_in_seconds = deadline.remaining
    solver.parameters.num_workers, solver.parameters.random_seed = threads, seed
    solver.parameters.catch_sigint_signal = False  # Ctrl-C is the caller's to handle
    if solver.solve(model.model) not in (cp_model.OPTIMAL, cp_model.FEASIBLE):
        return hint, 0.0
    bound = cost.constant + solver.best_objective_bound / float(np.prod(scales))
    return model.timetable(solver), bound


def _weights(cost: ScheduleCost) -> Floats:
    """Those of the starts, of the times of leaving, and of the groups' lateness."""
    return np.r_[cost.on_start, cost.on_leaving, cost.weight]


def _whole_scale(numbers: Floats) -> int | None:
    for scale in _SCALES:
        if (np.abs(scale * numbers - np.rint(scale * numbers)) <= _ROUNDING).all():
            return scale
    return None


def _horizon(book: Book, hint: Timetable) -> float:
    """Some optimal schedule ends by then: after the last event, it never has all jobs waiting."""
    last_event = max([book.not_before.max(), *(stop.end for stop in book.downtime)])
    return float(max(last_event + (book.most_time + book.delay).sum(), hint.left.max()))


class _Model:
    """An interval for each operation on each of its machines, of which exactly one is present."""

    def __init__(
        self,
        model: "CpModel",
        book: Book,
        cost: ScheduleCost,
        hint: Timetable,
        time_scale: int,
        weight_scale: int,
    ) -> None:
        self.model, self._book, self._scale = model, book, time_scale
        self._options = shop_of(book, cost).options
        self._horizon = self._whole(_horizon(book, hint))
        self._starts: list[LinearExprT] = []
        self._leaves: list[LinearExprT] = []
        self._choices: list[dict[int, LinearExprT]] = []
        self._intervals: dict[int, list[IntervalVar]] = defaultdict(list)
        for operation in range(len(book)):
            self._add_operation(operation, hint)
        for machine, start, end in book.downtime:
            length = self._whole(end) - self._whole(start)
            interval = model.new_fixed_size_interval_var(self._whole(start), length, "")
            self._intervals[machine].append(interval)
        for intervals in self._intervals.values():
            model.add_no_overlap(intervals)
        variables = [*self._starts, *self._leaves, *self._lateness(cost, hint)]
        terms = zip(np.rint(weight_scale * _weights(cost)), variables, strict=True)
        model.minimize(sum(int(weight) * variable for weight, variable in terms if weight))

    def timetable(self, solver: "CpSolver") -> Timetable:
        chosen = [
            next(option for option, taken in choices.items() if solver.value(taken))
            for choices in self._choices
        ]
        options = self._options[chosen]
        started = np.array([*map(solver.value, self._starts)]) / self._scale
        ended = started + self._book.size * options["time"]
        activity, machine = (options[key].astype(np.int64) for key in ("activity", "machine"))
        return Timetable(activity, machine, started, ended, ended + self._book.delay)

    def _whole(self, time: float) -> int:
        return round(self._scale * float(time))

    def _add_operation(self, operation: int, hint: Timetable) -> None:
        book, model = self._book, self.model
        option_class = book.network.activity_class[self._options["activity"]]
        options = np.flatnonzero(option_class == book.job_class[operation]).tolist()
        start = model.new_int_var(self._whole(book.earliest[operation]), self._horizon, "")
        model.add_hint(start, self._whole(hint.started[operation]))
        choices, time = {}, 0
        for option in options:
            machine, _, piece_time = self._options[option].tolist()
            length = self._whole(book.size[operation] * piece_time)
            taken = choices[option] = model.new_bool_var("") if len(options) > 1 else 1
            interval = model.new_optional_fixed_size_interval_var(start, length, taken, "")
            self._intervals[machine].append(interval)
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

    def _lateness(self, cost: ScheduleCost, hint: Timetable) -> "list[LinearExprT]":
        terms: list[LinearExprT] = []
        groups = np.split(cost.last, cost.first_job[1:])
        for last, due, weight in zip(groups, cost.due, cost.weight, strict=True):
            if weight == 0 or due == np.inf:
                terms.append(0)
                continue
            late = self.model.new_int_var(0, max(self._horizon - self._whole(due), 0), "")
            self.model.add_hint(late, self._whole(max(hint.left[last].max() - due, 0)))
            for operation in last:
                self.model.add(late >= self._leaves[operation] - self._whole(due))
            terms.append(late)
        return terms
