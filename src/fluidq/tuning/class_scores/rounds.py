"""The search for good scores: rounds of CMA-ES, with pruning between them.

The shares, steps and prices here are judgements, checked on the criss-cross and six-class networks.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from fluidq.dispatch.base import DispatchRule
from fluidq.simulation.estimate import Estimate
from fluidq.simulation.experiment import Experiment
from fluidq.simulation.template import RunTemplate
from fluidq.support.arguments import Progress
from fluidq.support.arrays import Floats
from fluidq.support.threads import Map
from fluidq.tuning.class_scores.candidates import Candidate
from fluidq.tuning.class_scores.evaluators import Evaluator, evaluator_for
from fluidq.tuning.class_scores.features import FeatureSet
from fluidq.tuning.lockstep.lanes import LANES
from fluidq.tuning.search import evolve, new_seed, shortened

STATES = 4000  # how many are sampled from a run, to stand for those that a policy visits
# A run with fewer events than this is repeated, so that the sample is not one run's luck.
_SAMPLED_EVENTS = 40_000
# The longest run in lockstep. Its draws are made beforehand, and it cannot be interrupted.
MOST_EVENTS = 500_000
# Each generation is this many sets of lanes. It is fixed, so that `jobs` cannot change the result.
_BLOCKS = 2
# Up to this many weights, CMA-ES has the time to learn how they are correlated.
_MOST_CORRELATED = 30
# The scale of the scores is free, so the step of CMA-ES drifts. It restarts once this far from 1.
_DRIFT = 1e3
# Under noise the mean of CMA-ES wanders about the optimum, so it is averaged over parts of a round.
_PARTS = 10
_LATE_PARTS = 3
# A comparison of candidates takes this share of the budget.
_COMPARISON = 0.02
_REPLICATIONS = 8
# A term must save this share of the cost to earn its place in the rules.
_PRICE_OF_A_TERM = 3e-5
# Fewer terms are also worth a loss that may be chance. Scores that have gone badly wrong are noisy
# too, so no loss above this share passes for chance.
_MOST_CHANCE = 3e-3


class _Round(NamedTuple):
    share: float  # of the budget
    first_step: float
    stretch: int  # a factor on the length of its runs
    # If it prunes before it begins, it keeps at most this many times the user's cap on terms.
    caps: float | None = None


# Each start gets a first round. Later rounds look for ever smaller differences.
_FIRST = _Round(0.08, 0.5, 1)
_LATER = (
    _Round(0.2, 0.4, 1),
    _Round(0.18, 0.25, 2, caps=2),
    _Round(0.2, 0.15, 4, caps=1),
)
# Shorter rules keep these shares of the best one's terms, and each gets a brief round.
_SHORTER = (1 / 2, 1 / 4, 0)
_BRIEF = _Round(0.04, 0.25, 1)


def visited(experiment: Experiment, rule: DispatchRule, seed: np.random.SeedSequence) -> Floats:
    """The jobs at even steps after the warm-up, or until the network is full."""
    runs = next(n for n in (1, 4, 20, 100) if n * experiment.events > _SAMPLED_EVENTS or n == 100)
    stops = np.linspace(experiment.warmup, experiment.horizon, STATES // runs)
    template, seeds = RunTemplate(experiment, rule.table), [seed] if runs == 1 else seed.spawn(runs)
    return np.concatenate([template.start(run_seed).through(stops) for run_seed in seeds])


@dataclass
class ScoreSearch:
    """One search, and what it has used so far.

    Attributes:
        sampling: The run from which states are sampled.
        transient: Whether that run's own cost is the aim, in place of the long-run cost.
        events: How long each candidate is simulated.
        budget: The `operations` to spend in all.
    """

    sampling: Experiment
    transient: bool
    events: int
    budget: float
    random: np.random.Generator
    map: Map
    progress: Progress | None
    spent: float = field(default=0, init=False)
    simulated: int = field(default=0, init=False)

    def best_from(
        self, features: FeatureSet, states: Floats, starts: Sequence[DispatchRule], cap: float
    ) -> Candidate:
        """Imitate each start and improve on it for a while, and then go on with the best.

        It ends with at most `cap` terms.
        """
        imitations = [Candidate.imitating(features, states, start) for start in starts]
        improved = [self._improved(imitation, _FIRST) for imitation in imitations]
        costs = self._compare(imitations[0], [candidate.weights for candidate in improved])
        best = improved[costs.mean(axis=0).argmin()]
        for plan in _LATER:
            best = self._resampled(best)
            best = self._improved(self._pruned(best, plan.caps * cap) if plan.caps else best, plan)
        return best

    def shorter(self, best: Candidate) -> list[Candidate]:
        """Scores with ever fewer of these terms, down to constants alone."""

        def pruned(candidate: Candidate, terms: int) -> Candidate:
            return candidate.pruned_to(candidate.pruning_path(1, terms)[0])

        return shortened(best, _SHORTER, pruned, partial(self._improved, plan=_BRIEF))

    def _improved(self, start: Candidate, plan: _Round) -> Candidate:
        """The best stretch of a round, or else its start, since a round can lose its way."""
        path = self._descent(start, plan)
        parts = [part.mean(axis=0) for part in np.array_split(path, min(_PARTS, len(path)))]
        candidates = [start.weights, np.mean(parts[-_LATE_PARTS:], axis=0), *parts]
        return start.moved_to(candidates[self._compare(start, candidates).mean(axis=0).argmin()])

    def _descent(self, centre: Candidate, plan: _Round) -> Floats:
        """The mean of CMA-ES in each generation."""
        evaluator, size = self._evaluator(centre), _BLOCKS * LANES
        events = min(plan.stretch * self.events, MOST_EVENTS)
        generations = plan.share * self.budget / (_BLOCKS * events * evaluator.operations)
        state, means = centre.states[-1], list[Floats]()

        def losses_of(points: Floats) -> Floats:
            nonlocal state
            run = partial(evaluator.run, state=state, events=events, seed=new_seed(self.random))
            blocks = self.map(run, np.split(centre.around(points), _BLOCKS))
            losses, reached = map(np.concatenate, zip(*blocks, strict=True))
            # The next runs go on from where a good one ended, and so need no warm-up.
            state = reached[losses.argsort()[size // 4]]
            self._count(evaluator, _BLOCKS * events)
            return losses

        correlated = centre.dimension <= _MOST_CORRELATED
        while True:
            search = evolve(
                losses_of, centre.dimension, plan.first_step, size, correlated, self.random
            )
            for points, _ in search:
                means.append(centre.around(points.mean(axis=0, keepdims=True))[0])
                if len(means) >= round(generations):
                    return np.array(means)
                if not 1 / _DRIFT < points.std(axis=0).max() < _DRIFT:
                    break
            centre = centre.moved_to(means[-1])

    def _pruned(self, full: Candidate, most_terms: float) -> Candidate:
        """Try ever fewer terms, one number in each lane, and keep the fewest that do as well."""
        path = full.pruning_path(LANES, most_terms)
        costs = self._compare(full, path)
        costs *= 1 + _PRICE_OF_A_TERM * np.count_nonzero(path, axis=1)
        best = costs[:, [costs.mean(axis=0).argmin()]]
        loss = Estimate(costs - best)
        as_good = loss.mean <= (loss.half_width / 2).clip(max=_MOST_CHANCE * best.mean())
        return full.pruned_to(path[np.flatnonzero(as_good)[-1]])

    def _compare(self, like: Candidate, candidates: Sequence[Floats]) -> Floats:
        """The costs of up to `LANES` vectors of weights, with a row for each replication."""
        evaluator = self._evaluator(like)
        afforded = _COMPARISON * self.budget / (_REPLICATIONS * evaluator.operations)
        events = int(np.clip(afforded, self.events, MOST_EVENTS))
        lanes = np.resize(candidates, (LANES, len(like.weights)))
        run = partial(evaluator.run, lanes, like.states[-1], events)
        runs = list(self.map(run, [new_seed(self.random) for _ in range(_REPLICATIONS)]))
        self._count(evaluator, _REPLICATIONS * events)
        return np.array([cost[: len(candidates)] for cost, _ in runs])

    def _resampled(self, candidate: Candidate) -> Candidate:
        """The candidate with the states that it visits itself, unless its queues run away."""
        states = visited(
            self.sampling, candidate.rule, np.random.SeedSequence(new_seed(self.random))
        )
        settled = len(states) == STATES and states.sum() <= 2 * candidate.states.sum()
        return candidate.seen_in(states) if settled else candidate

    def _evaluator(self, like: Candidate) -> Evaluator:
        return evaluator_for(like.features, self.sampling, self.transient)

    def _count(self, evaluator: Evaluator, steps: int) -> None:
        self.spent += steps * evaluator.operations
        self.simulated += steps * LANES
        if self.progress is not None:
            total = self.budget * (1 + len(_SHORTER) * (_BRIEF.share + _COMPARISON))
            self.progress("Searching", min(self.spent, total), total)
