"""Rules, cells and efforts in words."""

from collections.abc import Iterable
from math import isclose
from typing import NamedTuple

import numpy as np

from fluidq.network import Network
from fluidq.support.arrays import Bools, Floats, Ints
from fluidq.support.messages import counted
from fluidq.trees import Tree

# More cells than this are counted, and not spelled out.
_CELLS_SPELLED = 4
# The significant digits in which rules are printed. Learning rounds to them, so nothing is hidden.
WEIGHT_DIGITS = 4
INDEX_DIGITS = 3
# An exact threshold that is a tree's only number gets more, to be checked against a formula.
THRESHOLD_DIGITS = 10
# A plane with more terms than this is seldom one of round numbers.
_UNITS_TRIED = 4


class Rule(NamedTuple):
    """One tree in words, for whatever prints or draws a policy of any kind.

    Attributes:
        scope: The states that the tree is for, such as "the interior".
        servers: The servers that it decides for.
        tree: Its features are the jobs in each class.
        actions: What each of its labels says to do.
        for_whole_jobs: Whether it is a dispatch rule, and not a fluid one.
    """

    scope: str
    servers: tuple[str, ...]
    tree: Tree
    actions: tuple[str, ...]
    for_whole_jobs: bool = False

    def merged(self) -> "Rule":
        """The rule without the splits whose two sides say the same."""
        first = np.array([self.actions.index(action) for action in self.actions])
        return self._replace(tree=self.tree.relabelled(first).merged())


def leading_weight(weights: Floats) -> float:
    """The weight that is printed as 1: the largest, unless only another makes the rest exact.

    So a plane reads x = 6 y, and not y = 0.1667 x.
    """
    used = weights[weights != 0]
    used = used[np.argsort(-np.abs(used), kind="stable")].tolist()
    for unit in used[:_UNITS_TRIED]:
        ratios = (weight / unit for weight in used)
        if all(
            isclose(ratio, float(f"{ratio:.{WEIGHT_DIGITS}g}")) and abs(ratio) < 1e4
            for ratio in ratios
        ):
            return float(unit)
    return float(used[0]) if used else 1.0


def describe_cells(network: Network, cells: Bools | None) -> str:
    """A phrase for a set of cells, each a row that marks its non-empty classes. None is all."""
    if cells is None:
        return "all states"
    if len(cells) > _CELLS_SPELLED:
        return counted(len(cells), "cell")
    return "; ".join(_describe_cell(network, cell) for cell in cells)


def describe_effort(network: Network, activities: Ints, effort: Floats) -> str:
    """A phrase such as "serve 2 (0.25), 4". One without a figure has its whole server."""
    served, one_server = [], len(set(network.server[activities])) == 1
    for a, machines in zip(activities, effort, strict=True):
        if machines > 0:
            whole = np.isclose(machines, network.machines[network.server[a]], rtol=1e-9, atol=0)
            name = network.activities[a][0] if one_server else network.activity_names[a]
            served.append(name + ("" if whole else f" ({machines:.4g})"))
    return f"serve {', '.join(served)}" if served else "idle"


def _describe_cell(network: Network, cell: Bools) -> str:
    if cell.all():
        return "the interior"
    if 2 * np.count_nonzero(cell) > len(cell):
        return f"only {_names(network, np.flatnonzero(~cell))} empty"
    return f"jobs only in {_names(network, np.flatnonzero(cell))}"


def _names(network: Network, classes: Iterable[int]) -> str:
    return ", ".join(network.classes[i] for i in classes)
