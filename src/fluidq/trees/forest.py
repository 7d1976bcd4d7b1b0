"""The compiled evaluator of fitted trees: several trees in flat, sparse arrays."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fluidq.support.arrays import Floats, Ints
from fluidq.support.compiled import inlined, kernel, routine
from fluidq.trees.tree import Tree

# A drift towards a plane below this share of its terms is the rounding error of sliding along it.
_PARALLEL = 1e-9


class Forest(NamedTuple):
    """Tree t starts at node `root[t]`. Node k has the terms `start[k]:start[k + 1]`."""

    root: Ints
    left: Ints  # negative at a leaf
    right: Ints
    label: Ints
    offset: Floats
    start: Ints
    feature: Ints
    weight: Floats


def flatten(trees: Sequence[Tree]) -> Forest:
    """Lay one or more trees end to end."""
    sizes = [len(tree.left) for tree in trees]
    root = np.cumsum([0, *sizes[:-1]], dtype=np.int64)
    left, right, label, offset, weights = (
        np.concatenate([getattr(tree, name) for tree in trees])
        for name in ("left", "right", "label", "offset", "weights")
    )
    shift = np.where(left < 0, 0, np.repeat(root, sizes))
    node, feature = np.nonzero(weights)
    start = np.searchsorted(node, np.arange(len(left) + 1))
    return Forest(
        root,
        left + shift,
        right + shift,
        label,
        offset,
        start,
        feature.copy(),
        weights[node, feature],
    )


@inlined
@routine
def leaf_label(forest: Forest, node: int, point: Floats) -> int:
    """The label that the tree below a node gives a point."""
    while forest.left[node] >= 0:
        node = _child(forest, node, weighted_sum(forest, node, point)[0])
    return forest.label[node]


@kernel
def labels_of(forest: Forest, points: Floats) -> Ints:
    """For each point and tree, the label."""
    labels = np.empty((len(points), len(forest.root)), np.int64)
    for k in range(len(points)):
        for tree, root in enumerate(forest.root):
            labels[k, tree] = leaf_label(forest, root, points[k])
    return labels


@kernel
def time_to_plane(forest: Forest, points: Floats, slopes: Floats) -> Floats:
    """How long each point can move at its slope before it leaves a leaf of some tree."""
    times = np.empty(len(points))
    for k in range(len(points)):
        times[k] = time_in_leaves(forest, points[k], slopes[k])
    return times


@inlined
@routine
def time_in_leaves(forest: Forest, point: Floats, slope: Floats) -> float:
    """`time_to_plane` for one point."""
    time = np.inf
    for node in forest.root:
        while forest.left[node] >= 0:
            total = weighted_sum(forest, node, point)[0]
            drift, size = weighted_sum(forest, node, slope)
            if abs(drift) > _PARALLEL * size and (total <= forest.offset[node]) == (drift > 0):
                time = min(time, (forest.offset[node] - total) / drift)
            node = _child(forest, node, total)
    return time


@kernel
def margins(forest: Forest, points: Floats) -> Floats:
    """For each point and tree, the least |w'x − b| / Σ|w x| of a split that decides the label."""
    least = np.empty((len(points), len(forest.root)))
    for k in range(len(points)):
        for tree, node in enumerate(forest.root):
            label, least[k, tree] = leaf_label(forest, node, points[k]), 1.0
            while forest.left[node] >= 0:
                total, size = weighted_sum(forest, node, points[k])
                gap, child = abs(total - forest.offset[node]), _child(forest, node, total)
                other = forest.left[node] + forest.right[node] - child
                if gap < least[k, tree] * size and leaf_label(forest, other, points[k]) != label:
                    least[k, tree] = gap / size
                node = child
    return least


@inlined
@routine
def weighted_sum(forest: Forest, node: int, point: Floats) -> tuple[float, float]:
    """Σ w x, added up in the order of `Tree.apply`, and Σ |w x|."""
    total = size = 0.0
    for term in range(forest.start[node], forest.start[node + 1]):
        product = forest.weight[term] * point[forest.feature[term]]
        total += product
        size += abs(product)
    return total, size


@inlined
@routine
def _child(forest: Forest, node: int, total: float) -> int:
    return forest.left[node] if total <= forest.offset[node] else forest.right[node]
