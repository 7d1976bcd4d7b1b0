"""Shorter policies: Breiman's cost-complexity path, with round numbers.

Learning keeps any term that helps at all. Here the price of a term rises step by step, which gives
ever shorter policies. They run in closed loop, and a short one that is nearly as good as any stays.
"""

from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np

from fluidq.control.indices import IndexTrees
from fluidq.control.rules import INDEX_DIGITS, WEIGHT_DIGITS
from fluidq.learning.indices.improvement import Limits, prune
from fluidq.learning.indices.objectives import SampleLoss
from fluidq.learning.indices.samples import TrainingSamples
from fluidq.learning.oracle import Oracle
from fluidq.learning.planes import ExactPlanes
from fluidq.learning.rounding import in_digits, with_digits
from fluidq.learning.trade_off import TradeOff, trade_off
from fluidq.support.arrays import Floats
from fluidq.support.deadline import Deadline
from fluidq.trees import Tree
from fluidq.trees.nodes import Node, from_tree, to_tree

# The values below are judgements, and benchmarks/closed_loop.py tests them as a whole.
# A policy is nearly as good as the best if its excess cost is two standard errors below the first,
# or above the best one's by less than the second share. Among those, a term must save the third.
_GOOD_ENOUGH, _NEARLY, _TERM = 5e-4, 0.05, 5e-5
# At first all the terms together cost this share of the excess allowed. The price rises by this
# factor, until this many policies in a row have fallen short.
_FIRST_PRICE, _GROWTH, _PATIENCE = 0.15, 2.0, 3
# The latest samples, which judge the terms
_MOST_SAMPLES = 60_000
# A fitted plane that is off by 1% loses about the square of that.
_FITTED_DIGITS = 2


def shortened(
    policy: IndexTrees,
    samples: TrainingSamples,
    excess_of: Callable[[IndexTrees], Floats],
    limits: Limits,
    objective: SampleLoss,
    rng: np.random.Generator,
    oracle: Oracle,
    deadline: Deadline,
) -> tuple[IndexTrees, TradeOff]:
    """Of the policies that are nearly as good as any, the one whose terms best earn their place.

    `excess_of` runs a policy, once rounded, from starts that none has learned from.
    """
    if not len(excess_of(policy)):
        return rounded(policy, limits.planes), []
    tried, failures = {policy: float(excess_of(policy).mean())}, 0

    def is_fit(own: IndexTrees) -> bool:
        doubt = 2 * excess_of(own).std() / np.sqrt(len(excess_of(own)))
        return tried[own] <= max(_GOOD_ENOUGH - doubt, (1 + _NEARLY) * min(tried.values()))

    price = _FIRST_PRICE * max(_GOOD_ENOUGH, tried[policy])
    oracle.announce("Shortening")
    with oracle.until(deadline):
        for shorter in _path(policy, samples, price, limits, objective, rng):
            tried[shorter] = float(excess_of(shorter).mean())
            failures = 0 if is_fit(shorter) else failures + 1
            if failures == _PATIENCE:
                break
    short = {own: rounded(own, limits.planes) for own in tried}
    kept = min(filter(is_fit, reversed(tried)), key=lambda p: tried[p] + _TERM * short[p].terms)
    return short[kept], trade_off([*short.values()], [*tried.values()], short[kept], "excess")


def _path(
    policy: IndexTrees,
    samples: TrainingSamples,
    total_price: float,
    limits: Limits,
    objective: SampleLoss,
    rng: np.random.Generator,
) -> Iterator[IndexTrees]:
    """Ever shorter policies, down to one without splits.

    At first, all the terms together have `total_price`, as a share of the optimal cost.
    """
    samples = samples.take(slice(-_MOST_SAMPLES, None))
    price = total_price * samples.share.sum() / max(policy.terms, 1)
    while terms := policy.terms:
        draft = objective.draft(policy, samples, rng)
        draft.price = price
        prune(draft, limits, rng)
        policy, price = draft.policy, _GROWTH * price
        if policy.terms < terms:
            yield (policy := objective.tuned(policy, samples, rng))


def rounded(policy: IndexTrees, exact: ExactPlanes) -> IndexTrees:
    """The policy in the numbers that are printed, and without splits that then say nothing."""
    network, trees, indices = policy.network, [], []
    for tree, rows in zip(policy.trees, policy.indices, strict=True):
        rows, label = np.unique([_untied(row) for row in rows], axis=0, return_inverse=True)
        tree = _without_sure_splits(tree).relabelled(label.ravel()).merged()
        digits = np.where(exact.holds(tree.weights), WEIGHT_DIGITS, _FITTED_DIGITS)
        tree, rows = with_digits(tree, digits).without_unused(rows)
        trees.append(tree)
        indices.append(rows)
    return IndexTrees(network, policy.robust, trees, indices)


def _without_sure_splits(tree: Tree) -> Tree:
    """Gradient steps can leave a plane with no positive weight, which sends every state left."""
    grafts: dict[int, Node] = {}
    for node in np.flatnonzero((tree.left >= 0) & (tree.weights.max(axis=1) <= 0))[::-1]:
        grafts[node] = from_tree(tree, tree.left[node], grafts)
    return to_tree(from_tree(tree, grafts=grafts), tree.weights.shape[1], tree.label.max() + 1)


def _untied(row: Floats) -> Floats:
    """Round indices, in the same order: one that would tie goes a last digit below the other."""
    short, order = in_digits(row, INDEX_DIGITS), np.argsort(-row, kind="stable")
    for higher, lower in pairwise(order):
        if short[lower] >= short[higher] != 0:
            digit = 10.0 ** (np.floor(np.log10(abs(short[higher]))) + 1 - INDEX_DIGITS)
            short[lower] = in_digits(short[[higher]] - digit, INDEX_DIGITS)[0]
    return short
