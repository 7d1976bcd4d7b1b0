"""The last choice of tuning: the shortest rule that is nearly as good as the best."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fluidq.dispatch.base import DispatchRule
from fluidq.dispatch.job_scores import JobScores
from fluidq.dispatch.priorities import PriorityTrees
from fluidq.dispatch.scores import ScoreRule
from fluidq.simulation.disciplines import Discipline
from fluidq.simulation.results import Estimate, Simulation
from fluidq.support.pareto import pareto_front
from fluidq.tuning.trials import charged_costs

# A term must save this share of the cost. Thirty more terms must thus save about 1%.
_PRICE_OF_A_TERM = 3e-4
# A plain list ties with the best rule if its loss may be chance. A short simulation can tell
# nothing apart, so no loss above this share passes for chance. Both values are judgements.
_MOST_CHANCE = 0.01


def terms_in(rule: DispatchRule) -> int:
    """The terms of its scores, or of its splits and thresholds. A plain priority list has none."""
    if isinstance(rule, JobScores):
        return len(rule.weights)
    if isinstance(rule, ScoreRule):
        return len(rule.scores.terms)
    assert isinstance(rule, PriorityTrees)
    splits = sum(tree.terms for tree, _ in rule.servers)
    entries = [entry for _, lists in rule.servers for ranked in lists for entry in ranked]
    return int(splits + sum(entry.limited or entry.surplus for entry in entries))


def shortest_good(
    ranking: Mapping[Discipline, Simulation], max_terms: float
) -> tuple[Discipline, list[dict[str, Any]]]:
    """The rule to keep, and what each length of rule costs. `ranking` has the best first."""
    finalists, results = list(ranking), list(ranking.values())
    terms, costs = np.array([terms_in(own.rule) for own in finalists]), charged_costs(results)
    unstable = np.array([result.unstable for result in results]) | ~np.isfinite(costs).all(axis=0)
    allowed = terms <= max_terms
    if unstable[allowed].all():
        return finalists[allowed.argmax()], []
    costs[:, unstable] = 0
    mean = np.where(unstable, np.inf, costs.mean(axis=0))
    priced = np.where(allowed, mean * (1 + _PRICE_OF_A_TERM * terms), np.inf)
    kept = int(np.lexsort((terms, priced))[0])
    loss = Estimate(costs - costs[:, [kept]])
    tied = ~unstable & (loss.mean <= np.minimum(loss.half_width, _MOST_CHANCE * mean[kept]))
    kept = next(iter(np.flatnonzero(tied & (terms == 0)).tolist()), kept)

    excess = (mean / mean.min() - 1 if mean.min() else np.zeros(len(mean))).tolist()
    return finalists[kept], [
        {"rule": finalists[k].name, "terms": int(terms[k]), "excess": excess[k], "kept": k == kept}
        for k in pareto_front([(own,) for own in terms.tolist()], mean.tolist(), kept)
    ]
