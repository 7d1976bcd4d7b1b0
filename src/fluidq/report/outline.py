"""A tree in words, in the two shapes that are printed and drawn."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fluidq.control.rules import THRESHOLD_DIGITS, WEIGHT_DIGITS, Rule, leading_weight
from fluidq.display.branches import Branch
from fluidq.policy import BasePolicy
from fluidq.support.arrays import Floats

# The terms on each side of a test in a diagram. The rules as text have every term.
DRAWN_TERMS = 3


class Clause(NamedTuple):
    """One line of nested conditions. It has no action if deeper lines follow."""

    depth: int
    keyword: str  # "if", "elif" or "else", and none for a tree of one leaf
    test: str
    action: str


def all_rules(policy: BasePolicy) -> list[Rule]:
    """The fluid trees, and then those that were tuned for whole jobs."""
    tuned = [] if policy.tuned is None else policy.tuned.rules()
    return policy.decider.rules() + tuned if policy.is_learned else tuned


def clauses(rule: Rule, classes: Sequence[str]) -> list[Clause]:
    """The tree as nested conditions."""
    if rule.tree.leaves == 1:
        return [Clause(0, "", "", rule.actions[rule.tree.label[0]])]
    return list(_clauses(rule, classes, 0, 0, "if"))


def branches(rule: Rule, classes: Sequence[str], terms: int | None = None, node: int = 0) -> Branch:
    """The tree as nested branches, whose tests spell out this many of their largest terms."""
    tree = rule.tree
    if tree.left[node] < 0:
        return Branch(rule.actions[tree.label[node]], int(tree.label[node]))
    test, _ = condition(tree.weights[node], tree.offset[node], classes, terms)
    answers = (branches(rule, classes, terms, side[node]) for side in (tree.left, tree.right))
    return Branch(test, answers=tuple(answers))


def condition(
    weights: Floats, offset: float, classes: Sequence[str], terms: int | None = None
) -> tuple[str, str]:
    """The test `weights @ x <= offset` in words, and its opposite.

    Terms are moved to the side where they are positive, and the leading weight is scaled to 1.
    A side with too many `terms` keeps the largest, and counts the rest.
    """
    leading = leading_weight(weights)
    weights, offset = weights / leading, offset / leading
    holds, fails = ("<=", ">") if leading > 0 else (">=", "<")
    first, second = _side(weights, 0.0, classes, terms), _side(-weights, offset, classes, terms)
    if leading > 0 and offset == 0 and (weights >= 0).all():  # no queue is below 0
        holds = "="
    return f"{first} {holds} {second}", f"{first} {fails} {second}"


def _side(weights: Floats, constant: float, classes: Sequence[str], most: int | None) -> str:
    """The sum of the terms of positive weight, and of a constant."""
    used = np.flatnonzero(weights > 0)
    if not len(used):
        return f"{constant + 0.0:.{WEIGHT_DIGITS}g}"
    shown = used
    if most is not None and len(used) > most + 1:
        shown = np.sort(np.argsort(-weights, kind="stable")[:most])
    is_threshold = np.count_nonzero(weights) == 2
    text = " + ".join(_term(weights[i], classes[i], is_threshold) for i in shown.tolist())
    if len(shown) < len(used):
        text += f" + ({len(used) - len(shown)} more)"
    if constant:
        text += f" {'+' if constant > 0 else '-'} {abs(constant):.{WEIGHT_DIGITS}g}"
    return text


def _term(weight: float, job_class: str, is_threshold: bool) -> str:
    """A threshold between two queues gets more digits, if they give it exactly."""
    factor = f"{weight:.{THRESHOLD_DIGITS}g}"
    if not (is_threshold and math.isclose(float(factor), weight, rel_tol=1e-14)):
        factor = f"{weight:.{WEIGHT_DIGITS}g}"
    return f"x[{job_class}]" if float(factor) == 1 else f"{factor} x[{job_class}]"


def _clauses(
    rule: Rule, classes: Sequence[str], node: int, depth: int, keyword: str
) -> Iterator[Clause]:
    """A leaf is put first where there is one, so that a chain of tests needs no nesting."""
    tree = rule.tree
    test, opposite = condition(tree.weights[node], tree.offset[node], classes)
    first, second = tree.left[node], tree.right[node]
    if tree.left[second] < 0 <= tree.left[first]:  # only the second is a leaf
        test, first, second = opposite, second, first
    if tree.left[first] < 0:
        yield Clause(depth, keyword, test, rule.actions[tree.label[first]])
    else:
        yield Clause(depth, keyword, test, "")
        yield from _clauses(rule, classes, first, depth + 1, "if")
    if tree.left[second] < 0:
        yield Clause(depth, "else", "", rule.actions[tree.label[second]])
    else:
        yield from _clauses(rule, classes, second, depth, "elif")
