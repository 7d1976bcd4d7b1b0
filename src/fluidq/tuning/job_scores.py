"""The search for one formula that all classes share, on the full simulator.

It has about twenty weights at any size of network, so CMA-ES needs only hundreds of runs.
"""

from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import rankdata

from fluidq.control.indices import index_of
from fluidq.dispatch.job_scores import JobScores
from fluidq.dispatch.job_terms import JobTerms
from fluidq.dispatch.priorities import PriorityTrees
from fluidq.simulation.disciplines import Discipline
from fluidq.simulation.experiment import Experiment
from fluidq.simulation.replication import mean_loss
from fluidq.simulation.results import Simulation
from fluidq.simulation.template import RunTemplate
from fluidq.solver import solve
from fluidq.support.arrays import Bools, Floats
from fluidq.support.threads import Map
from fluidq.tuning.search import evolve, new_seed, shortened
from fluidq.tuning.study import SCREENING, Study


class _Start(NamedTuple):
    """A term's first weight, and the step by which the search varies it.

    Attributes:
        per: What a time is divided by: the "spread" of a job's waits, or a mean "service".
    """

    weight: float
    step: float
    per: str = ""


# The first weights are rounded from a trial on a rough model of one fab.
_STARTS = {
    "wait": _Start(2.0, 1.0, "spread"),
    "behind": _Start(0.5, 0.3, "spread"),
    "late": _Start(0.0, 0.3, "spread"),
    "tied": _Start(1.0, 1.5),
    "progress": _Start(2.0, 1.5),
    "log_time": _Start(-0.4, 0.8),
    "log_cost": _Start(1.0, 0.8),
    "log_weight": _Start(1.0, 0.8),
    "log_patience": _Start(0.0, 0.5),
    "log_queue": _Start(1.3, 0.6),
    "congestion_1": _Start(-1.5, 0.8),
    "congestion_2": _Start(-1.3, 0.8),
    "congestion_3": _Start(-1.3, 0.8),
    "bottleneck": _Start(1.4, 1.0),
    "bottleneck_congestion": _Start(-0.6, 1.0),
    "batch_fill": _Start(0.6, 0.8),
    "setup_run": _Start(0.0, 0.5),
    "fluid_index": _Start(0.0, 1.0),
}
# Further terms, the baselines' among them, which only a long search has the time for
_FURTHER_STARTS = {
    "time": _Start(0.0, 0.8, "service"),
    "next_time": _Start(0.0, 0.5, "service"),
    "next_work": _Start(0.0, 0.1, "service"),
    "remaining": _Start(0.0, 0.15, "service"),
    "slack": _Start(0.0, 0.3, "spread"),
    "log_ratio": _Start(0.0, 1.0),
    "time_ahead": _Start(0.0, 0.4),
    "congestion_ahead": _Start(0.0, 0.6),
    "congested_log_time": _Start(0.0, 0.8),
    "log_next_queue": _Start(0.0, 0.6),
}
# A second start, for a shop that is judged by its flow time. Like MaxPressure, it looks at the
# queues and not at the clock. The weights are rounded from trials on generated job shops.
_PRESSURE_START = {
    "log_time": -3.0,
    "log_cost": 3.0,
    "log_queue": 2.4,
    "time_ahead": 2.4,
    "congestion_ahead": -6.0,
    "congested_log_time": -4.8,
    "log_next_queue": -4.2,
}
# The search has so many events at an effort of 1, which is about ten minutes of one core.
_EVENTS = 2e9
# A small network stops sooner, after so many generations at an effort of 1.
_MOST_GENERATIONS = 160
# A search of at least this many generations also tries the further terms and the second start, and
# learns how the weights are correlated.
_LONG_SEARCH = 50
# The candidates in a generation. Their number is fixed, so that `jobs` cannot change the result.
_POPULATION = 12
# A weight that ends within this share of a step from zero is dropped.
_NEGLIGIBLE = 0.25
# The significant digits of a weight in the finished formula
_DIGITS = 2
# Shorter formulas keep these shares of the best one's terms.
_SHORTER_TERM_SHARES = (1 / 2, 1 / 4)
# Each of those gets this share of the generations.
_SHORTER_GENERATION_SHARE = 0.15
# Only the order of the fluid indices is used, so a plan within this gap will do.
_PLAN_GAP = 0.05
# CMA-ES needs a finite number for a candidate under which the network fills up.
_WORST = 1e300


def finalists(
    study: Study, fluid: list[Discipline], random: np.random.Generator, pool_map: Map
) -> tuple[list[Discipline], int]:
    """The best formulas and plain rules, and the events of the search."""
    ranking = study.ranked([*filter(study.allows, study.baselines)], SCREENING)
    best, baseline = next(iter(ranking.items()))
    search = _Search(study, baseline, best.rule.avoid_setups, random, pool_map)
    formulas = [Discipline("job scores", rule) for rule in search.rules()]
    storable = next(d for d in ranking if isinstance(d.rule, JobScores | PriorityTrees))
    plain_list = next(d for d in ranking if isinstance(d.rule, PriorityTrees))
    fluid = [
        discipline.avoiding_setups(best.rule.avoid_setups).named("fluid") for discipline in fluid
    ]
    return [*dict.fromkeys([storable, plain_list]), *fluid, *formulas], search.simulated


class _Formula(NamedTuple):
    """A weight for each term of a search. Only the `kept` ones may differ from 0."""

    weights: Floats
    kept: Bools

    @property
    def terms(self) -> int:
        return int(np.count_nonzero(self.weights))


class _Terms(NamedTuple):
    """The terms of a search, with their first weights and their steps in the network's units."""

    names: list[str]
    weights: Floats
    steps: Floats


@dataclass
class _Search:
    """One search for a formula's weights.

    Attributes:
        baseline: The results of the best baseline, which give the scale of the times.
        simulated: The events so far.
    """

    study: Study
    baseline: Simulation
    avoid_setups: bool
    random: np.random.Generator
    map: Map
    simulated: int = field(default=0, init=False)
    _done: int = field(default=0, init=False)

    def rules(self) -> list[JobScores]:
        """The start, the best formula within the cap on terms, and some shorter ones."""
        names, weights, _ = self._terms
        if self._generations >= _LONG_SEARCH:
            starts = np.array([weights, [_PRESSURE_START.get(name, 0.0) for name in names]])
            weights = starts[self._losses(starts).argmin()]
        tried = [_Formula(weights, np.ones(len(names), bool))]
        start = tried[0]
        if self.study.most_terms < len(names):
            tried.append(self._improved(start, self._generations // 2))
            start = self._pruned(tried[-1], int(self.study.most_terms))
        tried.append(best := self._improved(start, self._generations - self._done))
        if self._shorter_generations:
            briefly_improved = partial(self._improved, generations=self._shorter_generations)
            tried += shortened(best, _SHORTER_TERM_SHARES, self._pruned, briefly_improved)
        return [self._rule(formula.weights) for formula in tried[::-1] if formula.terms]

    def _improved(self, start: _Formula, generations: int) -> _Formula:
        """Run CMA-ES, and average its last quarter, since noise scatters each generation."""
        step, means = self._terms.steps * start.kept, [start.weights]
        search = evolve(
            lambda points: self._losses(start.weights + step * points),
            dimension=len(step),
            first_step=1.0,
            population=_POPULATION,
            correlated=generations >= _LONG_SEARCH,
            random=self.random,
        )
        for points, losses in islice(search, max(generations, 0) if start.kept.any() else 0):
            better_half = points[losses.argsort()[: _POPULATION // 2]]
            means.append(start.weights + step * better_half.mean(axis=0))
        found = np.mean(means[-max(generations // 4, 1) :], axis=0)
        return start._replace(weights=np.where(np.abs(found) > _NEGLIGIBLE * step, found, 0))

    def _pruned(self, formula: _Formula, count: int) -> _Formula:
        """Keep the `count` terms without which the formula does worst."""
        terms, kept = np.flatnonzero(formula.weights), np.zeros(len(formula.kept), bool)
        if count and len(terms):
            without_each = formula.weights * (1 - np.eye(len(kept))[terms])
            kept[terms[np.argsort(-self._losses(without_each), kind="stable")[:count]]] = True
        return _Formula(formula.weights * kept, kept)

    def _losses(self, candidates: Floats) -> Floats:
        """The loss of each row of weights, on the same new jobs."""
        named = [dict(zip(self._terms.names, weights, strict=True)) for weights in candidates]
        losses = [*self.map(partial(self._evaluator, new_seed(self.random)), named)]
        self.simulated += int(len(named) * self._evaluator.events)
        self._done += 1
        if self.study.progress is not None:
            total = self._generations
            if self._shorter_generations:  # each shorter formula also takes one round to prune
                total += len(_SHORTER_TERM_SHARES) * (self._shorter_generations + 1)
            self.study.progress("Searching", min(self._done, total), max(total, 1))
        return np.minimum(losses, _WORST)

    def _rule(self, weights: Floats) -> JobScores:
        terms = zip(self._terms.names, weights, strict=True)
        rounded = {name: float(f"{weight:.{_DIGITS}g}") for name, weight in terms if weight}
        indices = self._evaluator.indices if "fluid_index" in rounded else None
        return JobScores(self.study.network, rounded, indices, avoid_setups=self.avoid_setups)

    @cached_property
    def _generations(self) -> int:
        afforded = _EVENTS / (_POPULATION * max(self._evaluator.events, 1))
        return round(self.study.effort * min(afforded, _MOST_GENERATIONS))

    @property
    def _shorter_generations(self) -> int:
        return round(_SHORTER_GENERATION_SHARE * self._generations)

    @cached_property
    def _evaluator(self) -> "_Evaluator":
        experiment = self.study.experiment(SCREENING)
        runs = self.study.runs(SCREENING._replace(runs=1))
        return _Evaluator(experiment, runs, _fluid_indices(self.baseline), self.avoid_setups)

    @cached_property
    def _terms(self) -> _Terms:
        """The terms that can tell two jobs apart on this network."""
        terms = JobTerms(self.study.network, self._evaluator.indices)
        starts = _STARTS | _FURTHER_STARTS if self._generations >= _LONG_SEARCH else _STARTS
        starts = {name: start for name, start in starts.items() if terms.can_tell_jobs_apart(name)}
        units = {
            "": 1.0,
            "service": terms.unit,
            "spread": _spread_of_waits(self.baseline, terms.unit),
        }
        weights = np.array([start.weight / units[start.per] for start in starts.values()])
        steps = np.array([start.step / units[start.per] for start in starts.values()])
        return _Terms(list(starts), weights, steps)


@dataclass
class _Evaluator:
    """A formula's loss. Only the fields travel to a cluster's workers."""

    experiment: Experiment
    runs: int
    indices: Floats | None
    avoid_setups: bool

    @property
    def events(self) -> float:
        return self.runs * self.experiment.events

    def __call__(self, seed: int, weights: dict[str, float]) -> float:
        terms, template = self._prepared
        table = terms.table(weights)._replace(avoid_setups=self.avoid_setups)
        loss, _ = mean_loss(template, np.random.SeedSequence(seed).spawn(self.runs), table)
        return loss.as_number

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}

    @cached_property
    def _prepared(self) -> tuple[JobTerms, RunTemplate]:
        terms = JobTerms(self.experiment.network, self.indices)
        return terms, RunTemplate(self.experiment, terms.table({}))


def _spread_of_waits(baseline: Simulation, least: float) -> float:
    """About the deviation of a job's total wait: a mean wait times the root of its visits."""
    visits = baseline.class_throughput.mean
    with np.errstate(invalid="ignore", divide="ignore"):
        wait = np.nansum(baseline.waiting_time.mean * visits) / visits.sum()
        spread = wait * np.sqrt(visits.sum() / baseline.throughput.mean)
    return float(spread) if least < spread < np.inf else least


def _fluid_indices(baseline: Simulation) -> Floats | None:
    """Each activity's place at its server, from 0 to 1, in the plan that drains the mean queues.

    An index is the fall in the costate that one machine on the activity brings about.
    """
    network, jobs = baseline.network.steady, baseline.queue_lengths.mean
    if not (network.is_stable() and jobs.sum() > 0):
        return None
    index = index_of(network, solve(network, jobs, gap=_PLAN_GAP).costate[0])
    index, place = (index / (np.abs(index).max() or 1)).round(6), np.zeros(len(index))
    for activities in network.server_activities:
        place[activities] = (rankdata(index[activities]) - 1) / max(len(activities) - 1, 1)
    return place.round(2)
