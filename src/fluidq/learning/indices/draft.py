"""A policy under revision, whose changes are checked against all the samples one by one.

Changes are proposed together, each as if the rest stayed as they are. Two may mend the same
mistake, so only a check in turn tells which of them pay.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fluidq.control.indices import IndexTrees
from fluidq.learning.indices.losses import policy_losses
from fluidq.learning.indices.samples import TrainingSamples
from fluidq.support.arrays import Floats, Ints
from fluidq.support.threads import Map
from fluidq.trees import Tree
from fluidq.trees.forest import flatten, labels_of
from fluidq.trees.nodes import Node, from_tree, to_tree


class Change(NamedTuple):
    """What the draft would become. `loss` is for the `rows` of the samples that change leaves."""

    policy: IndexTrees
    server: int
    labels: Ints
    rows: Ints
    loss: Floats


class Draft:
    """Each leaf has a distinct label, which it keeps through every change.

    Attributes:
        loss: What `policy` loses on each sample.
        labels: For each server, each sample's label.
        price: What one term must save, in the unit of `loss`.
        trust: A leaf's saving on the samples, times this, is taken as a lower bound on the
            `added_cost` of dropping it.
    """

    trust = 1.0

    def __init__(self, policy: IndexTrees, samples: TrainingSamples, map: Map) -> None:
        self.policy, self.samples, self.price, self.map = row_by_leaf(policy), samples, 0.0, map
        self.loss = policy_losses(policy, samples, map)
        self.labels = list(labels_of(self.policy.table.forest, samples.states).T.copy())

    def node_of(self, server: int, label: int) -> int:
        """The leaf that has this label, or -1 if it is gone."""
        return int(np.flatnonzero(self.policy.trees[server].label == label).max(initial=-1))

    def tried(self, server: int, node: int, subtree: Node, new: Floats | None = None) -> Change:
        """The effect of putting `subtree` at a node. Its further labels are the rows of `new`.

        Nodes are numbered in pre-order, so those before this one keep their numbers.
        """
        old, states = self.policy, self.samples.states
        trees, indices = list(old.trees), list(old.indices)
        if new is not None:
            indices[server] = np.vstack([indices[server], new])
        root = from_tree(trees[server], grafts={node: subtree})
        trees[server] = to_tree(root, states.shape[1], len(indices[server]))
        policy = IndexTrees(old.network, old.robust, trees, indices)
        labels = labels_of(flatten([trees[server]]), states)[:, 0]
        rows = np.flatnonzero(labels != self.labels[server])
        loss = policy_losses(policy, self.samples.take(rows), self.map)
        return Change(policy, server, labels, rows, loss)

    def added_cost(self, change: Change, most: float = 0.0) -> float:
        """The rise in the loss plus the price of the terms. Above `most`, it may be inexact."""
        terms = change.policy.terms - self.policy.terms
        return float(change.loss.sum() - self.loss[change.rows].sum() + self.price * terms)

    def adopt(self, change: Change) -> None:
        """Make a change that was tried on the draft as it stands."""
        self.policy, self.labels[change.server] = change.policy, change.labels
        self.loss[change.rows] = change.loss


def row_by_leaf(policy: IndexTrees) -> IndexTrees:
    """The same policy, with a row of indices for each leaf and no others."""
    trees: list[Tree] = []
    indices = []
    for tree, rows in zip(policy.trees, policy.indices, strict=True):
        is_leaf = tree.left < 0
        trees.append(replace(tree, label=np.where(is_leaf, is_leaf.cumsum() - 1, -1)))
        indices.append(rows[tree.label[is_leaf]])
    return IndexTrees(policy.network, policy.robust, trees, indices)
