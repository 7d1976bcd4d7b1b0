"""The interface of a fluid control: a feedback rule from states to effort."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import numpy as np

from fluidq.control.rules import Rule
from fluidq.network import Network
from fluidq.support.arrays import Bools, Floats
from fluidq.trees import Tree


class FluidControl(ABC):
    """A rule that gives the effort in each state. A subclass needs only `decide`.

    The closed loop, the evaluation and the report use every control through this interface. A
    subclass that a policy file can hold also has a `kind`, `to_data` and `from_data`, and is
    listed in `policy/file.py`.

    Attributes:
        cells: The cells that it decides in, or None if it decides in every state. A cell is all
            the states with the same non-empty classes, and its row marks those classes.
        legend: What a reader of its rules must know.
    """

    kind: ClassVar[str]
    legend: str = ""
    cells: Bools | None = None

    def __init__(self, network: Network, robust: bool = False) -> None:
        self.network, self.robust = network, robust

    @abstractmethod
    def decide(self, states: Floats) -> tuple[Floats, Bools]:
        """For valid (k, n) states: the effort on each activity, and which lie outside `cells`.

        The effort overdraws no server and drains no empty buffer. Outside, it is left unset.
        """

    def on_shift(self, now: Network, states: Floats, effort: Floats) -> Floats:
        """Its `effort` in these states, adapted to the machines and arrival rates of `now`.

        By default, each activity keeps its share of its server.
        """
        from fluidq.control.transfer import Transfer

        return Transfer(self.network, now, robust=False)(states, effort)

    def rules(self) -> list[Rule]:
        """The control in words."""
        return []

    def switching_trees(self) -> Sequence[Tree]:
        """Within a cell, the effort changes only where the state leaves a leaf of one of these."""
        return [rule.tree for rule in self.rules()]

    def trees_in_force(self, states: Floats) -> Bools:
        """For each state, which of those trees decide there."""
        return np.ones((len(states), len(self.switching_trees())), dtype=bool)

    @property
    def leaves(self) -> int:
        """The leaves of all those trees."""
        return sum(tree.leaves for tree in self.switching_trees())

    @property
    def terms(self) -> int:
        """The terms of all their splits."""
        return sum(tree.terms for tree in self.switching_trees())

    def feedback(self, states: Floats) -> tuple[Floats, Floats]:
        """The effort in every state, and the time after which to ask again at the latest.

        Outside `cells`, they are those of the first interval of the optimal plan.
        """
        effort, outside = self.decide(states)
        lasts = np.full(len(states), np.inf)
        if outside.any():
            from fluidq.solver import solve_many

            plans = solve_many(self.network, states[outside], jobs=1, robust=self.robust)
            for row, plan in zip(np.flatnonzero(outside), plans, strict=True):
                effort[row], lasts[row] = plan.effort_at(0), plan.times[plan.times > 0][0]
        return effort, lasts

    def standalone(self) -> tuple[Callable[..., tuple[Floats, Bools]], tuple[Any, ...]]:
        """A function and arrays to export, such that `function(*arrays, states)` is `decide`."""
        raise NotImplementedError

    def to_data(self) -> dict[str, Any]:
        """Plain data for the policy file."""
        raise NotImplementedError
