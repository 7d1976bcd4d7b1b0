"""Shorter policies: Breiman's cost-complexity path, with round numbers.

Learning keeps any term that helps at all. Here the price of a term rises step by step, which gives
ever shorter policies. They run in closed loop, and a short one that is nearly as good as any stays.
"""

from collections.abc import Callable
from functools import partial
from itertools import count, pairwise

import numpy as np

from fluidq.control.indices import IndexTrees
from fluidq.control.rules import INDEX_DIGITS, WEIGHT_DIGITS
from fluidq.learning.indices.improvement import TreeLimits, prune
from fluidq.learning.indices.objectives import SampleLoss
from fluidq.learning.indices.samples import TrainingSamples
from fluidq.learning.oracle import Oracle
from fluidq.learning.planes import ExactPlanes
from fluidq.learning.rounding import in_digits, with_digits
from fluidq.learning.trade_off import TradeOff, trade_off
from fluidq.support.arrays import Floats
from fluidq.support.deadline import Deadline
from fluidq.support.shortening import shorter_rules, try_in_turn
from fluidq.trees import Tree
from fluidq.trees.nodes import Node, from_tree, to_tree

# The values below are judgements, and benchmarks/closed_loop.py tests them as a whole.
# A policy is good enough if its excess cost is below this by two standard errors.
_GOOD_EXCESS = 5e-4
# It is also good enough if its excess cost is within this share of the best policy's.
_RELATIVE_SLACK = 0.05
# Among those that are good enough, each term counts as this much excess cost.
_EXCESS_PER_TERM = 5e-5
# At the start of the path, all the terms together are priced at this share of the excess cost.
_FIRST_PRICE = 0.15
# Each step of the path raises the price by this factor.
_PRICE_GROWTH = 2.0
# The path ends when this many policies in a row are not good enough.
_PATIENCE = 3
# Only the latest samples judge the terms, which bounds the time.
_MOST_SAMPLES = 60_000
# A plane that is off by 1% loses about the square of that, so a fitted one needs few digits.
_FITTED_DIGITS = 2


def shortened(
    policy: IndexTrees,
    samples: TrainingSamples,
    excess_of: Callable[[IndexTrees], Floats],
    limits: TreeLimits,
    objective: SampleLoss,
    rng: np.random.Generator,
    oracle: Oracle,
    deadline: Deadline,
) -> tuple[IndexTrees, TradeOff]:
    """The policy on the path that is good enough and has the least excess cost for its length.

    `excess_of` runs a policy, once rounded, from starts that none has learned from.
    """
    if not len(excess_of(policy)):
        return rounded(policy, limits.planes), []
    excess = {policy: float(excess_of(policy).mean())}

    def is_good_enough(candidate: IndexTrees) -> bool:
        standard_error = excess_of(candidate).std() / np.sqrt(len(excess_of(candidate)))
        nearly_best = (1 + _RELATIVE_SLACK) * min(excess.values())
        return excess[candidate] <= max(_GOOD_EXCESS - 2 * standard_error, nearly_best)

    def passes(candidate: IndexTrees) -> bool:
        excess[candidate] = float(excess_of(candidate).mean())
        return is_good_enough(candidate)

    def pruned(longer: IndexTrees, price: float) -> IndexTrees:
        draft = objective.draft(longer, samples, rng)
        draft.price = price
        prune(draft, limits, rng)
        return draft.policy

    samples = samples.take(slice(-_MOST_SAMPLES, None))
    total_price = _FIRST_PRICE * max(_GOOD_EXCESS, excess[policy]) * samples.share.sum()
    prices = (total_price / max(policy.terms, 1) * _PRICE_GROWTH**step for step in count())
    tuned = partial(objective.tuned, samples=samples, rng=rng)
    oracle.announce("Shortening")
    with oracle.until(deadline):
        try_in_turn(shorter_rules(policy, prices, pruned, tuned), passes, _PATIENCE)

    printed = {candidate: rounded(candidate, limits.planes) for candidate in excess}
    kept = min(
        filter(is_good_enough, reversed(excess)),
        key=lambda candidate: excess[candidate] + _EXCESS_PER_TERM * printed[candidate].terms,
    )
    losses = {printed[candidate]: loss for candidate, loss in excess.items()}
    return printed[kept], trade_off(losses, printed[kept], "excess")


def rounded(policy: IndexTrees, exact: ExactPlanes) -> IndexTrees:
    """The policy in the numbers that are printed, and without splits that then say nothing."""
    network, trees, indices = policy.network, [], []
    for tree, rows in zip(policy.trees, policy.indices, strict=True):
        rows, label = np.unique(
            [_rounded_in_order(row) for row in rows], axis=0, return_inverse=True
        )
        tree = _without_one_sided_splits(tree).relabelled(label.ravel()).merged()
        digits = np.where(exact.holds(tree.weights), WEIGHT_DIGITS, _FITTED_DIGITS)
        tree, rows = with_digits(tree, digits).without_unused(rows)
        trees.append(tree)
        indices.append(rows)
    return IndexTrees(network, policy.robust, trees, indices)


def _without_one_sided_splits(tree: Tree) -> Tree:
    """Gradient steps can leave a plane with no positive weight, which sends every state left."""
    grafts: dict[int, Node] = {}
    for node in np.flatnonzero((tree.left >= 0) & (tree.weights.max(axis=1) <= 0))[::-1]:
        grafts[node] = from_tree(tree, tree.left[node], grafts)
    return to_tree(from_tree(tree, grafts=grafts), tree.weights.shape[1], tree.label.max() + 1)


def _rounded_in_order(row: Floats) -> Floats:
    """Round the indices. Where two would then tie, the lower loses one in its last digit."""
    short, order = in_digits(row, INDEX_DIGITS), np.argsort(-row, kind="stable")
    for higher, lower in pairwise(order):
        if short[lower] >= short[higher] != 0:
            digit = 10.0 ** (np.floor(np.log10(abs(short[higher]))) + 1 - INDEX_DIGITS)
            short[lower] = in_digits(short[[higher]] - digit, INDEX_DIGITS)[0]
    return short
