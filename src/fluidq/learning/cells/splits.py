"""Splits that read well: tests for an empty buffer, and planes with few terms.

The search turns a split round by negating it. That fails for x ≤ 0, since −x ≤ 0 always holds. So a
buffer that is sometimes empty gets a flag as a further feature: −1 where it is, and 1 elsewhere.
"""

from dataclasses import replace

import numpy as np

from fluidq.support.arrays import Floats
from fluidq.trees import Tree

# A plane with no more terms than this reads well, and stays exact. A judgement.
_READABLE_TERMS = 6


def emptiness_tests(states: Floats) -> Floats:
    """The plane xᵢ ≤ 0 for each class that is empty in some of the states, and not in all."""
    return np.eye(states.shape[1])[states.any(axis=0) & ~states.all(axis=0)]


def with_flags(states: Floats, planes: Floats) -> tuple[Floats, Floats]:
    """The states with a flag for every class, and the planes with a test for each that varies."""
    flags, tests = np.where(states > 0, 1.0, -1.0), emptiness_tests(states)
    return np.hstack([states, flags]), np.block([[0 * tests, tests], [planes, 0 * planes]])


def without_flags(tree: Tree) -> Tree:
    """The same tree on the states alone. No split may mix a flag with anything else."""
    weights, flags = np.hsplit(tree.weights, 2)
    turned = (flags < 0).any(axis=1)
    left, right = np.where(turned, [tree.right, tree.left], [tree.left, tree.right])
    return replace(tree, left=left, right=right, weights=weights + np.abs(flags))


def shorten(tree: Tree, points: Floats, weight: Floats, allowance: float) -> Tree:
    """Drop terms from each long plane. The points that change label weigh at most `allowance`."""
    tree = replace(tree, weights=tree.weights.copy())
    reaching = {0: np.arange(len(points))}
    for node in np.flatnonzero(tree.left >= 0):
        rows, plane = reaching.pop(int(node)), tree.weights[node]
        here = points[rows]
        left, right = (tree.label[tree.apply(here, side[node])] for side in (tree.left, tree.right))
        affected, goes_left = weight[rows] * (left != right), here @ plane <= 0
        for terms in range(_READABLE_TERMS, np.count_nonzero(plane)):
            shorter = largest_terms(plane[None], terms)[0]
            if affected @ ((here @ shorter <= 0) != goes_left) <= allowance:
                plane[:] = shorter
                break
        goes_left = here @ plane <= 0
        reaching |= {int(tree.left[node]): rows[goes_left], int(tree.right[node]): rows[~goes_left]}
    return tree


def largest_terms(planes: Floats, terms: int) -> Floats:
    """Each plane with only that many weights: the largest, relative to others of their sign.

    Both signs must survive, since a plane with only one never meets a cell.
    """
    largest = np.where(planes > 0, planes.max(axis=1)[:, None], planes.min(axis=1)[:, None])
    size = planes / np.where(largest == 0, 1.0, largest)
    rank = np.argsort(np.argsort(-size, axis=1, kind="stable"), axis=1)
    return np.where(rank < terms, planes, 0.0)


def through_points(planes: Floats, points: Floats) -> Floats:
    """Each plane with its negative weights scaled, so that it passes through its point.

    Queues are never negative, so the terms that a plane has lost do not cancel on average.
    """
    terms = planes * np.abs(points)
    positive, negative = terms.clip(min=0).sum(axis=1), (-terms).clip(min=0).sum(axis=1)
    factor = np.divide(positive, negative, out=np.ones(len(planes)), where=positive * negative > 0)
    return np.where(planes < 0, factor[:, None] * planes, planes)
