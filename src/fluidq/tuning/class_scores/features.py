"""The feature set of the scores: which terms each activity has. A search supplies their weights."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from fluidq.dispatch.downstream import Downstream
from fluidq.dispatch.overflow import Overflow
from fluidq.dispatch.priorities import PriorityTrees
from fluidq.dispatch.scores import ScoreRule, Term, scores_of, terms_of
from fluidq.dispatch.table import Scores
from fluidq.network import Network
from fluidq.support.arrays import Bools, Floats, Ints

# A score reads the queues only this many steps along the route, which keeps the formulas short.
_STEPS_AHEAD = 2
# At each step it follows at most this many branches, the likeliest ones.
_BRANCHES = 2
# It skips a branch that takes less than this share of the class's jobs.
_LEAST_SHARE = 0.15
# Weights are rounded, so that the printed rules are exactly the policy.
_DIGITS = 3


@dataclass(frozen=True, eq=False)
class FeatureSet:
    """The terms of every activity's score, still without their weights.

    A vector of weights holds each activity's constant, and then one weight for each term.
    """

    network: Network
    downstream: Downstream
    overflow: Overflow
    scores: Scores  # whose own weights are unused
    avoid_setups: bool = False

    @classmethod
    def along_routes(
        cls, network: Network, overflow: Overflow | None = None, avoid_setups: bool = False
    ) -> Self:
        """Terms for the jobs in an activity's class and the next few, and for the work ahead.

        That is the work at the first-choice servers of those next classes. An activity that is a
        later choice also reads the work at the first choice of its class.
        """
        overflow = overflow or Overflow.fastest_first(network)
        first_server = network.server[overflow.is_first]
        downstream, n, terms = Downstream(network), len(network.classes), []
        for a in np.flatnonzero(np.isin(network.server, downstream.choosing)).tolist():
            i = int(network.activity_class[a])
            ahead = _classes_ahead(network, i)
            classes = [*ahead] if overflow.is_first[a] else [*ahead, i]
            servers = [j for j in first_server[classes] if len(network.server_activities[j]) > 1]
            # Signal i is the jobs in class i, and signal n + j is the work at server j.
            signals = dict.fromkeys([i, *ahead, *(n + j for j in servers)])
            terms += [Term(a, signal, inverse) for signal in signals for inverse in (False, True)]
        return cls(network, downstream, overflow, scores_of(network, terms), avoid_setups)

    @cached_property
    def owner(self) -> Ints:
        """The activity whose score each weight belongs to."""
        return np.r_[np.arange(len(self.network.server)), self.scores.terms["activity"]]

    def only(self, kept: Bools) -> Self:
        """The set with the terms that are marked. The constants always stay."""
        terms = terms_of(self.scores._replace(terms=self.scores.terms[kept]))
        return replace(self, scores=scores_of(self.network, terms))

    def rule(self, scores: Scores) -> ScoreRule:
        """The rule that follows these scores in every state."""
        lists = replace(PriorityTrees.static(self.network), overflow=self.overflow)
        return ScoreRule(self.network, scores, lists, avoid_setups=self.avoid_setups)

    def values(self, states: Floats, columns: Ints) -> Floats:
        """What some of the weights multiply in each state."""
        constants, values = len(self.network.server), np.ones((len(states), len(columns)))
        for k in np.flatnonzero(columns >= constants):
            term = self.scores.terms[columns[k] - constants]
            parts = self.scores.parts[term["first"] : term["stop"]]
            signal = states[:, parts["job_class"]] @ parts["share"]
            values[:, k] = 1 / (1 + signal) if term["inverse"] else signal
        return values

    def weighted(self, weights: Floats) -> Scores:
        """The scores with these weights, rounded for reading."""
        rounded = [float(f"{weight:.{_DIGITS}g}") for weight in weights]
        constants = len(self.network.server)
        pairs = zip(terms_of(self.scores), rounded[constants:], strict=True)
        terms = [term._replace(weight=weight) for term, weight in pairs if weight]
        return scores_of(self.network, terms, rounded[:constants])


def _classes_ahead(network: Network, i: int) -> list[int]:
    """The classes that a job of class i is likeliest to visit in its next few steps."""
    routing, reach = network.routing, {i: 1.0}
    ahead: list[int] = []
    for _ in range(_STEPS_AHEAD):
        onward: dict[int, float] = {}
        for k, share in reach.items():
            for route in range(routing.start[k], routing.start[k + 1]):
                target = int(routing.target[route])
                onward[target] = onward.get(target, 0) + share * routing.share[route]
        likeliest = sorted(onward, key=lambda k: -onward[k])[:_BRANCHES]
        reach = {k: onward[k] for k in likeliest if onward[k] >= _LEAST_SHARE}
        ahead.extend(reach.keys())
    return ahead
