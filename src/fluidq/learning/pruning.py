"""Pruning, for trees of any kind: down to a number of leaves, and of terms that do not pay."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fluidq.errors import InputError
from fluidq.support.arrays import Floats, Ints
from fluidq.support.deadline import Deadline, stop_if_cancelled
from fluidq.trees import Tree, TreeSettings
from fluidq.trees.forest import flatten, labels_of
from fluidq.trees.nodes import Leaf, Node, from_tree, to_tree
from fluidq.trees.problem import Problem
from fluidq.trees.search import LocalSearch


class FittedTree(NamedTuple):
    """A tree, and what it was fitted to.

    Attributes:
        loss: What each label loses in each state, above the best label.
        planes: Candidate splits, which compete with those that are fitted.
        price: What one term must save, in the unit of `loss`.
    """

    tree: Tree
    states: Floats
    loss: Floats
    planes: Floats
    price: float
    settings: TreeSettings
    seed: int

    @property
    def total_loss(self) -> float:
        return total_loss(self.tree, self.states, self.loss)


class _Cut(NamedTuple):
    """A smaller subtree to put in place of a node."""

    node: int
    replacement: Node
    added_loss: float
    leaves_saved: int


def total_loss(tree: Tree, states: Floats, loss: Floats) -> float:
    """What the tree's labels lose over the states. `loss` has a column for each label."""
    return float(loss[np.arange(len(loss)), tree.predict(states)].sum())


def refined(fit: FittedTree, depth: int = 0, deadline: Deadline | None = None) -> Tree:
    """Grow to `depth`. Move every plane, relabel every leaf, and drop splits that do not pay."""
    classes, labels = fit.states.shape[1], fit.loss.shape[1]
    if not fit.loss.any():
        return Tree.constant(fit.tree.label.max(), classes)
    rng = np.random.default_rng(fit.seed)
    problem = Problem.of(fit.states, fit.loss, fit.planes, fit.settings, rng)
    price = fit.price * problem.loss.sum() / fit.loss.sum()
    search = LocalSearch(problem, problem.rows, price, rng, deadline or Deadline())
    return to_tree(search.refine(search.grow(from_tree(fit.tree), depth)), classes, labels)


def require_room(trees: int, most: int | None) -> None:
    if most is not None and most < trees:
        raise InputError(
            f"max_rules is {most}, but the policy has {trees:,} or more trees, and each needs a "
            "rule. Allow more."
        )


def within_leaves(fits: Sequence[FittedTree], most: int | None) -> list[FittedTree]:
    """Cut the weakest link of any tree, as CART does, until all have `most` leaves together."""
    fits = list(fits)
    if most is None:
        return fits
    require_room(len(fits), most)
    cuts = [list(_cuts(fit)) for fit in fits]
    while (surplus := sum(fit.tree.leaves for fit in fits) - most) > 0:
        stop_if_cancelled()
        k, cut = min(
            ((k, cut) for k, tree_cuts in enumerate(cuts) for cut in tree_cuts),
            key=lambda pair: pair[1].added_loss / min(pair[1].leaves_saved, surplus),
        )
        fit = fits[k]
        root = from_tree(fit.tree, grafts={cut.node: cut.replacement})
        fits[k] = fit._replace(tree=to_tree(root, fit.states.shape[1], fit.loss.shape[1]))
        cuts[k] = list(_cuts(fits[k]))
    return fits


def _cuts(fit: FittedTree) -> Iterator[_Cut]:
    """For each split: its best leaf in its place, and either of its subtrees."""
    tree, reaching = fit.tree, dict(fit.tree.walk(fit.states))
    leaves, forest = np.ones(len(tree.left), np.int64), flatten([tree])
    for node in np.flatnonzero(tree.left >= 0)[::-1].tolist():
        sides = tree.left[node], tree.right[node]
        rows = reaching.get(node, np.empty(0, np.int64))
        leaves[node] = leaves[sides[0]] + leaves[sides[1]]
        labels = labels_of(forest._replace(root=np.array([node, *sides])), fit.states[rows])
        now, *under = fit.loss[rows, labels.T].sum(axis=1)
        totals = fit.loss[rows].sum(axis=0)
        yield _Cut(node, Leaf(totals.argmin()), totals.min() - now, leaves[node] - 1)
        for side, lost in zip(sides, under, strict=True):
            yield _Cut(node, from_tree(tree, side), lost - now, leaves[node] - leaves[side])


def split_losses(tree: Tree, states: Floats, loss: Floats) -> Iterator[tuple[int, Ints, Floats]]:
    """Each split, the states to which it matters, and what each loses more on its left."""
    for node, rows in tree.walk(states):
        if tree.left[node] >= 0:
            yield node, *_split_loss(tree, node, rows, states, loss)


def _split_loss(
    tree: Tree, node: int, rows: Ints, states: Floats, loss: Floats
) -> tuple[Ints, Floats]:
    sides = flatten([tree])._replace(root=np.array([tree.left[node], tree.right[node]]))
    on_left, on_right = loss[rows, labels_of(sides, states[rows]).T]
    matters = on_left != on_right
    return rows[matters], (on_left - on_right)[matters]


def without_weak_terms(tree: Tree, states: Floats, loss: Floats, price: float) -> Tree:
    """Drop each term that saves less than its price, and turn a split round where that needs it.

    The planes must pass through the origin. The search cannot write "x > 0 goes left", as −x ≤ 0
    always holds. It writes εy − x ≤ 0 instead, and so leaves terms such as 1e-7 y.
    """
    left, right, weights = tree.left.copy(), tree.right.copy(), tree.weights.copy()
    tree = replace(tree, left=left, right=right, weights=weights)
    reaching = {0: np.arange(len(states))}
    for node in np.flatnonzero(tree.left >= 0).tolist():
        rows = reaching.pop(node)
        affected, extra = _split_loss(tree, node, rows, states, loss)
        plane = _shortest_plane(weights[node], states[affected], extra, price)
        if plane.max() <= 0:
            left[node], right[node], plane = right[node], left[node], np.abs(plane)
        weights[node], goes_left = plane, states[rows] @ plane <= 0
        reaching |= {int(left[node]): rows[goes_left], int(right[node]): rows[~goes_left]}
    return tree


def _shortest_plane(plane: Floats, states: Floats, extra: Floats, price: float) -> Floats:
    """Backward elimination. A state loses `extra` more on the left than on the right."""
    used = np.flatnonzero(plane)
    terms, weights = states[:, used] * plane[used], plane[used]
    best, least = plane, extra @ (terms.sum(axis=1) <= 0) + price * len(used)
    while len(used) > 1:
        # Column k is for the plane without term k. One with no positive weight will be turned.
        height = terms @ (1 - np.eye(len(used)))
        is_turned = np.count_nonzero(weights > 0) == (weights > 0)
        lost = extra @ ((height < 0) | ((height == 0) & ~is_turned))
        kept = np.arange(len(used)) != lost.argmin()
        used, terms, weights = used[kept], terms[:, kept], weights[kept]
        if (value := lost.min() + price * len(used)) <= least:
            best, least = plane * np.isin(np.arange(len(plane)), used), value
    return best
