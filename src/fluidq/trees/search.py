"""Local search over a whole tree (Bertsimas and Dunn, Machine Learning Under a Modern Optimization
Lens, 2019).

The objective is loss + α · terms. A sweep is their node step at every split: hold its two subtrees
fixed, and look for a better plane or put a child in its place. Between sweeps, leaves that still
lose something grow new subtrees, and all the planes move together as a soft tree.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from fluidq.support.arrays import Floats, Ints
from fluidq.support.deadline import Deadline
from fluidq.trees.nodes import Branch, Leaf, Node, Split, label_totals
from fluidq.trees.problem import ROUNDING, Problem
from fluidq.trees.scan import TwoClassProblem
from fluidq.trees.soft import relax
from fluidq.trees.splitter import best_split, first_split, widest_margin

# The values below are judgements.
_MAX_SWEEPS = 5
_MAX_GROWTHS = 3
# Another sweep or growth follows only if the last gained this share of the objective.
_PROGRESS = 0.01

Move = Callable[[TwoClassProblem, Split], Split]


class Subtree(NamedTuple):
    """A subtree, its loss on the points that reach it, and what each single label would lose."""

    node: Node
    loss: float
    totals: Floats


@dataclass
class LocalSearch:
    """Improves trees on the points `rows`, at one value of α."""

    problem: Problem
    rows: Ints
    alpha: float
    rng: np.random.Generator
    deadline: Deadline
    _exhausted: set[int] = field(default_factory=set, init=False)

    def objective(self, node: Node, rows: Ints | None = None) -> float:
        """The loss of a subtree on `rows`, by default all of the search's, plus α · terms."""
        return self._loss(node, self.rows if rows is None else rows) + self.alpha * node.terms

    def optimise(self, root: Node, depth: int) -> Node:
        """Grow and refine in turn, within `depth`. The result is never worse than `root`."""
        return self._repeat(lambda tree: self._regrown(tree, depth), root, _MAX_GROWTHS)

    def grow(self, root: Node, depth: int) -> Node:
        """Split the leaves greedily, within `depth`."""
        return self._grow(root, self.rows, depth)

    def refine(self, root: Node) -> Node:
        """Sweep until the objective settles."""
        return self._repeat(partial(self.sweep, move=self._better_split), root, _MAX_SWEEPS)

    def sweep(self, root: Node, move: Move | None = None) -> Node:
        """Apply any `move` to each split, relabel the leaves, and prune what does not earn α."""
        return self._sweep(root, self.rows, move).node

    def widen_margins(self, root: Node) -> Node:
        """Widen every fitted plane's margin, without raising the loss."""
        # A wider margin may take more features, and the split must not be pruned for that.
        return replace(self, alpha=0.0).sweep(root, partial(widest_margin, deadline=self.deadline))

    def _repeat(self, step: Callable[[Node], Node], root: Node, limit: int) -> Node:
        """Take `step` for as long as it pays."""
        root = root if isinstance(root, Branch) else self.sweep(root)
        if self.deadline.expired:
            return root
        value = self.objective(root)
        for _ in range(limit):
            trial = step(root)
            last, value = value, self.objective(trial)
            if value <= last * (1 + ROUNDING):
                root = trial
            if value >= last * (1 - _PROGRESS) or self.deadline.expired:
                break
        return root

    def _regrown(self, root: Node, depth: int) -> Node:
        """Grow `root`, and keep the better of refining it as it is and after relaxing it."""
        grown = self.grow(root, depth)
        plain = self.sweep(grown) if self.deadline.expired else self.refine(grown)
        movable = self.problem.fits_oblique and not self.deadline.expired
        if not (isinstance(grown, Branch) and movable and self._loss(plain, self.rows)):
            return plain
        relaxed = relax(self.problem, self.rows, grown, self.rng, self.deadline)
        if relaxed is grown:
            return plain
        # Its planes have many small weights, which the first sweep sheds before they pay α.
        relaxed = replace(self, alpha=0.0).sweep(relaxed)
        return min(plain, self.refine(relaxed), key=self.objective)

    def _grow(self, node: Node, rows: Ints, depth: int) -> Node:
        if not isinstance(node, Branch):
            node, loss, _ = _best_leaf(label_totals(self.problem.loss, rows))
            small = len(rows) < 2 * self.problem.settings.min_leaf
            if depth <= 0 or small or loss <= 2 * self.alpha or self.deadline.expired:
                return node
            split = first_split(self.problem, rows, self.alpha, self.rng, self.deadline)
            if split is None:
                return node
            node = Branch(split, node, node)
        goes_left = node.split.goes_left(self.problem.columns, rows)
        left = self._grow(node.left, rows[goes_left], depth - 1)
        right = self._grow(node.right, rows[~goes_left], depth - 1)
        return Branch(node.split, left, right)

    def _sweep(self, node: Node, rows: Ints, move: Move | None) -> Subtree:
        """Apply `move` to each split on the way down, and prune on the way up."""
        if not isinstance(node, Branch):
            return _best_leaf(label_totals(self.problem.loss, rows))
        if move is not None and not self.deadline.expired:
            node = self._moved(node, rows, move)
        left = node.split.goes_left(self.problem.columns, rows)
        parts = rows[left], rows[~left]
        if not all(map(self.problem.fills_leaf, parts)):
            larger = node.left if len(parts[0]) > len(parts[1]) else node.right
            return self._sweep(larger, rows, move)
        children = self._sweep(node.left, parts[0], move), self._sweep(node.right, parts[1], move)
        return self._simplest(node.split, children, parts)

    def _moved(self, node: Branch, rows: Ints, move: Move) -> Branch:
        gain = node.left.losses(self.problem, rows) - node.right.losses(self.problem, rows)
        if not gain.min() < 0 < gain.max():
            return node
        split = move(TwoClassProblem(self.problem, rows, gain), node.split)
        if split is node.split:
            return node
        moved = Branch(split, node.left, node.right)
        if self.problem.settings.min_leaf > 1 or self.problem.weight is not None:
            # The new plane may starve a leaf below it, which then has to go.
            pruned = self._sweep(moved, rows, None).node
            return moved if self.objective(pruned, rows) <= self.objective(node, rows) else node
        return moved

    def _better_split(self, binary: TwoClassProblem, split: Split) -> Split:
        """`best_split`, unless this very problem has been searched before."""
        key = hash((binary.rows.tobytes(), binary.gain.tobytes()))
        if hash((key, split.weights.tobytes())) in self._exhausted:
            return split
        split = best_split(binary, self.alpha, split, self.rng, self.deadline) or split
        self._exhausted.add(hash((key, split.weights.tobytes())))
        return split

    def _simplest(
        self, split: Split, children: tuple[Subtree, Subtree], parts: tuple[Ints, Ints]
    ) -> Subtree:
        """The best of a leaf, either child alone and the whole split. Ties go to the simpler."""
        left, right = children
        best = _best_leaf(left.totals + right.totals)
        options = [
            (child.node, child.loss + self._loss(child.node, others))
            for child, others in zip(children, parts[::-1], strict=True)
            if child.node.terms and not self.deadline.expired
        ]
        options.append((Branch(split, left.node, right.node), left.loss + right.loss))
        for node, loss in options:
            least = best.loss + self.alpha * best.node.terms
            if loss + self.alpha * node.terms < least * (1 - ROUNDING):
                best = Subtree(node, loss, best.totals)
        return best

    def _loss(self, node: Node, rows: Ints) -> float:
        return float(node.losses(self.problem, rows).sum())


def _best_leaf(totals: Floats) -> Subtree:
    return Subtree(Leaf(int(totals.argmin())), float(totals.min()), totals)
