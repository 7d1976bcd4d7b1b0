"""Shorter trees of controls: within any caps, on the cost-complexity path, and in round numbers."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from fluidq.control.cells import Block, CellTrees, Part
from fluidq.control.rules import THRESHOLD_DIGITS, WEIGHT_DIGITS
from fluidq.learning.cells.sampling import held_out_samples
from fluidq.learning.oracle import Oracle
from fluidq.learning.pruning import Fit, refined, stakes, within_leaves, without_idle_terms
from fluidq.learning.region import Region
from fluidq.learning.rounding import with_digits
from fluidq.learning.scoring import is_right
from fluidq.learning.settings import Settings
from fluidq.learning.trade_off import TradeOff, trade_off
from fluidq.support.arrays import Floats
from fluidq.support.deadline import Deadline
from fluidq.trees import Tree

# The values below are judgements, and benchmarks/cells.py tests them as a whole.
# New samples compare the policies: this share of the solves, within these bounds.
HELD_OUT, FEWEST_HELD_OUT, _MOST_HELD_OUT = 0.1, 200, 6000
# A policy is nearly as good as the best if it errs more by at most this share, or this much.
_NEARLY, _SLIGHT = 0.05, 1e-4
# It is also good enough below this error rate, if that is within this factor of the best one's.
_GOOD_ENOUGH, _TIMES = 9e-4, 3.0
# Few new samples can miss a rare mistake, so the loss on the old ones may rise by only so many
# times the error rate allowed.
_ON_OLD = 2.0
# The price of a term rises by this factor, until this many policies in a row have fallen short.
_GROWTH, _PATIENCE = 3.0, 2
# A term, or a digit, that saves less than this share of the price of a term changes nothing.
_IDLE = 0.1


class Learned(NamedTuple):
    """A part, and what each tree was fitted to. The paper's method gives that only if capped."""

    part: Part
    fits: list[Fit]


def shortened(
    learned: Sequence[Learned], oracle: Oracle, region: Region, how: Settings, deadline: Deadline
) -> tuple[CellTrees, TradeOff]:
    """The shortest policy that is nearly as good as the best, and those that it was chosen from."""
    fits = [fit for own in learned for fit in own.fits]

    def refit(fits: list[Fit]) -> list[Fit]:
        trees = oracle.map(partial(refined, deadline=deadline), fits)
        return [fit._replace(tree=tree) for fit, tree in zip(fits, trees, strict=True)]

    if how.is_capped:
        fits = refit(within_leaves(fits, how.max_rules))
    if how.method == "paper":
        trees = [fit.tree for fit in fits] or [b.tree for own in learned for b in own.part.blocks]
        return _policy(learned, [with_digits(tree, WEIGHT_DIGITS) for tree in trees], oracle), []
    first = _policy(learned, list(oracle.map(_tidy, fits)), oracle)
    count = int(np.clip(HELD_OUT * oracle.solved, FEWEST_HELD_OUT, _MOST_HELD_OUT))
    if how.samples:
        count = min(count, how.samples * region.size - oracle.solved)
    errors: dict[CellTrees, float] = {}
    old_loss = {first: sum(map(_loss, fits))}

    def is_fit(own: CellTrees) -> bool:
        least = min(errors.values())
        allowed = max((1 + _NEARLY) * least + _SLIGHT, min(_TIMES * least, _GOOD_ENOUGH))
        return errors[own] <= allowed and old_loss[own] - old_loss[first] <= _ON_OLD * allowed

    if count < FEWEST_HELD_OUT:
        return first, []
    with oracle.until(deadline):
        drawn = first.switching_trees(), (count // 2, count - count // 2), how.random(5)
        samples, weight = held_out_samples(
            oracle, region, *drawn, "Shortening", deadline.after(0.3)
        )
        errors[first], failures = float(weight @ ~is_right(oracle, first, samples)), 0
        while failures < _PATIENCE and (terms := sum(fit.tree.terms for fit in fits)):
            fits = refit([fit._replace(price=_GROWTH * fit.price) for fit in fits])
            if sum(fit.tree.terms for fit in fits) < terms:
                shorter = _policy(learned, list(oracle.map(_tidy, fits)), oracle)
                old_loss[shorter] = sum(map(_loss, fits))
                errors[shorter] = float(weight @ ~is_right(oracle, shorter, samples))
                failures = 0 if is_fit(shorter) else failures + 1
    kept = min(filter(is_fit, errors), key=lambda own: own.terms, default=first)
    return kept, trade_off([*errors], [*errors.values()], kept, "accuracy") if errors else []


def _policy(learned: Sequence[Learned], trees: list[Tree], oracle: Oracle) -> CellTrees:
    """The parts, with these trees in place of theirs."""
    waiting = iter(trees)

    def changed(block: Block) -> Block:
        tree, controls = next(waiting).merged().without_unused(block.controls)
        return Block(block.activities, controls, tree)

    parts = [Part(part.cells, [changed(block) for block in part.blocks]) for part, _ in learned]
    return CellTrees(oracle.network, parts, oracle.robust)


def _tidy(fit: Fit) -> Tree:
    """The tree without idle terms, and each plane in the fewest digits that serve, from two.

    A plane that makes no mistake may be exact, so it gets all the digits that are printed.
    """
    tree = without_idle_terms(fit.tree, fit.states, fit.loss, _IDLE * fit.price)
    digits = np.full(len(tree.left), WEIGHT_DIGITS)
    options = [with_digits(tree, own).weights for own in range(2, WEIGHT_DIGITS + 1)]
    for node, rows, extra in stakes(tree, fit.states, fit.loss):
        lost = extra @ (fit.states[rows] @ np.array([own[node] for own in options]).T <= 0)
        if lost[-1] > extra.clip(max=0).sum() + fit.price:
            digits[node] = 2 + np.argmax(lost <= lost[-1] + _IDLE * fit.price)
    weighing = np.flatnonzero((tree.weights > 0).any(axis=1) & (tree.weights < 0).any(axis=1))
    if len(weighing) == 1 and _is_exact_threshold(tree.weights[weighing[0]], fit.planes):
        digits[weighing[digits[weighing] == WEIGHT_DIGITS]] = THRESHOLD_DIGITS
    return with_digits(tree, digits)


def _is_exact_threshold(weights: Floats, planes: Floats) -> bool:
    """Whether a split compares two queues, on one of the solver's own planes."""
    cosine = planes @ weights / (np.linalg.norm(planes, axis=1) * np.linalg.norm(weights))
    return np.count_nonzero(weights) == 2 and bool((np.abs(cosine) > 1 - 1e-14).any())


def _loss(fit: Fit) -> float:
    return float(fit.loss[np.arange(len(fit.loss)), fit.tree.predict(fit.states)].sum())
