"""Shorter trees of controls: within any caps, on the cost-complexity path, and in round numbers."""

from collections.abc import Sequence
from functools import partial
from itertools import repeat
from typing import NamedTuple

import numpy as np

from fluidq.control.cells import Block, CellTrees, Part
from fluidq.control.rules import THRESHOLD_DIGITS, WEIGHT_DIGITS
from fluidq.learning.cells.sampling import held_out_samples
from fluidq.learning.oracle import Oracle
from fluidq.learning.pruning import (
    FittedTree,
    refined,
    split_losses,
    within_leaves,
    without_weak_terms,
)
from fluidq.learning.region import Region
from fluidq.learning.rounding import with_digits
from fluidq.learning.scoring import is_right
from fluidq.learning.settings import Settings, Stream
from fluidq.learning.trade_off import TradeOff, trade_off
from fluidq.support.arrays import Floats
from fluidq.support.deadline import Deadline
from fluidq.support.shortening import shorter_rules, try_in_turn
from fluidq.trees import Tree

# The values below are judgements, and benchmarks/cells.py tests them as a whole.
# The policies are compared on new samples, as many as this share of the solves so far.
HELD_OUT_SHARE = 0.1
FEWEST_HELD_OUT = 200
_MOST_HELD_OUT = 6000
# A policy is nearly as good as the best if it errs more by this share, plus this error rate.
_RELATIVE_SLACK = 0.05
_ABSOLUTE_SLACK = 1e-4
# It is also good enough below this error rate,
_GOOD_ERROR_RATE = 9e-4
# unless that is more than this many times the best one's.
_MOST_ERROR_RATIO = 3.0
# A small sample can miss a rare mistake. So the training loss may rise too by no more than this
# many times the error rate allowed.
_TRAINING_SLACK = 2.0
# Each step of the path raises the price of a term by this factor.
_PRICE_GROWTH = 3.0
# The path ends when this many policies in a row are not good enough.
_PATIENCE = 2
# A term or a digit is dropped if it saves less than this share of the price of a term.
_NEGLIGIBLE = 0.1
_FEWEST_DIGITS = 2


class LearnedPart(NamedTuple):
    """A part, and what each tree was fitted to. The paper's method gives that only if capped."""

    part: Part
    fits: list[FittedTree]


class _Fits(NamedTuple):
    """All the trees of a policy, part after part."""

    fits: list[FittedTree]

    @property
    def terms(self) -> int:
        return sum(fit.tree.terms for fit in self.fits)


def shortened(
    learned: Sequence[LearnedPart],
    oracle: Oracle,
    region: Region,
    settings: Settings,
    deadline: Deadline,
) -> tuple[CellTrees, TradeOff]:
    """The shortest policy that is nearly as good as the best, and those that it was chosen from."""
    fits = [fit for part in learned for fit in part.fits]
    if settings.is_capped:
        fits = _refitted(within_leaves(fits, settings.max_rules), oracle, deadline)
    if settings.method == "paper":
        unpruned = [block.tree for part, _ in learned for block in part.blocks]
        trees = [fit.tree for fit in fits] if settings.is_capped else unpruned
        return _policy(learned, [with_digits(tree, WEIGHT_DIGITS) for tree in trees], oracle), []

    full = _policy(learned, list(oracle.map(_tidy, fits)), oracle)
    count = int(np.clip(HELD_OUT_SHARE * oracle.solved, FEWEST_HELD_OUT, _MOST_HELD_OUT))
    if settings.samples:
        count = min(count, settings.samples * region.size - oracle.solved)
    if count < FEWEST_HELD_OUT:
        return full, []
    error_rate: dict[CellTrees, float] = {}
    training_loss = {full: sum(fit.total_loss for fit in fits)}

    def is_good_enough(policy: CellTrees) -> bool:
        allowed = _allowed_error_rate(min(error_rate.values()))
        added_loss = training_loss[policy] - training_loss[full]
        return error_rate[policy] <= allowed and added_loss <= _TRAINING_SLACK * allowed

    def pruned(longer: _Fits, factor: float) -> _Fits:
        dearer = [fit._replace(price=factor * fit.price) for fit in longer.fits]
        return _Fits(_refitted(dearer, oracle, deadline))

    def passes(shorter: _Fits) -> bool:
        policy = _policy(learned, list(oracle.map(_tidy, shorter.fits)), oracle)
        training_loss[policy] = sum(fit.total_loss for fit in shorter.fits)
        error_rate[policy] = float(weight @ ~is_right(oracle, policy, samples))
        return is_good_enough(policy)

    with oracle.until(deadline):
        uniform, near = count // 2, count - count // 2
        rng, solved_by = settings.random(Stream.SHORTENING), deadline.after(0.3)
        samples, weight = held_out_samples(
            oracle, region, full.switching_trees(), uniform, near, rng, "Shortening", solved_by
        )
        error_rate[full] = float(weight @ ~is_right(oracle, full, samples))
        try_in_turn(shorter_rules(_Fits(fits), repeat(_PRICE_GROWTH), pruned), passes, _PATIENCE)
    if not error_rate:
        return full, []
    kept = min(filter(is_good_enough, error_rate), key=lambda policy: policy.terms, default=full)
    return kept, trade_off(error_rate, kept, "accuracy")


def _allowed_error_rate(best: float) -> float:
    nearly_as_good = (1 + _RELATIVE_SLACK) * best + _ABSOLUTE_SLACK
    return max(nearly_as_good, min(_MOST_ERROR_RATIO * best, _GOOD_ERROR_RATE))


def _refitted(fits: list[FittedTree], oracle: Oracle, deadline: Deadline) -> list[FittedTree]:
    trees = oracle.map(partial(refined, deadline=deadline), fits)
    return [fit._replace(tree=tree) for fit, tree in zip(fits, trees, strict=True)]


def _policy(learned: Sequence[LearnedPart], trees: list[Tree], oracle: Oracle) -> CellTrees:
    """The parts, with these trees in place of theirs."""
    waiting = iter(trees)

    def changed(block: Block) -> Block:
        tree, controls = next(waiting).merged().without_unused(block.controls)
        return Block(block.activities, controls, tree)

    parts = [Part(part.cells, [changed(block) for block in part.blocks]) for part, _ in learned]
    return CellTrees(oracle.network, parts, oracle.robust)


def _tidy(fit: FittedTree) -> Tree:
    """The tree without negligible terms, and each plane in the fewest digits that lose nothing.

    A plane that makes no mistake may be exact, so it keeps all the digits that are printed. So
    do those of a tree that fits none.
    """
    if fit.settings.offered_only:
        return with_digits(fit.tree, WEIGHT_DIGITS)
    negligible = _NEGLIGIBLE * fit.price
    tree = without_weak_terms(fit.tree, fit.states, fit.loss, negligible)
    digits = np.full(len(tree.left), WEIGHT_DIGITS)
    choices = range(_FEWEST_DIGITS, WEIGHT_DIGITS + 1)
    rounded = np.array([with_digits(tree, count).weights for count in choices])
    for node, rows, extra in split_losses(tree, fit.states, fit.loss):
        lost = extra @ (fit.states[rows] @ rounded[:, node].T <= 0)
        makes_mistakes = lost[-1] > extra.clip(max=0).sum() + fit.price
        if makes_mistakes:
            digits[node] = choices[np.argmax(lost <= lost[-1] + negligible)]
    comparisons = np.flatnonzero((tree.weights > 0).any(axis=1) & (tree.weights < 0).any(axis=1))
    if len(comparisons) == 1:
        node = int(comparisons[0])
        if digits[node] == WEIGHT_DIGITS and _is_exact_threshold(tree.weights[node], fit.planes):
            digits[node] = THRESHOLD_DIGITS
    return with_digits(tree, digits)


def _is_exact_threshold(weights: Floats, planes: Floats) -> bool:
    """Whether a split compares two queues, on one of the exact planes."""
    cosine = planes @ weights / (np.linalg.norm(planes, axis=1) * np.linalg.norm(weights))
    return np.count_nonzero(weights) == 2 and bool((np.abs(cosine) > 1 - 1e-14).any())
