"""A candidate's scores, and the others that can be derived from them without simulation."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from fluidq.dispatch.base import DispatchRule, checked_busy
from fluidq.support.arrays import Floats
from fluidq.tuning.class_scores.features import FeatureSet
from fluidq.tuning.class_scores.softmax import SoftmaxModel


@dataclass(frozen=True, eq=False)
class Candidate:
    """Scores, and a sample of the states that they, or better rules, lead to.

    In each state, `offered` has the jobs that reach each activity.
    """

    features: FeatureSet
    weights: Floats
    states: Floats
    offered: Floats

    @classmethod
    def imitating(cls, features: FeatureSet, states: Floats, rule: DispatchRule) -> Self:
        """The scores with these features that decide most like a rule."""
        given = rule.dispatch(states, checked_busy(rule.network, states, None))
        offered = features.overflow.offered(states, given)
        blank = cls(features, np.zeros(len(features.owner)), states, offered)
        return blank._by_server(lambda model: model.imitation(given))

    @cached_property
    def rule(self) -> DispatchRule:
        return self.features.rule(self.features.weighted(self.weights))

    def seen_in(self, states: Floats) -> Self:
        """The same scores, with another sample of states."""
        given = self.rule.dispatch(states, checked_busy(self.rule.network, states, None))
        return replace(self, states=states, offered=self.features.overflow.offered(states, given))

    @cached_property
    def models(self) -> list[SoftmaxModel]:
        """One for each server that has a choice."""
        choosing = self.features.downstream.choosing
        return [SoftmaxModel(self.features, j, self.states, self.offered) for j in choosing]

    @property
    def dimension(self) -> int:
        """The number of weights that bear on a choice."""
        return sum(len(model.columns) for model in self.models)

    def moved_to(self, weights: Floats) -> Self:
        """The scores that decide as these weights do, at the usual scale."""
        return self._by_server(lambda model: model.scaled(weights[model.columns]))

    def around(self, points: Floats) -> Floats:
        """The weights at points where this is the origin, and each direction matters alike.

        Each server's weights get a length of 1, so that they can be averaged.
        """
        weights, first = np.tile(self.weights, (len(points), 1)), 0
        for model, steps in zip(self.models, self._steps, strict=True):
            moved = weights[:, model.columns] + points[:, first : first + len(steps)] @ steps.T
            weights[:, model.columns] = moved / np.linalg.norm(moved, axis=1, keepdims=True)
            first += len(steps)
        return weights

    @property
    def terms(self) -> int:
        return len(self.features.scores.terms)

    def pruning_path(self, count: int, most_terms: float = np.inf) -> list[Floats]:
        """Weights with ever fewer terms, from `most_terms` down. The least useful go first."""
        removals = [
            (change, model.columns, weights)
            for model in self.models
            for change, weights in model.prunings(self.weights[model.columns])
        ]
        removals.sort(key=lambda removal: removal[0])
        # CMA-ES needs two dimensions, which a lone class has only with a term.
        most = min(len(removals), self.dimension - 2)
        least = min(max(len(removals) - most_terms, 0), most)
        wanted = set(np.linspace(least, most, count).round().tolist())
        weights, path = self.weights.copy(), [self.weights] * (0 in wanted)
        for removed, (_, columns, pruned) in enumerate(removals, 1):
            weights[columns] = pruned
            if removed in wanted:
                path.append(weights.copy())
        return path

    def pruned_to(self, weights: Floats) -> Self:
        """The candidate without the terms that these weights leave at zero."""
        constants, terms = np.split(weights, [len(self.features.network.server)])
        kept = terms != 0
        return replace(
            self, features=self.features.only(kept), weights=np.r_[constants, terms[kept]]
        )

    @cached_property
    def _steps(self) -> list[Floats]:
        return [model.steps(self.weights[model.columns]) for model in self.models]

    def _by_server(self, weights_of: Callable[[SoftmaxModel], Floats]) -> Self:
        weights = self.weights.copy()
        for model in self.models:
            weights[model.columns] = weights_of(model)
        return replace(self, weights=weights)
