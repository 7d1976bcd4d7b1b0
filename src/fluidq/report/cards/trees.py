"""A server's tree of priority lists, without what cannot change its decision.

A learned tree often asks whether a class is empty, only to leave that class out of a list. A list
passes over an empty class anyway, so a card needs neither the test nor the second list.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from fluidq.dispatch.table import Table

# A longer chain of tests reads better as a tree.
_MOST_EXCEPTIONS = 2


class Step(NamedTuple):
    """An entry of a priority list. It needs its `buffer`, if any, to be short of the stock."""

    activity: int
    buffer: int | None = None
    surplus: bool = False


class Split(NamedTuple):
    """`left` applies if the weighted sum of some classes' jobs is at most the offset."""

    classes: tuple[int, ...]
    weights: tuple[float, ...]
    offset: float
    left: "Node"
    right: "Node"


Node = list[Step] | Split


def simplified(table: Table, server: int) -> Node:
    """The shortest tree that was found to decide as the server's does."""
    forest = table.forest

    @cache
    def below(node: int, empty: frozenset[int]) -> Node:
        """What a subtree comes to where some classes are known to be empty."""
        if forest.left[node] < 0:
            return _steps(table, forest.label[node], empty)
        terms = slice(forest.start[node], forest.start[node + 1])
        pairs = zip(forest.feature[terms].tolist(), forest.weight[terms].tolist(), strict=True)
        weights = {i: weight for i, weight in pairs if i not in empty}
        offset = float(forest.offset[node])
        children = int(forest.left[node]), int(forest.right[node])
        # The child that a state reaches if all the classes in the test are empty, and the other
        empty_goes_left = offset >= 0
        if_empty, other = children if empty_goes_left else children[::-1]
        if all((weight < 0) == empty_goes_left for weight in weights.values()):
            return below(if_empty, empty)  # no number of jobs reaches the other child
        sides = {child: below(child, empty) for child in children}
        if all((weight <= offset) != empty_goes_left for weight in weights.values()):
            # One job of any class reaches the other child, so the test asks only if all are empty.
            emptied = empty.union(weights)
            sides[if_empty] = below(if_empty, emptied)
            if below(other, emptied) == sides[if_empty]:
                return sides[other]
        left, right = sides.values()
        if left == right:
            return left
        return Split(tuple(weights), tuple(weights.values()), offset, left, right)

    return below(int(forest.root[server]), frozenset())


def as_exceptions(root: Split) -> tuple[list[tuple[Split, list[Step]]], list[Step]] | None:
    """For a chain of a few tests that only count jobs: each with its list, and the last list."""
    exceptions: list[tuple[Split, list[Step]]] = []
    node: Node = root
    while isinstance(node, Split):
        only_counts = set(node.weights) in ({1.0}, {-1.0})
        if not only_counts or isinstance(node.left, Split) or len(exceptions) == _MOST_EXCEPTIONS:
            return None
        exceptions.append((node, node.left))
        node = node.right
    return (exceptions, node) if node else None


def _steps(table: Table, label: int, empty: frozenset[int]) -> list[Step]:
    """A priority list, without the empty classes and the entries that earlier ones cover."""
    ranked = table.lists[label]
    entries = table.entries[ranked["first"] : ranked["stop"]]
    steps: list[Step] = []
    for a, job_class, buffer, surplus, stocks in entries.tolist():
        is_limited = stocks < np.inf and buffer not in empty
        step = Step(a, buffer if is_limited else None, surplus)
        if job_class in empty or step in steps or Step(a) in steps:
            continue
        # A condition is idle if the same class follows at once without any.
        while step == Step(a) and steps and steps[-1].activity == a:
            steps.pop()
        steps.append(step)
    return steps
