"""A priority list and a few exceptions in whole jobs, fitted to decide as some scores do."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from fluidq.dispatch.base import checked_busy
from fluidq.dispatch.priorities import Entry, PriorityTrees, ServerTree
from fluidq.dispatch.scores import ScoreRule
from fluidq.support.arrays import Bools, Floats, Ints
from fluidq.trees import Tree

# An operator can keep so many in mind.
_MOST_EXCEPTIONS = 2
# The thresholds that are tried for one count, at even quantiles
_THRESHOLDS = 40
# An exception is worth simulating if it mends this share of its server's choices. A judgement.
_LEAST_GAIN = 0.01

Order = tuple[int, ...]


class Clause(NamedTuple):
    """`order` applies while some classes hold at most `threshold` jobs or, if `above`, more."""

    classes: tuple[int, ...]
    threshold: int
    above: bool
    order: Order

    def holds(self, states: Floats) -> Bools:
        return (states[:, self.classes].sum(axis=1) > self.threshold) == self.above


class ListWithExceptions(NamedTuple):
    """One server's rule. The first exception that holds gives the order of its activities."""

    order: Order
    exceptions: tuple[Clause, ...] = ()

    def shorter(self) -> Iterator["ListWithExceptions"]:
        """The rules with one exception fewer. The last one's order may also replace the list."""
        for k in reversed(range(len(self.exceptions))):
            yield ListWithExceptions(self.order, self.exceptions[:k] + self.exceptions[k + 1 :])
        if self.exceptions:
            yield ListWithExceptions(self.exceptions[-1].order, self.exceptions[:-1])

    def with_rarer_exception(self, states: Floats) -> Self:
        """The same rule. If its one exception holds in most states, that becomes the list."""
        if len(self.exceptions) != 1 or self.exceptions[0].holds(states).mean() <= 0.5:
            return self
        (clause,) = self.exceptions
        opposite = clause._replace(above=not clause.above, order=self.order)
        return self._replace(order=clause.order, exceptions=(opposite,))

    def as_tree(self, classes: int) -> ServerTree:
        """A chain of tests, each with its exception on the left, as the cards read it."""
        nodes: list[dict[str, Any]] = []
        for label, clause in enumerate(self.exceptions):
            weight, offset = (-1, -clause.threshold - 1) if clause.above else (1, clause.threshold)
            split = {
                "features": list(clause.classes),
                "weights": [float(weight)] * len(clause.classes),
                "offset": float(offset),
                "left": len(nodes) + 1,
                "right": len(nodes) + 2,
            }
            nodes += [split, {"label": label}]
        nodes.append({"label": len(self.exceptions)})
        orders = [*(clause.order for clause in self.exceptions), self.order]
        lists = tuple(tuple(map(Entry, order)) for order in orders)
        return ServerTree(Tree.from_data(nodes, classes, len(lists)), lists)


def lists_like(rule: ScoreRule, states: Floats) -> list[ListWithExceptions]:
    """For each server, a rule that mostly agrees with the scores in these states."""
    assert rule.fallback is not None
    network, scores = rule.network, rule.scores
    given = rule.dispatch(states, checked_busy(network, states, None))
    waiting = rule.fallback.overflow.offered(states, given) > 0
    lists = []
    for activities in network.server_activities:
        terms = scores.terms[np.isin(scores.terms["activity"], activities)]
        counted = (scores.parts["job_class"][term["first"] : term["stop"]] for term in terms)
        counts = sorted({tuple(sorted(set(classes.tolist()))) for classes in counted})
        has_choice = waiting[:, activities].sum(axis=1) > 1
        choices = _Choices(activities, states, waiting[:, activities], given[:, activities] > 0)
        lists.append(choices.within(has_choice).fitted(counts))
    return lists


def rule_of(lists: list[ListWithExceptions], like: ScoreRule) -> PriorityTrees:
    """The rule of these lists, with the overflow, the options and the cap of the scores."""
    assert like.fallback is not None
    trees = tuple(server.as_tree(len(like.network.classes)) for server in lists)
    overflow, cap = like.fallback.overflow, like.wip_cap
    return PriorityTrees(like.network, trees, 0.0, overflow, wip_cap=cap, **like.options)


@dataclass
class _Choices:
    """States, and which of a server's activities had a job waiting in each, and which started."""

    activities: Ints
    states: Floats
    waiting: Bools
    started: Bools

    def within(self, rows: Bools) -> "_Choices":
        return _Choices(self.activities, self.states[rows], self.waiting[rows], self.started[rows])

    def fitted(self, counts: list[tuple[int, ...]]) -> ListWithExceptions:
        """Take the exception that mends the most choices, and go on with the states it leaves."""
        rest, exceptions = self, list[Clause]()
        while len(exceptions) < _MOST_EXCEPTIONS:
            agreement = dict(rest._clauses(counts))
            needed = rest._best_order()[1] + _LEAST_GAIN * len(self.states)
            if not agreement or max(agreement.values()) <= needed:
                break
            exceptions.append(max(agreement, key=agreement.__getitem__))
            rest = rest.within(~exceptions[-1].holds(rest.states))
        return ListWithExceptions(rest._best_order()[0], tuple(exceptions))

    def _clauses(self, counts: list[tuple[int, ...]]) -> Iterator[tuple[Clause, int]]:
        """Each candidate, and the choices that it and the best order for the rest get right.

        The exception is the side with fewer mistakes, since only the other can get a further one.
        """
        for classes in counts:
            jobs = self.states[:, classes].sum(axis=1)
            spaced = np.sort(jobs)[:: max(len(jobs) // _THRESHOLDS, 1)]
            for threshold in np.unique(spaced).astype(int).tolist():
                above = jobs > threshold
                low_order, low_right = self.within(~above)._best_order()
                high_order, high_right = self.within(above)._best_order()
                if above.sum() - high_right < (~above).sum() - low_right:
                    yield Clause(classes, threshold, True, high_order), low_right + high_right
                else:
                    yield Clause(classes, threshold, False, low_order), low_right + high_right

    def _best_order(self) -> tuple[Order, int]:
        """A greedy order, and the choices that it gets right.

        Next comes the activity that most often starts when it waits and no earlier one does.
        """
        waiting, started = self.waiting, self.started
        left, order, right = list(range(len(self.activities))), [], 0
        while left:
            starts = started[:, left].sum(axis=0)
            best = int((starts / waiting[:, left].sum(axis=0).clip(min=1)).argmax())
            right += int(starts[best])
            column = left.pop(best)
            order.append(int(self.activities[column]))
            undecided = ~waiting[:, column]
            waiting, started = waiting[undecided], started[undecided]
        return tuple(order), right
