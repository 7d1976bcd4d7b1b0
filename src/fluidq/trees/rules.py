"""A tree as text, with the fewest digits that still send each training point the same way."""

from collections.abc import Iterator
from copy import deepcopy

import numpy as np

from fluidq.support.arrays import Bools, Floats
from fluidq.trees.tree import Tree

# Seventeen significant digits give any float exactly.
_DIGITS = range(1, 18)
# How many points at a time join those that a rounded plane is tried on. A judgement, for speed.
_BATCH = 128


def rule_lines(tree: Tree, features: list[str], labels: list[str], node: int = 0) -> Iterator[str]:
    """The subtree at `node`, as nested if and else."""
    if tree.left[node] < 0:
        yield labels[tree.label[node]]
        return
    headings = f"if {inequality(tree, features, node)}:", "else:"
    for heading, child in zip(headings, (tree.left[node], tree.right[node]), strict=True):
        yield heading
        yield from (f"    {line}" for line in rule_lines(tree, features, labels, child))


def inequality(tree: Tree, features: list[str], node: int) -> str:
    """The test at a split. Its numbers read back exactly."""
    text = ""
    for feature in np.flatnonzero(tree.weights[node]):
        weight = tree.weights[node, feature]
        if text:
            text += " - " if weight < 0 else " + "
        elif weight < 0:
            text = "-"
        if abs(weight) != 1:
            text += f"{_exact(abs(weight))} "
        text += features[feature]
    return f"{text} <= {_exact(tree.offset[node])}"


def rounded(tree: Tree, points: Floats, intercept: bool) -> Tree:
    """A tree of short numbers that sends `points` to the same leaves."""
    short = deepcopy(tree)
    members = dict(tree.walk(points))
    for node in np.flatnonzero(tree.left >= 0).tolist():
        rows = members[node]
        left = np.isin(rows, members[tree.left[node]])
        used = np.flatnonzero(tree.weights[node])
        # "x <= 5" reads better than "-x <= -5", so such a test trades its branches.
        flip = intercept and (tree.weights[node, used] < 0).all()
        weights = tree.weights[node, used] * (-1 if flip else 1)
        if plane := _rounded_plane(points[rows[:, None], used], left ^ flip, weights, intercept):
            short.weights[node, used], short.offset[node] = plane
            if flip:
                short.left[node], short.right[node] = tree.right[node], tree.left[node]
    return short


def _rounded_plane(
    points: Floats, left: Bools, weights: Floats, intercept: bool
) -> tuple[Floats, float] | None:
    """Round on the points nearest the plane, and add those that it then misplaces until none is."""
    tried = np.zeros(len(points), dtype=bool)
    order = np.argsort(_heights(points, left, weights))
    tried[order[max(0, left.sum() - _BATCH) : left.sum() + _BATCH]] = True
    while plane := _shortest_plane(points[tried], left[tried], weights, intercept):
        misplaced = ~tried & ((_heights(points, left, plane[0]) <= plane[1]) != left)
        if not misplaced.any():
            break
        tried[np.flatnonzero(misplaced)[:_BATCH]] = True
    return plane


def _shortest_plane(
    points: Floats, left: Bools, weights: Floats, intercept: bool
) -> tuple[Floats, float] | None:
    """Round all the weights alike, and then each further. None if a point is on the plane."""
    for digits in _DIGITS:
        short = np.array([_round(weight, digits) for weight in weights])
        if (offset := _shortest_offset(points, left, short, intercept)) is not None:
            break
    else:
        return None
    for term, weight in enumerate(weights):
        for fewer in range(1, digits):
            shorter = short.copy()
            shorter[term] = _round(weight, fewer)
            if (moved := _shortest_offset(points, left, shorter, intercept)) is not None:
                short, offset = shorter, moved
                break
    return short, offset


def _shortest_offset(points: Floats, left: Bools, weights: Floats, intercept: bool) -> float | None:
    """The shortest number in the gap between the two sides, if there is one."""
    heights = _heights(points, left, weights)
    low, high = heights[left].max(), heights[~left].min()
    if not intercept:
        return 0.0 if low <= 0 < high else None
    offsets = (0.0, *(_round(low / 2 + high / 2, digits) for digits in _DIGITS if low < high))
    return next((offset for offset in offsets if low < offset < high), None)


def _heights(points: Floats, left: Bools, weights: Floats) -> Floats:
    """Each weighted sum, at the worst that rounding could make it in any order of addition."""
    terms = points * weights
    error = 2 * len(weights) * np.finfo(float).eps * np.abs(terms).sum(axis=1)
    return terms.sum(axis=1) + np.where(left, error, -error)


def _round(number: float, digits: int) -> float:
    return float(f"{number:.{digits}g}")


def _exact(number: float) -> str:
    return repr(float(number)).removesuffix(".0")
