"""The best schedule of a book within a time limit, and its bound."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fluidq.network.book import Book, Timetable
from fluidq.scheduling import cp_sat
from fluidq.scheduling.annealing import anneal
from fluidq.scheduling.bounds import fluid_bound, makespan_bound, no_waiting_bound, one_server_bound
from fluidq.scheduling.candidates import has_long_queues, in_runs, plain_rules, with_leads
from fluidq.scheduling.cost import ScheduleCost
from fluidq.scheduling.feasibility import require_feasible
from fluidq.scheduling.key_search import LocalSearch, Trial, Trials, tune_leads
from fluidq.scheduling.lagrangian import lagrangian_bound
from fluidq.scheduling.order_plan import plan_orders
from fluidq.scheduling.sequence import is_classical
from fluidq.scheduling.tracking import even_pace, fluid_network, tracking
from fluidq.simulation.book import Priorities
from fluidq.solver import solve
from fluidq.solver.plan import Plan
from fluidq.support.arrays import Floats
from fluidq.support.deadline import Deadline, excluding_compilation
from fluidq.support.threads import Map, thread_count, thread_pool

# Each stage's share of the time that is left when it begins
_SEARCH_SHARE = 0.97
_PLAN_SHARE = 0.25
_BOUND_SHARE = 0.08
_LEADS_SHARE = 0.6
_CP_SAT_SHARE = 0.6
# The search of keys has the first share if annealing can gain little after it, and else the second.
_LONG_KEYS_SHARE = 0.9
_SHORT_KEYS_SHARE = 0.25
# A small book is annealed afresh for each of these shares, before CP-SAT takes it.
_RESTART_SHARES = (0.05, 0.2, 0.25)
# A plan within this gap is followed as well as an exact one.
_PLAN_GAP = 1e-4
_SHORTEST_SOLVE = 0.001
# The intervals of the plans with dates. Each takes about so many times as long as the one before.
_GRIDS = (16, 48)
_GRID_SLOWDOWN = 4
# Beyond so many intervals times orders and classes, such a plan takes minutes.
_LARGEST_GRID = 200_000
# Below so many jobs in a class, on average, leads for whole classes gain little.
_JOBS_FOR_LEADS = 5
# Up to so many operations annealing gains most, and CP-SAT may prove a schedule optimal.
_OPERATIONS_FOR_ANNEALING = 2000
_OPERATIONS_FOR_CP_SAT = 300
# The share of a value that may be rounding
_ROUNDING = 1e-9

_FLUID_PLAN = "the fluid plan"
_FLUID_PLAN_WITH_DATES = "a fluid plan with the orders' dates"


class Solution(NamedTuple):
    """`priorities` has a floor follow the timetable when its times turn out otherwise."""

    timetable: Timetable
    value: float
    bound: float
    method: str
    notes: list[str]
    priorities: Priorities


def best_schedule(
    book: Book,
    cost: ScheduleCost,
    time_limit: float,
    seed: int = 0,
    jobs: int | None = None,
    previous: Floats | None = None,
) -> Solution:
    """`previous` has each operation's start in an earlier schedule, or NaN. It is tried too."""
    with excluding_compilation(), thread_pool(jobs) as pool_map:
        deadline = Deadline(_SEARCH_SHARE * time_limit)
        search = _Search(
            book, cost, deadline, np.random.default_rng(seed), pool_map, thread_count(jobs)
        )
        search.try_candidates(previous)
        search.prove_bound()
        search.improve()
    best = search.trials.best
    require_feasible(book, best.timetable)
    if search.bound > best.value + _ROUNDING * (abs(best.value) + abs(cost.constant) + 1):
        raise ArithmeticError(f"a schedule of value {best.value} beats its bound, {search.bound}.")
    bound = best.value if search.is_optimal else search.bound
    following = Priorities(best.timetable.started, best.timetable.activity)
    return Solution(
        best.timetable,
        best.value,
        bound,
        ", then ".join([best.method, *search.improvers]),
        search.notes,
        following,
    )


@dataclass
class _Search:
    book: Book
    cost: ScheduleCost
    deadline: Deadline
    random: np.random.Generator
    map: Map
    threads: int
    bound: float = 0.0
    plan: Plan | None = None
    improvers: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.fluid, self._rules = fluid_network(self.book), plain_rules(self.book)
        if has_long_queues(self.book):
            activity = even_pace(self.book, self.fluid).activity
            self._rules = {
                name: way._replace(activity=activity) for name, way in self._rules.items()
            }
        name, first = next(iter(self._rules.items()))
        self.trials = Trials.starting_with(self.book, self.cost, first, name)

    @property
    def target(self) -> float:
        """A value that is as good as the bound."""
        return self.bound + _ROUNDING * self.bound

    @property
    def is_optimal(self) -> bool:
        return self.trials.best.value <= self.target

    def try_candidates(self, previous: Floats | None) -> None:
        book = self.book
        if previous is not None:
            unplanned = np.nanmax(np.r_[previous, book.start]) + book.earliest
            keys = np.where(np.isnan(previous), unplanned, previous)
            self._follow([Priorities(keys)], "the previous schedule")
        has_dates = self.cost.weight.any() or np.ptp(book.of_orders("release")) > 0
        if self.cost.name == "makespan":
            self._follow(with_leads(book, even_pace(book, self.fluid)), _FLUID_PLAN)
        elif self.cost.name == "cost" and self.fluid.holding_cost.any():
            seconds = max(_PLAN_SHARE * self.deadline.remaining, _SHORTEST_SOLVE)
            self.plan = solve(self.fluid, time_limit=seconds, gap=_PLAN_GAP)
            self._follow(with_leads(book, tracking(book, self.plan)), _FLUID_PLAN)
        for rule, priorities in [*self._rules.items()][1:]:
            is_essential = rule == "earliest due date" and self.cost.name == "tardiness"
            if is_essential or not self.deadline.expired:
                self.trials.run(priorities, rule)
        if self.cost.name != "makespan" and has_dates:
            self._follow_dates(self.deadline.after(_PLAN_SHARE))

    def _follow_dates(self, deadline: Deadline) -> None:
        """Plan on ever finer grids, for as long as the next one can be solved in time."""
        book, best = self.book, self.trials.best
        for intervals in _GRIDS:
            seconds = deadline.remaining
            times = np.linspace(book.start, best.timetable.left.max(), intervals + 1)
            if (
                best.value == 0
                or intervals * len(book.orders + book.network.classes) > _LARGEST_GRID
            ):
                return
            if priorities := plan_orders(book, self.cost, self.fluid, times, deadline):
                self._follow(with_leads(book, priorities), _FLUID_PLAN_WITH_DATES)
            if seconds - deadline.remaining > deadline.remaining / _GRID_SLOWDOWN:
                return

    def prove_bound(self) -> None:
        book, cost, best = self.book, self.cost, self.trials.best
        bounds, latest = [no_waiting_bound(book, cost)], float(best.timetable.left.max())
        if cost.name == "makespan":
            bounds.append(makespan_bound(book, self.fluid, latest) - cost.due[0])
        elif best.value > bounds[0]:
            stop = self.deadline.after(_BOUND_SHARE)
            bounds.append(lagrangian_bound(book, cost, self.plan, best.value, latest, stop))
        if self.plan is not None:
            bounds += [fluid_bound(book, self.plan), one_server_bound(book, latest)]
        self.bound = max(bounds)
        if is_classical(book) and cp_sat.whole_scales(book, cost) == (
            1,
            1,
        ):  # some optimum is whole too
            self.bound = float(
                math.ceil(self.bound - _ROUNDING * (self.bound + abs(cost.constant)))
            )

    def improve(self) -> None:
        operations, deadline = len(self.book), self.deadline
        if not is_classical(self.book):
            self._search_keys(deadline)
            return
        if operations <= _OPERATIONS_FOR_CP_SAT:
            for share in _RESTART_SHARES:
                self._anneal(deadline.after(share))
            self._run_cp_sat(deadline.after(_CP_SAT_SHARE))
        elif operations <= _OPERATIONS_FOR_ANNEALING or self.cost.name == "makespan":
            self._search_keys(deadline.after(_SHORT_KEYS_SHARE))
        else:
            self._search_keys(deadline.after(_LONG_KEYS_SHARE))
        self._anneal(deadline)

    def _follow(self, ways: Iterable[Priorities], method: str) -> None:
        """Try each way, and then the best of them in runs of one setup."""

        def run(priorities: Priorities) -> Trial | None:
            return None if self.deadline.expired else self.trials.run(priorities, method)

        first, *others = ways
        best = min(
            [self.trials.run(first, method), *filter(None, self.map(run, others))],
            key=lambda trial: trial.value,
        )
        for _ in self.map(run, in_runs(self.book, best.priorities)):
            pass

    def _search_keys(self, deadline: Deadline) -> None:
        book, before = self.book, self.trials.best
        if self.is_optimal or deadline.expired:
            return
        start = before
        if before.method in self._rules:  # its keys are no times
            start = self.trials.run(before.priorities._replace(keys=before.timetable.started))
        jobs_in_class = len(book) / len(np.unique(book.job_class))
        if (
            before.method == _FLUID_PLAN
            and jobs_in_class >= _JOBS_FOR_LEADS
            and len(book.network.classes) > 1
        ):
            tune_leads(
                self.trials, start.priorities, deadline.after(_LEADS_SHARE), self.random, self.map
            )
            start = self.trials.best
        search = LocalSearch(self.trials, start)
        for _ in self.map(
            lambda random: search.run(self.target, deadline, random),
            self.random.spawn(self.threads),
        ):
            pass
        self._credit("a search of its priorities", before)

    def _anneal(self, deadline: Deadline) -> None:
        before = self.trials.best
        if self.is_optimal or deadline.expired:
            return

        def run(random: np.random.Generator) -> Timetable:
            return anneal(self.book, self.cost, before.timetable, self.target, deadline, random)

        for timetable in self.map(run, self.random.spawn(self.threads)):
            self.trials.offer(timetable, before.priorities)
        self._credit("simulated annealing", before)

    def _run_cp_sat(self, deadline: Deadline) -> None:
        before = self.trials.best
        if self.is_optimal or deadline.expired:
            return
        if not cp_sat.is_installed():
            self.notes.append(
                'With the extra "cp-sat" installed, a book this small may be proved optimal.'
            )
            return
        seed = int(self.random.integers(2**31))
        timetable, bound = cp_sat.solve_whole(
            self.book, self.cost, before.timetable, deadline, self.threads, seed
        )
        self.trials.offer(timetable, before.priorities)
        self.bound = max(self.bound, bound)
        self._credit("CP-SAT", before)

    def _credit(self, improver: str, before: Trial) -> None:
        if self.trials.best.value < before.value and improver not in self.improvers:
            self.improvers.append(improver)
