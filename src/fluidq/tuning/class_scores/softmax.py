"""A softmax model of a server's choices, in the states that the network visits.

The options are the activities that have jobs on offer, and idling where that is allowed. The
model's Fisher information says how much a change of weights changes the decisions. That one
matrix fits scores to a given rule, shapes the search's steps, and ranks the terms for pruning.
"""

import numpy as np

from fluidq.support.arrays import Floats, Ints
from fluidq.tuning.class_scores.features import FeatureSet

# A ridge penalty keeps weights finite where the choices are separable. A fit is only a start for
# the search, so a few steps do. These values are judgements, and were not tuned.
_RIDGE, _NEWTON_STEPS = 0.01, 4
# Scaling a server's scores changes no decision. The median lead of the best is kept at this.
_USUAL_LEAD = 2.0


class SoftmaxModel:
    """One server's choices. `columns` are the places of its weights in the whole vector."""

    def __init__(self, features: FeatureSet, server: int, states: Floats, offered: Floats) -> None:
        network, downstream = features.network, features.downstream
        self._activities = own = network.server_activities[server]
        self.columns = np.flatnonzero(network.server[features.owner] == server)
        self._owned = features.owner[self.columns, None] == own
        waiting = offered[:, own] > 0
        holdable = downstream.may_wait[own] & (states[:, downstream.buffer[own]] > 0)
        holdable |= ~features.overflow.is_first[own]
        options = np.c_[waiting, (holdable | ~waiting).all(axis=1)]
        self._rows = options.sum(axis=1) > 1
        self._options, self._machines = options[self._rows], network.most_machines[server] or 1
        values = features.values(states, self.columns)
        self._features = values[self._rows]
        self._ridge = _RIDGE * np.diag((values**2).mean(axis=0).clip(min=0.1))

    def imitation(self, given: Ints) -> Floats:
        """The weights that best explain the machines given to each activity in the states."""
        share = given[self._rows][:, self._activities] / self._machines
        share = np.c_[share, (1 - share.sum(axis=1)) * self._options[:, -1]]
        share = (share / share.sum(axis=1, keepdims=True).clip(min=1e-9))[:, :-1]
        weights = np.zeros(len(self.columns))
        for _ in range(_NEWTON_STEPS):
            error = (share - self._probabilities(weights)) @ self._owned.T * self._features
            slope = error.sum(axis=0) / max(len(error), 1) - self._ridge @ weights
            weights += np.linalg.solve(self._information(weights), slope)
        return self.scaled(weights)

    def scaled(self, weights: Floats) -> Floats:
        """The same decisions, by scores of the usual size."""
        ranked = np.sort(self._scores(weights), axis=1)
        lead = ranked[:, -1] - ranked[:, -2]
        usual = np.median(lead[lead > 0]) if lead.any() else np.abs(weights).max()
        return weights * _USUAL_LEAD / usual if usual else weights

    def steps(self, weights: Floats) -> Floats:
        """A matrix that turns standard normal numbers into a change of about 1 in the scores."""
        spread = np.linalg.inv(self._information(weights)) / len(self.columns)
        return np.linalg.cholesky((spread + spread.T) / 2)

    def prunings(self, weights: Floats) -> list[tuple[float, Floats]]:
        """The weights with ever fewer terms, and how much each removal changes the decisions.

        The other weights make up for a lost term, as in Hassibi and Stork's optimal brain surgeon.
        """
        spread, own = np.linalg.inv(self._information(weights)), weights.copy()
        left, change, path = list(range(len(self._activities), len(own))), 0.0, []
        while left:
            saliency = own[left] ** 2 / spread.diagonal()[left]
            k, change = left.pop(saliency.argmin()), max(change, saliency.min())
            own = own - spread[k] * own[k] / spread[k, k]
            spread = spread - np.outer(spread[k], spread[k]) / spread[k, k]
            own[k] = spread[k] = spread[:, k] = 0
            path.append((change, own))
        return path

    def _scores(self, weights: Floats) -> Floats:
        score = np.c_[self._features * weights @ self._owned, np.zeros(len(self._features))]
        return np.where(self._options, score, -np.inf)

    def _probabilities(self, weights: Floats) -> Floats:
        score = self._scores(weights)
        odds = np.exp(score - score.max(axis=1, keepdims=True))
        return (odds / odds.sum(axis=1, keepdims=True))[:, :-1]

    def _information(self, weights: Floats) -> Floats:
        weighted = self._probabilities(weights) @ self._owned.T * self._features
        within = weighted.T @ self._features * (self._owned @ self._owned.T)
        return (within - weighted.T @ weighted) / max(len(weighted), 1) + self._ridge
