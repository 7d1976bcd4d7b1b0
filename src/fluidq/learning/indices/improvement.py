"""The steps that change the trees' shapes: growing leaves, refitting splits and dropping leaves.

Mistakes are rare and uneven, so a tree grown freely would overfit them. Instead the most promising
leaves each get a small subtree, which stays only if it also helps on samples that were held out.
"""

import heapq
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fluidq.control.indices import IndexTrees
from fluidq.learning.indices.draft import Change, Draft
from fluidq.learning.indices.losses import losses, split_gains
from fluidq.learning.indices.moves import LeafMoves, promising_moves
from fluidq.learning.indices.samples import importance_sample, least_indices
from fluidq.learning.planes import ExactPlanes
from fluidq.learning.pruning import FittedTree, refined, total_loss, without_weak_terms
from fluidq.support.arrays import Bools, Floats, Ints
from fluidq.trees import Tree, TreeSettings
from fluidq.trees.nodes import Branch, Leaf, from_tree, split_at, to_tree

# The values below are judgements, and benchmarks/closed_loop.py tests them as a whole.
# One plan in this many is held out when leaves grow.
_FOLDS = 4
# One pass grows up to this many leaves,
_GROWN_LEAVES = 8
# and this many more for each server,
_GROWN_PER_SERVER = 1.5
# as long as there are this many plans for each further leaf. Fewer would overfit.
_PLANS_PER_LEAF = 120
# The depth of the subtree that takes a leaf's place
_SUBTREE_DEPTH = 2
# A leaf grows only if that might save this many times the price of a term.
_WORTHWHILE = 3
# The most samples to which a split is fitted
_MOST_FITTED = 8000
# A new split is fitted to this many samples, and so many more for each plan that was solved.
_FEWEST_FITTED = 1000
_FITTED_PER_PLAN = 1.2
# A server's candidate splits are its commonest exact planes, among those short enough to read.
_MOST_PLANES = 100
_READABLE_TERMS = 5


class _Growth(NamedTuple):
    """The task of growing one leaf. `held_out` marks the samples that only test the subtree."""

    fit: FittedTree
    held_out: Bools
    depth: int


class _LeafSaving(NamedTuple):
    """What a leaf saves, less the price of its split. These sort with the weakest leaf first."""

    saving: float
    server: int
    label: int


class TreeLimits(NamedTuple):
    """Which trees are allowed, the most leaves in all of them, and the planes on offer."""

    trees: TreeSettings
    leaves: int | None
    planes: ExactPlanes

    def offered(self, policy: IndexTrees, server: int) -> Floats:
        """The server's exact planes, and those that ask whether a buffer is empty."""
        exact = self.planes.of_activities(policy.network.server_activities[server], least=2)
        exact = exact[np.count_nonzero(exact, axis=1) <= _READABLE_TERMS][:_MOST_PLANES]
        return np.vstack([exact, np.eye(exact.shape[1])])


def grow(draft: Draft, limits: TreeLimits, rng: np.random.Generator) -> None:
    """Split the leaves where other indices would help some of the states."""
    policy, samples = draft.policy, draft.samples
    if not draft.loss.any():
        return
    leaves = promising_moves(policy, samples, draft.loss, rng, draft.map)
    leaves = [leaf for leaf in leaves if leaf.saving > _WORTHWHILE * draft.price]
    further = min(_GROWN_PER_SERVER * len(policy.trees), samples.plans / _PLANS_PER_LEAF)
    leaves = leaves[: int(_GROWN_LEAVES + further)]
    count = min(_MOST_FITTED, _FEWEST_FITTED + int(_FITTED_PER_PLAN * samples.plans))
    held_out = samples.plan % _FOLDS == rng.integers(_FOLDS)
    planes = {j: limits.offered(policy, j) for j in {leaf.server for leaf in leaves}}

    def growth_of(leaf: LeafMoves) -> _Growth:
        """Label 0 keeps the leaf's indices, and each further label is one of its moves."""
        j = leaf.server
        rows = np.flatnonzero(draft.labels[j] == leaf.label)
        drawn, weight = importance_sample(draft.loss[rows] + draft.loss[rows].mean(), count, rng)
        rows = rows[drawn]
        loss = losses(policy, samples.take(rows), {j: leaf.moves}, draft.map) * weight[:, None]
        loss -= loss.min(axis=1, keepdims=True)
        matters = loss.any(axis=1)
        rows, loss = rows[matters], loss[matters]
        root, seed = Tree.constant(0, samples.states.shape[1]), int(rng.integers(2**31))
        states = samples.states[rows]
        fit = FittedTree(root, states, loss, planes[j], draft.price, limits.trees, seed)
        room = limits.trees.depths[-1] - policy.trees[j].levels[draft.node_of(j, leaf.label)]
        return _Growth(fit, held_out[rows], min(room, _SUBTREE_DEPTH))

    subtrees = list(draft.map(_subtree, [growth_of(leaf) for leaf in leaves]))
    for leaf, tree in zip(leaves, subtrees, strict=True):
        if tree is not None:
            moves = np.vstack([np.zeros_like(leaf.moves[0]), leaf.moves])
            _graft(draft, leaf.server, leaf.label, tree, moves)


def prune(draft: Draft, limits: TreeLimits, rng: np.random.Generator) -> None:
    """Refit each split. Then drop the leaves that do not pay, and the weakest beyond the limit."""
    policy, states = draft.policy, draft.samples.states
    gains = split_gains(policy, draft.samples, draft.map)
    weakest = sorted(_leaf_savings(draft, gains))
    planes = {j: limits.offered(policy, j) for j in {j for j, _ in gains}}
    splits = [key for key, (rows, _) in reversed(gains.items()) if len(rows)]

    def stump_of(j: int, node: int) -> FittedTree:
        """The split alone, with the labels 0 and 1 for its left and right subtrees."""
        rows, gain = gains[j, node]
        drawn, weight = importance_sample(np.abs(gain), _MOST_FITTED, rng)
        loss = np.outer(gain[drawn] * weight, [1, -1]).clip(min=0)
        root = Branch(split_at(policy.trees[j], node), Leaf(0), Leaf(1))
        stump, seed = to_tree(root, states.shape[1], 2), int(rng.integers(2**31))
        fitted = states[rows[drawn]]
        return FittedTree(stump, fitted, loss, planes[j], draft.price, limits.trees, seed)

    stumps = draft.map(_refitted, (stump_of(j, node) for j, node in splits))
    for (j, node), stump in zip(splits, list(stumps), strict=True):
        tree = draft.policy.trees[j]
        if stump.leaves == 1 or (stump.weights[0] != tree.weights[node]).any():
            sides = from_tree(tree, tree.left[node]), from_tree(tree, tree.right[node])
            grafts = {k: sides[label] for k, label in enumerate(stump.label) if label >= 0}
            change = draft.tried(j, node, from_tree(stump, grafts=grafts))
            if draft.added_cost(change) <= 0:
                draft.adopt(change)
    _drop_leaves(draft, weakest, limits.leaves or np.inf)


def _subtree(growth: _Growth) -> Tree | None:
    """The subtree, or None if it does no better on the held-out samples than the leaf did."""
    fit, held_out, depth = growth
    states, loss = fit.states[held_out], fit.loss[held_out]
    tree = refined(fit._replace(states=fit.states[~held_out], loss=fit.loss[~held_out]), depth)
    if total_loss(tree, states, loss) >= loss[:, 0].sum():
        return None
    return _refitted(fit._replace(tree=tree))


def _refitted(fit: FittedTree) -> Tree:
    return without_weak_terms(refined(fit), fit.states, fit.loss, fit.price)


def _graft(draft: Draft, server: int, label: int, tree: Tree, moves: Floats) -> None:
    """Put a tree whose labels are `moves` in place of a leaf, if that pays."""
    rows, is_leaf = draft.policy.indices[server], tree.left < 0
    network, moves = draft.policy.network, moves[tree.label[is_leaf]]
    floor = np.where(moves != 0, least_indices(network)[network.server_activities[server]], -np.inf)
    new, labels = np.maximum(rows[label] + moves, floor), len(rows) + is_leaf.cumsum() - 1
    if len(unmoved := np.flatnonzero(tree.label == 0)):
        labels[unmoved[0]] = label  # it keeps its label, so its samples need no check
    subtree = from_tree(replace(tree, label=labels))
    change = draft.tried(server, draft.node_of(server, label), subtree, new)
    if draft.added_cost(change) < 0:
        draft.adopt(change)


def _leaf_savings(
    draft: Draft, gains: dict[tuple[int, int], tuple[Ints, Floats]]
) -> Iterator[_LeafSaving]:
    for (j, node), (rows, gain) in gains.items():
        tree = draft.policy.trees[j]
        price = draft.price * np.count_nonzero(tree.weights[node])
        for side, sign in (tree.left[node], -1), (tree.right[node], 1):
            if (label := int(tree.label[side])) >= 0:
                saving = sign * gain[draft.labels[j][rows] == label].sum()
                yield _LeafSaving(draft.trust * (saving - price), j, label)


def _drop_leaves(draft: Draft, heap: list[_LeafSaving], most: float) -> None:
    """Lazy greedy deletion: a saving may be out of date, so it is found again before the cut."""
    while heap and (heap[0].saving <= 0 or draft.policy.leaves > most):
        _, j, label = heapq.heappop(heap)
        if (change := _without_leaf(draft, j, label)) is None:
            continue
        next_weakest = max(heap[0].saving, 0.0) if heap else np.inf
        allowed = next_weakest if draft.policy.leaves > most else 0.0
        if (saving := draft.added_cost(change, allowed)) <= allowed:
            draft.adopt(change)
        else:
            heapq.heappush(heap, _LeafSaving(saving, j, label))


def _without_leaf(draft: Draft, server: int, label: int) -> Change | None:
    """The leaf's states go to its sibling."""
    tree, node = draft.policy.trees[server], draft.node_of(server, label)
    if node <= 0:
        return None
    parent = int(np.flatnonzero((tree.left == node) | (tree.right == node))[0])
    sibling = tree.left[parent] + tree.right[parent] - node
    return draft.tried(server, parent, from_tree(tree, sibling))
