"""Searches over the operations' keys. Each trial runs in the simulator, so they suit any floor."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fluidq.network.book import Book, Timetable
from fluidq.scheduling.cost import ScheduleCost
from fluidq.simulation.book import BookSimulator, Priorities
from fluidq.support.arrays import Floats
from fluidq.support.deadline import Deadline
from fluidq.support.threads import Map
from fluidq.tuning.search import evolve

# CMA-ES first varies each class's lead by about so many mean operations.
_FIRST_LEAD_STEP = 8.0
_POPULATION = 16
# After so many moves without a gain, the local search takes a worse one to get away.
_PATIENCE = 400


class Trial(NamedTuple):
    """`method` says where the priorities came from."""

    value: float
    timetable: Timetable
    priorities: Priorities
    method: str


class Trials:
    """Runs priorities from any thread, beginning with `first`, and keeps the best."""

    def __init__(self, book: Book, cost: ScheduleCost, first: Priorities, method: str) -> None:
        self.simulator, self.cost = BookSimulator(book), cost
        timetable = self.simulator.timetable(first)
        self.best = Trial(cost.of(timetable), timetable, first, method)

    def run(self, priorities: Priorities, method: str | None = None) -> Trial:
        return self.offer(self.simulator.timetable(priorities), priorities, method)

    def offer(
        self, timetable: Timetable, priorities: Priorities, method: str | None = None
    ) -> Trial:
        trial = Trial(self.cost.of(timetable), timetable, priorities, method or self.best.method)
        if trial.value < self.best.value:
            self.best = trial
        return trial


def tune_leads(
    trials: Trials,
    start: Priorities,
    deadline: Deadline,
    random: np.random.Generator,
    pool_map: Map,
) -> None:
    """Let each class run ahead of the plan, or behind it, by a time that is tuned."""
    book = trials.simulator.book
    unit = book.least_time.mean()

    def value(leads: Floats) -> float:
        if deadline.expired:
            return trials.best.value
        return trials.run(start._replace(keys=start.keys - unit * leads[book.job_class])).value

    for _ in evolve(
        lambda points: np.array([*pool_map(value, points)]),
        dimension=len(book.network.classes),
        first_step=_FIRST_LEAD_STEP,
        population=_POPULATION,
        correlated=False,
        random=random,
    ):
        if deadline.expired:
            return


class LocalSearch:
    """Changes some keys at random, and keeps what is no worse. Threads share its state."""

    def __init__(self, trials: Trials, start: Trial) -> None:
        self._book = book = trials.simulator.book
        self._trials, self._current, self._failures = trials, start, 0
        self._mean_time = book.least_time.mean()
        self._span = np.ptp(start.timetable.started) + book.least_time.max()
        self._order_starts = np.r_[book.first[book.first_job], len(book)]
        self._moves: list[Callable[[Trial, np.random.Generator], Priorities]] = [
            self._shift_order,
            self._shift_steps,
            self._shift_classes,
        ]
        if trials.cost.name == "tardiness":
            self._moves += [self._towards_due_date, self._draw_together]
        self._flexible = np.flatnonzero(book.is_flexible)
        if trials.simulator.can_assign and len(self._flexible):
            self._moves.append(self._reassign)
        self._gains, self._tries = np.ones(len(self._moves)), np.ones(len(self._moves))

    def run(self, bound: float, deadline: Deadline, random: np.random.Generator) -> None:
        """Each kind of move is tried in proportion to how often it has gained."""
        while self._trials.best.value > bound and not deadline.expired:
            shares = (self._gains / self._tries).cumsum()
            kind = int(np.searchsorted(shares, random.random() * shares[-1]))
            trial = self._trials.run(self._moves[kind](self._current, random))
            self._tries[kind] += 1
            self._failures += 1
            if trial.value < self._current.value:
                self._gains[kind] += 1
                self._current, self._failures = trial, 0
            elif trial.value == self._current.value:
                self._current = trial
            elif self._failures > _PATIENCE:
                self._current, self._failures = trial, 0

    def _shift_order(self, trial: Trial, random: np.random.Generator) -> Priorities:
        keys, least = trial.priorities.keys.copy(), self._span / len(self._book.orders) / 2
        keys[self._some_order(random)[1]] += self._shift(random, least)
        return trial.priorities._replace(keys=keys)

    def _towards_due_date(self, trial: Trial, random: np.random.Generator) -> Priorities:
        """A late order goes earlier, and an early one later."""
        order, operations = self._some_order(random)
        slack = self._book.orders[order].due - trial.timetable.left[operations].max()
        keys = trial.priorities.keys.copy()
        keys[operations] += min(slack, self._span) * random.random() ** 2
        return trial.priorities._replace(keys=keys)

    def _draw_together(self, trial: Trial, random: np.random.Generator) -> Priorities:
        """An order is done only with its last job, so its jobs move nearer to one of them."""
        _, operations = self._some_order(random)
        keys, job_class = trial.priorities.keys.copy(), self._book.job_class
        job = self._book.job[random.integers(operations.start, operations.stop)]
        steps = slice(self._book.first[job], self._book.last[job] + 1)
        target = np.full(len(self._book.network.classes), keys[steps].mean())
        target[job_class[steps]] = keys[steps]
        keys[operations] += random.random() * (target[job_class[operations]] - keys[operations])
        return trial.priorities._replace(keys=keys)

    def _some_order(self, random: np.random.Generator) -> tuple[int, slice]:
        order = int(random.integers(len(self._book.orders)))
        return order, slice(self._order_starts[order], self._order_starts[order + 1])

    def _shift_steps(self, trial: Trial, random: np.random.Generator) -> Priorities:
        keys = trial.priorities.keys.copy()
        keys[self._some_steps(random)] += self._shift(random, self._mean_time)
        return trial.priorities._replace(keys=keys)

    def _shift_classes(self, trial: Trial, random: np.random.Generator) -> Priorities:
        """Some steps of one job, and the same steps of the jobs that are planned near it."""
        book, keys, steps = self._book, trial.priorities.keys, self._some_steps(random)
        shift = np.zeros(len(book.network.classes))
        shift[book.job_class[steps]] = self._shift(random, self._mean_time)
        is_near = np.abs(keys - keys[steps.start]) <= abs(self._shift(random, self._mean_time))
        return trial.priorities._replace(keys=keys + np.where(is_near, shift[book.job_class], 0))

    def _reassign(self, trial: Trial, random: np.random.Generator) -> Priorities:
        book, activity = self._book, trial.timetable.activity.copy()
        operation = random.choice(self._flexible)
        i = book.job_class[operation]
        activity[operation] = random.integers(book.first_activity[i], book.first_activity[i + 1])
        return trial.priorities._replace(activity=activity)

    def _some_steps(self, random: np.random.Generator) -> slice:
        """One operation, with its job's earlier ones or its later ones, or all, or none."""
        operation = int(random.integers(len(self._book)))
        job = self._book.job[operation]
        first = self._book.first[job] if random.random() < 0.5 else operation
        last = self._book.last[job] if random.random() < 0.5 else operation
        return slice(first, last + 1)

    def _shift(self, random: np.random.Generator, least: float) -> float:
        """A time either way. Every scale from the least up to a third of the span is as likely."""
        return random.normal() * least * max(self._span / 3 / least, 1) ** random.random()
