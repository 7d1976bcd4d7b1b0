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
from fluidq.learning.indices.samples import least_indices, thinned
from fluidq.learning.planes import ExactPlanes
from fluidq.learning.pruning import Fit, refined, without_idle_terms
from fluidq.support.arrays import Bools, Floats, Ints
from fluidq.trees import Tree, TreeSettings
from fluidq.trees.nodes import Branch, Leaf, from_tree, split_at, to_tree

# The values below are judgements, and benchmarks/closed_loop.py tests them as a whole.
# One plan in this many is held out when leaves grow.
_FOLDS = 4
# The leaves that may grow in one pass: this many and more for each server, each by so many levels
_GROWN, _GROWN_A_SERVER, _LEVELS = 8, 1.5, 2
# Few samples can show only the best of them, so beyond the first number each needs so many plans.
_PLANS_A_LEAF = 120
# A leaf grows only if that might save this many times the price of a term.
_WORTHWHILE = 3
# The samples to which one split is fitted. A new one takes the second number, and more by the plan.
_FITTED, _FEWEST_FITTED, _SAMPLES_A_PLAN = 8000, 1000, 1.2
# The exact planes on offer to a server: the commonest, among those that are short enough to read
_MOST_PLANES, _SHORT = 100, 5


class Limits(NamedTuple):
    """Which trees are allowed, the most leaves in all of them, and the planes on offer."""

    trees: TreeSettings
    leaves: int | None
    planes: ExactPlanes

    def offered(self, policy: IndexTrees, server: int) -> Floats:
        """The server's exact planes, and those that ask whether a buffer is empty."""
        exact = self.planes.of(policy.network.server_activities[server], least=2)
        exact = exact[np.count_nonzero(exact, axis=1) <= _SHORT][:_MOST_PLANES]
        return np.vstack([exact, np.eye(exact.shape[1])])


def grow(draft: Draft, limits: Limits, rng: np.random.Generator) -> None:
    """Split the leaves where other indices would help some of the states."""
    policy, samples, most = draft.policy, draft.samples, limits.trees.depths[-1]
    if not draft.loss.any():
        return
    leaves = promising_moves(policy, samples, draft.loss, rng, draft.map)
    leaves = [leaf for leaf in leaves if leaf.saving > _WORTHWHILE * draft.price]
    more = min(_GROWN_A_SERVER * len(policy.trees), samples.plans / _PLANS_A_LEAF)
    leaves = leaves[: int(_GROWN + more)]
    fitted = min(_FITTED, _FEWEST_FITTED + int(_SAMPLES_A_PLAN * samples.plans))
    held_out = samples.plan % _FOLDS == rng.integers(_FOLDS)
    planes = {j: limits.offered(policy, j) for j in {leaf.server for leaf in leaves}}

    def task(leaf: LeafMoves) -> tuple[Fit, Bools, int]:
        rows = np.flatnonzero(draft.labels[leaf.server] == leaf.label)
        drawn, weight = thinned(draft.loss[rows] + draft.loss[rows].mean(), fitted, rng)
        few = samples.take(rows[drawn])
        loss = losses(policy, few, {leaf.server: leaf.moves}, draft.map) * weight[:, None]
        loss -= loss.min(axis=1, keepdims=True)
        cares, seed = loss.any(axis=1), int(rng.integers(2**31))
        data = few.states[cares], loss[cares], planes[leaf.server]
        fit = Fit(Tree.constant(0, few.states.shape[1]), *data, draft.price, limits.trees, seed)
        room = most - policy.trees[leaf.server].levels[draft.node_of(leaf.server, leaf.label)]
        return fit, held_out[rows[drawn]][cares], min(room, _LEVELS)

    subtrees = list(draft.map(_subtree, [task(leaf) for leaf in leaves]))
    for (_, j, label, moves), tree in zip(leaves, subtrees, strict=True):
        if tree is not None:
            _graft(draft, j, label, tree, np.vstack([0 * moves[0], moves]))


def prune(draft: Draft, limits: Limits, rng: np.random.Generator) -> None:
    """Refit each split. Then drop the leaves that do not pay, and the weakest beyond the limit."""
    policy, states = draft.policy, draft.samples.states
    gains = split_gains(policy, draft.samples, draft.map)
    weakest = sorted(_leaf_savings(draft, gains))
    planes = {j: limits.offered(policy, j) for j in {j for j, _ in gains}}
    splits = [key for key, (rows, _) in reversed(gains.items()) if len(rows)]

    def task(j: int, node: int) -> Fit:
        rows, gain = gains[j, node]
        drawn, weight = thinned(np.abs(gain), _FITTED, rng)
        loss = np.outer(gain[drawn] * weight, [1, -1]).clip(min=0)
        stump = Branch(split_at(policy.trees[j], node), Leaf(0), Leaf(1))
        data = states[rows[drawn]], loss, planes[j], draft.price, limits.trees
        return Fit(to_tree(stump, states.shape[1], 2), *data, int(rng.integers(2**31)))

    stumps = draft.map(_refitted, (task(*key) for key in splits))
    for (j, node), stump in zip(splits, list(stumps), strict=True):
        tree = draft.policy.trees[j]
        if stump.leaves == 1 or (stump.weights[0] != tree.weights[node]).any():
            sides = from_tree(tree, tree.left[node]), from_tree(tree, tree.right[node])
            grafts = {k: sides[label] for k, label in enumerate(stump.label) if label >= 0}
            if draft.rise(change := draft.tried(j, node, from_tree(stump, grafts=grafts))) <= 0:
                draft.adopt(change)
    _drop_leaves(draft, weakest, limits.leaves or np.inf)


def _subtree(task: tuple[Fit, Bools, int]) -> Tree | None:
    fit, held_out, levels = task
    states, loss = fit.states[held_out], fit.loss[held_out]
    tree = refined(fit._replace(states=fit.states[~held_out], loss=fit.loss[~held_out]), levels)
    if loss[np.arange(len(loss)), tree.predict(states)].sum() >= loss[:, 0].sum():
        return None
    return _refitted(fit._replace(tree=tree))


def _refitted(fit: Fit) -> Tree:
    return without_idle_terms(refined(fit), fit.states, fit.loss, fit.price)


def _graft(draft: Draft, server: int, label: int, tree: Tree, moves: Floats) -> None:
    """Put a tree whose labels are `moves` in place of a leaf, if that pays."""
    rows, is_leaf = draft.policy.indices[server], tree.left < 0
    network, moves = draft.policy.network, moves[tree.label[is_leaf]]
    floor = np.where(moves != 0, least_indices(network)[network.server_activities[server]], -np.inf)
    new, labels = np.maximum(rows[label] + moves, floor), len(rows) + is_leaf.cumsum() - 1
    if len(unmoved := np.flatnonzero(tree.label == 0)):
        labels[unmoved[0]] = label  # whose samples then need no check
    subtree = from_tree(replace(tree, label=labels))
    if draft.rise(change := draft.tried(server, draft.node_of(server, label), subtree, new)) < 0:
        draft.adopt(change)


def _leaf_savings(
    draft: Draft, gains: dict[tuple[int, int], tuple[Ints, Floats]]
) -> Iterator[tuple[float, int, int]]:
    """What each leaf saves, beyond the price of its split, with its server and label."""
    for (j, node), (rows, gain) in gains.items():
        tree = draft.policy.trees[j]
        price = draft.price * np.count_nonzero(tree.weights[node])
        for side, sign in (tree.left[node], -1), (tree.right[node], 1):
            if (label := int(tree.label[side])) >= 0:
                saving = sign * gain[draft.labels[j][rows] == label].sum()
                yield draft.trust * (saving - price), j, label


def _drop_leaves(draft: Draft, heap: list[tuple[float, int, int]], most: float) -> None:
    """Lazy greedy deletion: a saving may be out of date, so it is found again before the cut."""
    while heap and (heap[0][0] <= 0 or draft.policy.leaves > most):
        _, j, label = heapq.heappop(heap)
        if (change := _without_leaf(draft, j, label)) is None:
            continue
        next_weakest = max(heap[0][0], 0.0) if heap else np.inf
        allowed = next_weakest if draft.policy.leaves > most else 0.0
        if (rise := draft.rise(change, allowed)) <= allowed:
            draft.adopt(change)
        else:
            heapq.heappush(heap, (rise, j, label))


def _without_leaf(draft: Draft, server: int, label: int) -> Change | None:
    """The leaf's states go to its sibling."""
    tree, node = draft.policy.trees[server], draft.node_of(server, label)
    if node <= 0:
        return None
    parent = int(np.flatnonzero((tree.left == node) | (tree.right == node))[0])
    sibling = tree.left[parent] + tree.right[parent] - node
    return draft.tried(server, parent, from_tree(tree, sibling))
