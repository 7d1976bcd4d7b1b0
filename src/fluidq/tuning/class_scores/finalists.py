"""From the fluid rules to the best scores of several lengths, and the plain rules to beat."""

import math
import warnings
from dataclasses import replace

import numpy as np

from fluidq.dispatch.overflow import Overflow
from fluidq.dispatch.priorities import PriorityTrees
from fluidq.dispatch.scores import ScoreRule
from fluidq.dispatch.whole_weights import with_whole_splits
from fluidq.simulation.disciplines import Discipline
from fluidq.simulation.results import Simulation
from fluidq.simulation.time_scales import event_rate
from fluidq.support.arrays import Floats
from fluidq.support.threads import Map
from fluidq.tuning.class_scores.evaluators import evaluator_for
from fluidq.tuning.class_scores.features import FeatureSet
from fluidq.tuning.class_scores.rounds import MOST_EVENTS, ScoreSearch, visited
from fluidq.tuning.study import SAMPLING_KEY, SCREENING, Study

# Factors on the usual safety stock, which wins a tie
_STOCKS = (1, 0.5, 2, 0.25, 4)
# The search's `operations` at an effort of 1. It lasts from half a minute to two on two cores.
_BASE_BUDGET = 15e9
_BUDGET_A_WEIGHT = 0.6e9
_MOST_BUDGET = 200e9
# A run lasts this many of the network's relaxation times, if that leaves `_RUNS_WANTED`.
_RELAXATIONS = 8
_RUNS_WANTED = 2000
# A search is worthwhile only if it affords `_FEWEST_RUNS` of at least so many events.
_LEAST_EVENTS = 20_000
_LEAST_EVENTS_A_CLASS = 300
_FEWEST_RUNS = 40
# The scores apply up to this multiple of the most jobs seen, which chance alone hardly reaches.
_HEADROOM = 2


class TooLittleEffort(UserWarning):
    """The search was left out."""


def finalists(
    study: Study, fluid: list[Discipline], random: np.random.Generator, pool_map: Map
) -> tuple[list[Discipline], int]:
    """The best scores and plain rules, and the events of the search."""
    trees = fluid[0].rule
    assert isinstance(trees, PriorityTrees)
    trees = _best_variant(study, with_whole_splits(trees))
    stocked = [Discipline("safety stock", replace(trees, stock=f * trees.stock)) for f in _STOCKS]
    by_counts = [d for d in study.baselines if study.allows(d) and d.rule.on_single_jobs is None]
    ranking = study.ranked(stocked + by_counts, SCREENING)
    best_stock = next(discipline for discipline in ranking if discipline in stocked)
    rivals = [discipline for discipline in ranking if discipline in by_counts]
    plain_list = next(rival for rival in rivals if isinstance(rival.rule, PriorityTrees))
    scored, events = _scored(study, ranking, best_stock, rivals[:2], random, pool_map)
    return [best_stock, plain_list, *scored], events


def _best_variant(study: Study, trees: PriorityTrees) -> PriorityTrees:
    """The lists with the best of a few orders of overflow, and with or without avoiding setups."""
    orders, choices = [trees.overflow], [trees.avoid_setups]
    if study.network.is_flexible:
        without_thresholds = replace(trees.overflow, threshold=0 * trees.overflow.threshold)
        orders += [without_thresholds, Overflow.planned_first(study.network)]
    if study.network.floor.has_setups:
        choices = [True, False] if study.avoid_setups is None else [study.avoid_setups]
    variants = [
        Discipline("", replace(trees, overflow=order, avoid_setups=avoid))
        for order in orders
        for avoid in choices
    ]
    best = variants[0] if len(variants) == 1 else next(iter(study.ranked(variants, SCREENING)))
    assert isinstance(best.rule, PriorityTrees)
    return best.rule


def _scored(
    study: Study,
    ranking: dict[Discipline, Simulation],
    fluid: Discipline,
    rivals: list[Discipline],
    random: np.random.Generator,
    pool_map: Map,
) -> tuple[list[Discipline], int]:
    """The best scores of several lengths, if a search can help, and its events."""
    trees, network, (best, result) = fluid.rule, study.network, next(iter(ranking.items()))
    assert isinstance(trees, PriorityTrees)
    features = FeatureSet.along_routes(network, trees.overflow, trees.avoid_setups)
    if not features.downstream.choosing or not 0 < result.loss.as_number < math.inf:
        return [], 0
    sampling, transient = study.experiment(SCREENING), study.transient is not None
    budget = study.effort * min(_BASE_BUDGET + _BUDGET_A_WEIGHT * len(features.owner), _MOST_BUDGET)
    events = _run_length(
        study, result, budget / evaluator_for(features, sampling, transient).operations
    )
    if events is None:
        return [], 0

    def seen(discipline: Discipline) -> Floats:
        seed = np.random.SeedSequence(study.seed, spawn_key=SAMPLING_KEY)
        return visited(sampling, discipline.rule, seed)

    search = ScoreSearch(sampling, transient, events, budget, random, pool_map, study.progress)
    starts = [discipline.rule for discipline in (fluid, *rivals)]
    found = search.best_from(features, seen(best), starts, study.most_terms)
    most_jobs = max(states.sum(axis=1).max() for states in (found.states, seen(fluid)))
    limit = math.inf if ranking[fluid].unstable else _HEADROOM * (most_jobs + 1)
    lengths = [c.features.weighted(c.weights) for c in (found, *search.shorter(found))]
    rules = [
        Discipline("scores", ScoreRule(network, scores, trees, limit, **trees.options))
        for scores in lengths
        if len(scores.terms)
    ]
    order = PriorityTrees.static(network, lengths[-1].formulas["constant"])
    plain_list = replace(order, overflow=trees.overflow, **trees.options)
    return [*rules, Discipline("priority list", plain_list)], search.simulated


def _run_length(study: Study, usual: Simulation, afforded: float) -> int | None:
    """The events of one run, out of so many in all. None if those are too few for a search."""
    network = study.network
    least = max(_LEAST_EVENTS, _LEAST_EVENTS_A_CLASS * len(network.classes))
    if afforded < _FEWEST_RUNS * least:
        needed = math.ceil(1000 * study.effort * _FEWEST_RUNS * least / afforded) / 1000
        warnings.warn(
            f"a search for scores on this network needs an effort of at least {needed:g}, "
            "so only the safety stock was tuned. A shared formula needs less.",
            TooLittleEffort,
            stacklevel=7,
        )
        return None
    spare = 1 - network.loads.max()
    relaxation = usual.time_in_system.mean / spare if spare > 0 else 0.0
    wanted = min(_RELAXATIONS * relaxation * event_rate(network), afforded / _RUNS_WANTED)
    return int(max(least, min(wanted, MOST_EVENTS)))
