"""The best schedule of a book within a time limit, and its bound."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import partial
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
# The share of the search of keys where annealing gains little after it, and where it gains much
_LONG_KEYS_SHARE = 0.9
_SHORT_KEYS_SHARE = 0.25
# A small book is annealed afresh for each of these shares, before CP-SAT takes it.
_RESTART_SHARES = (0.05, 0.2, 0.25)
# A plan within this gap is followed as well as an exact one.
_PLAN_GAP = 1e-4
# The solver's time limit, in seconds, when no time is left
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
        random = np.random.default_rng(seed)
        search = _Search(book, cost, deadline, random, pool_map, thread_count(jobs))
        search.try_candidates(previous)
        search.prove_bound()
        search.improve()
    best = search.trials.best
    require_feasible(book, best.timetable)
    if search.bound > best.value + _ROUNDING * (abs(best.value) + abs(cost.constant) + 1):
        raise ArithmeticError(f"a schedule of value {best.value} beats its bound, {search.bound}.")
    bound = best.value if search.is_optimal else search.bound
    following = Priorities(best.timetable.started, best.timetable.activity)
    method = ", then ".join([best.method, *search.improvers])
    return Solution(best.timetable, best.value, bound, method, search.notes, following)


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
            for name, rule in self._rules.items():
                self._rules[name] = rule._replace(activity=activity)
        name, first = next(iter(self._rules.items()))
        self.trials = Trials(self.book, self.cost, first, name)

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
        rows = len(book.orders) + len(book.network.classes)
        for intervals in _GRIDS:
            if best.value == 0 or intervals * rows > _LARGEST_GRID:
                return
            seconds = deadline.remaining
            times = np.linspace(book.start, best.timetable.left.max(), intervals + 1)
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
        # With whole times and weights, the optimum is a whole number too.
        if is_classical(book) and cp_sat.whole_scales(book, cost) == (1, 1):
            rounding = _ROUNDING * (self.bound + abs(cost.constant))
            self.bound = float(math.ceil(self.bound - rounding))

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

    def _follow(self, candidates: Iterable[Priorities], method: str) -> None:
        """Try each candidate, and then the best of them in runs of one setup."""

        def run(priorities: Priorities) -> Trial | None:
            return None if self.deadline.expired else self.trials.run(priorities, method)

        first, *others = candidates
        trials = [self.trials.run(first, method), *filter(None, self.map(run, others))]
        best = min(trials, key=lambda trial: trial.value)
        list(self.map(run, in_runs(self.book, best.priorities)))

    def _search_keys(self, deadline: Deadline) -> None:
        book, before = self.book, self.trials.best
        if self.is_optimal or deadline.expired:
            return
        start = before
        if before.method in self._rules:  # the moves shift times, which a rule's keys are not
            start = self.trials.run(before.priorities._replace(keys=before.timetable.started))
        jobs_in_class = len(book) / len(np.unique(book.job_class))
        can_gain = jobs_in_class >= _JOBS_FOR_LEADS and len(book.network.classes) > 1
        if before.method == _FLUID_PLAN and can_gain:
            stop = deadline.after(_LEADS_SHARE)
            tune_leads(self.trials, start.priorities, stop, self.random, self.map)
            start = self.trials.best
        run = partial(LocalSearch(self.trials, start).run, self.target, deadline)
        list(self.map(run, self.random.spawn(self.threads)))
        self._credit("a search of its priorities", before)

    def _anneal(self, deadline: Deadline) -> None:
        before = self.trials.best
        if self.is_optimal or deadline.expired:
            return
        run = partial(anneal, self.book, self.cost, before.timetable, self.target, deadline)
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
