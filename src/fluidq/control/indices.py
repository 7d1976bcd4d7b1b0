"""An index policy for every state: a tree for each server, whose leaves hold its indices.

An index is what one machine on an activity is worth. With jobs in every buffer, each server takes
its activity of highest index, and idles if none is positive. Empty buffers tie the servers
together, and the allocation LP then finds the feasible effort that is worth the most in all.
"""

import threading
from collections.abc import Callable, Sequence
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import Field

from fluidq.control.allocation import (
    AllocationLP,
    allocate,
    allocation_lp,
    optimise,
    raise_index,
    some_buffer_falls,
)
from fluidq.control.base import FluidControl
from fluidq.control.rules import INDEX_DIGITS, Rule
from fluidq.control.tableau import Tableau, new_tableau, value_of
from fluidq.errors import InputError
from fluidq.network import Network
from fluidq.support.arrays import Bools, Floats, Ints
from fluidq.support.compiled import kernel, routine
from fluidq.support.messages import counted, located
from fluidq.support.records import Record, Weight
from fluidq.trees import Tree
from fluidq.trees.forest import Forest, flatten, leaf_label

# The price of the work left in a job, beside the dearest holding cost. It only settles ties.
_TIE_BREAK = 1e-6
_SCOPE = "all states (each class's index is in brackets)"


class IndexTable(NamedTuple):
    """Server j has `activities[start[j]:start[j + 1]]`. Its label l gives them `values[l]`."""

    forest: Forest
    start: Ints
    activities: Ints
    values: Floats
    fallback: Floats  # indices that drain the network from any state


class IndexTrees(FluidControl):
    """Server j's label l gives its activities the indices `indices[j][l]`."""

    kind = "indices"
    legend = (
        "A class's index is what one machine on it is worth. A server takes the class of highest "
        "index that has jobs, and holds back one whose index is negative unless a later server "
        "needs its output."
    )

    def __init__(
        self, network: Network, robust: bool, trees: Sequence[Tree], indices: Sequence[Floats]
    ) -> None:
        super().__init__(network, robust)
        self.trees, self.indices, served = tuple(trees), tuple(indices), network.server_activities
        index = np.zeros((max(map(len, indices)), len(network.server)))
        for activities, rows in zip(served, indices, strict=True):
            index[: len(rows), activities] = rows
        start, fallback = np.cumsum([0, *map(len, served)]), greedy_index(network)
        self.table = IndexTable(flatten(trees), start, np.concatenate(served), index, fallback)
        self._parallel = network.is_flexible and not len(network.routing.target)
        if self._parallel:
            self.legend = "A server takes the first class of its list that has jobs for it."
        self.lp, self._workspace = allocation_lp(network, robust), threading.local()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.network, self.robust, self.trees, self.indices)

    @classmethod
    def fixed(cls, network: Network, robust: bool, index: Floats) -> Self:
        """The policy that gives each activity one index in every state."""
        trees = [Tree.constant(0, len(network.classes))] * len(network.servers)
        indices = [index[None, activities] for activities in network.server_activities]
        return cls(network, robust, trees, indices)

    @property
    def tableau(self) -> Tableau:
        """This thread's workspace for the allocation LP."""
        if not hasattr(self._workspace, "tableau"):
            self._workspace.tableau = new_tableau(len(self.lp.rows.limit), self.lp.variables)
        tableau: Tableau = self._workspace.tableau
        return tableau

    def decide(self, states: Floats) -> tuple[Floats, Bools]:
        return _decide(self.table, self.lp, states, self.tableau)

    def on_shift(self, now: Network, states: Floats, effort: Floats) -> Floats:
        """The same indices share out the machines, so work moves to the servers that have some."""
        index, lp = np.empty(effort.shape), allocation_lp(now, self.robust)
        tableau, effort = new_tableau(len(lp.rows.limit), lp.variables), np.empty(effort.shape)
        _indices_in_force(self.table, self.lp, self.tableau, states, index)
        _allocate_all(lp, tableau, states, index, effort)
        return effort

    def standalone(self) -> tuple[Callable[..., tuple[Floats, Bools]], tuple[Any, ...]]:
        return _decide, (self.table, self.lp)

    def rules(self) -> list[Rule]:
        """Parallel servers print only their orders of service, and the splits that change them.

        All that their indices add is who serves the arrivals of a class that has no queue.
        """
        network, rules = self.network, []
        names = np.array(network.classes, dtype=object)[network.activity_class]
        parts = network.servers, network.server_activities, self.trees, self.indices
        for server, activities, tree, rows in zip(*parts, strict=True):
            if not len(activities):
                continue
            with_indices = not self._parallel
            actions = tuple(_describe(names[activities], row, with_indices) for row in rows)
            if with_indices:
                rules.append(Rule(_SCOPE, (server,), tree, actions))
            else:
                rules.append(Rule("all states", (server,), tree, actions).merged())
        return rules

    def switching_trees(self) -> Sequence[Tree]:
        pairs = zip(self.trees, self.network.server_activities, strict=True)
        return [tree for tree, activities in pairs if len(activities)]

    def to_data(self) -> dict[str, Any]:
        pairs = zip(self.trees, self.indices, strict=True)
        return {"servers": [{"indices": r.tolist(), "nodes": t.to_data()} for t, r in pairs]}

    @classmethod
    def from_data(cls, data: dict[str, Any], network: Network, robust: bool) -> Self:
        records, served = _IndexTreesRecord.read(data).servers, network.server_activities
        if len(records) != len(served):
            raise InputError(f"servers must list {counted(len(served), 'tree')}, one a server")
        trees = []
        for j, (record, activities) in enumerate(zip(records, served, strict=True)):
            with located(f"servers[{j}]"):
                if any(len(row) != len(activities) for row in record.indices):
                    raise InputError("each row of indices needs one for each class of the server")
                n = len(network.classes)
                trees.append(Tree.from_data(record.nodes, n, len(record.indices)))
        return cls(network, robust, trees, [np.array(record.indices) for record in records])


def index_of(network: Network, price: Floats) -> Floats:
    """How fast one machine on each activity lowers `price @ state`. Prices may come in rows."""
    routing, onward = network.routing, np.zeros(price.shape)
    np.add.at(onward.T, routing.source, (routing.share * price[..., routing.target]).T)
    return np.take(price - onward, network.activity_class, axis=-1) / network.service_time


def greedy_index(network: Network) -> Floats:
    """The indices that lower the holding cost as fast as possible now.

    Ties go to the effort that leaves the least work. Every job then has a positive price, and their
    total falls at a steady rate or faster, so the network drains.
    """
    work = network.activity_throughput @ network.service_time / (network.arrival_rate.sum() or 1.0)
    dearest = network.holding_cost.max() or 1.0
    tie_break = _TIE_BREAK * dearest / max(work, network.service_time.sum())
    # A job's work counts at its fastest server, so a slower one clears less of it.
    least = np.full(len(network.classes), np.inf)
    np.minimum.at(least, network.activity_class, network.service_time)
    speed = least[network.activity_class] / network.service_time
    return index_of(network, network.holding_cost) + tie_break * speed


@routine
def look_up(table: IndexTable, state: Floats, index: Floats) -> None:
    """Fill in each activity's index."""
    for j, root in enumerate(table.forest.root):
        label = leaf_label(table.forest, root, state)
        for a in table.activities[table.start[j] : table.start[j + 1]]:
            index[a] = table.values[label, a]


def _decide(
    table: IndexTable, lp: AllocationLP, states: Floats, tableau: Tableau | None = None
) -> tuple[Floats, Bools]:
    effort = np.zeros((len(states), len(table.fallback)))
    _fill_in(table, lp, tableau or new_tableau(len(lp.rows.limit), lp.variables), states, effort)
    return effort, np.zeros(len(states), dtype=np.bool_)


@kernel
def _fill_in(
    table: IndexTable, lp: AllocationLP, tableau: Tableau, states: Floats, effort: Floats
) -> None:
    """Allocate by the trees' indices, or by the fallback where no buffer would fall."""
    for s in range(len(states)):
        index = effort[s]  # the row serves as workspace until it gets its effort
        look_up(table, states[s], index)
        allocate(lp, tableau, states[s], index)
        if not some_buffer_falls(lp, tableau, states[s]):
            for a in range(len(index)):
                raise_index(tableau, a, table.fallback[a] - index[a])
            optimise(tableau)
        for a in range(len(index)):
            effort[s, a] = value_of(tableau, a)


@kernel
def _indices_in_force(
    table: IndexTable, lp: AllocationLP, tableau: Tableau, states: Floats, index: Floats
) -> None:
    """The indices that `_fill_in` ends with, at the long-run rates. A peak may drain no buffer."""
    for s in range(len(states)):
        look_up(table, states[s], index[s])
        allocate(lp, tableau, states[s], index[s])
        if not some_buffer_falls(lp, tableau, states[s]):
            for a in range(len(table.fallback)):
                index[s, a] = table.fallback[a]


@kernel
def _allocate_all(
    lp: AllocationLP, tableau: Tableau, states: Floats, index: Floats, effort: Floats
) -> None:
    for s in range(len(states)):
        allocate(lp, tableau, states[s], index[s])
        for a in range(effort.shape[1]):
            effort[s, a] = value_of(tableau, a)


def _describe(names: np.ndarray, index: Floats, with_indices: bool) -> str:
    """A phrase such as "serve 4 (2.1), then 5 (0.3); hold 6 (-1.2)"."""
    order = np.argsort(-index, kind="stable")
    words = list(names)
    if with_indices:
        words = [f"{name} ({index[k]:.{INDEX_DIGITS}g})" for k, name in enumerate(names)]
    served = ", then ".join(words[k] for k in order if index[k] > 0)
    held = ", ".join(words[k] for k in order if index[k] <= 0)
    if served and held:
        return f"serve {served}; hold {held}"
    return f"serve {served}" if served else f"hold {held}"


class _IndexTreeRecord(Record):
    indices: Annotated[list[list[Weight]], Field(min_length=1)]
    nodes: list[Any]


class _IndexTreesRecord(Record):
    servers: list[_IndexTreeRecord]
