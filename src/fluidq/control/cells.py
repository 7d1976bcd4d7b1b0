"""Bertsimas and Kim's kind of policy: trees for chosen cells, with controls at their leaves.

A cell is the set of states that have the same non-empty classes. The cells are grouped into parts.
In each part, one tree decides for all the servers, or several trees share the servers out.
"""

from collections.abc import Callable, Sequence
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import Field

from fluidq.control.balance import SparseRows, balance_rows, limit_to_inflow
from fluidq.control.base import FluidControl
from fluidq.control.rules import Rule, describe_cells, describe_effort
from fluidq.errors import InputError
from fluidq.network import Network
from fluidq.support.arrays import Bools, Floats, Ints
from fluidq.support.compiled import inlined, kernel, routine
from fluidq.support.messages import located, quote
from fluidq.support.records import Amount, Count, Record
from fluidq.trees import Tree
from fluidq.trees.forest import Forest, flatten, leaf_label

# The solver's effort may pass a server's machines by this share, through rounding.
_OVERDRAFT = 1e-9


class Block(NamedTuple):
    """A tree for the activities of some servers. Label l gives them the effort `controls[l]`."""

    activities: Ints
    controls: Floats
    tree: Tree


class Part(NamedTuple):
    """Cells, as rows that mark their non-empty classes, and their trees. None is every cell."""

    cells: Bools | None
    blocks: Sequence[Block]


class CellTable(NamedTuple):
    """Which trees serve each cell, and the effort at their leaves."""

    forest: Forest
    cells: Bools  # one a row, sorted; with no rows, part 0 serves every cell
    part: Ints  # of each cell
    first_tree: Ints  # part p has the trees first_tree[p]:first_tree[p + 1]
    first_activity: Ints  # tree t decides for activities[first_activity[t]:first_activity[t + 1]]
    activities: Ints
    first_control: Ints  # tree t's controls lie end to end from here
    controls: Floats
    when_empty: Floats  # the effort that keeps the whole network empty


class CellTrees(FluidControl):
    """Decides in the cells of its parts, and in the empty state."""

    kind = "cells"
    legend = (
        "A figure in brackets is the number of machines on a class, and a class without one has "
        "its whole server."
    )

    def __init__(self, network: Network, parts: Sequence[Part], robust: bool = False) -> None:
        super().__init__(network, robust)
        self.parts = tuple(parts)
        self._arrays = _table(network, parts, robust), balance_rows(network)
        if parts[0].cells is not None:
            self.cells = np.concatenate([part.cells for part in parts if part.cells is not None])

    def decide(self, states: Floats) -> tuple[Floats, Bools]:
        return _decide(*self._arrays, states)

    def standalone(self) -> tuple[Callable[..., tuple[Floats, Bools]], tuple[Any, ...]]:
        return _decide, self._arrays

    def rules(self) -> list[Rule]:
        network = self.network
        return [
            Rule(
                describe_cells(network, part.cells),
                tuple(network.servers[j] for j in np.unique(network.server[block.activities])),
                block.tree,
                tuple(describe_effort(network, block.activities, row) for row in block.controls),
            )
            for part in self.parts
            for block in part.blocks
        ]

    def switching_trees(self) -> Sequence[Tree]:
        return [block.tree for part in self.parts for block in part.blocks]

    def trees_in_force(self, states: Floats) -> Bools:
        part_of = np.repeat(np.arange(len(self.parts)), [len(part.blocks) for part in self.parts])
        return np.asarray(_parts_of(self._arrays[0], states)[:, None] == part_of)

    def to_data(self) -> dict[str, Any]:
        return {"parts": [_part_data(part) for part in self.parts]}

    @classmethod
    def from_data(cls, data: dict[str, Any], network: Network, robust: bool) -> Self:
        parts = []
        for number, record in enumerate(_PartsRecord.read(data).parts):
            with located(f"parts[{number}]"):
                parts.append(_read_part(record, network))
        if len(parts) > 1 and any(part.cells is None for part in parts):
            raise InputError("a part for every cell must be the only part")
        return cls(network, parts, robust)


@kernel
def _decide(table: CellTable, balance: SparseRows, states: Floats) -> tuple[Floats, Bools]:
    """Find each state's cell, walk its trees, and keep the effort feasible."""
    width = len(table.when_empty)
    effort, outside = np.empty((len(states), width)), np.empty(len(states), np.bool_)
    workspace = np.empty(width)
    for s in range(len(states)):
        outside[s] = not _decide_one(table, balance, states[s], effort[s], workspace)
    return effort, outside


@kernel
def _parts_of(table: CellTable, states: Floats) -> Ints:
    parts = np.empty(len(states), np.int64)
    for s in range(len(states)):
        parts[s] = _find_part(table, states[s])
    return parts


@inlined
@routine
def _decide_one(
    table: CellTable, balance: SparseRows, state: Floats, effort: Floats, workspace: Floats
) -> bool:
    """Fill `effort` and return True, unless the state is outside the region."""
    filled = 0  # the non-empty classes
    for i in range(len(state)):
        filled += state[i] > 0
    for a in range(len(effort)):
        effort[a] = table.when_empty[a]
    if filled == 0:
        return True
    part = _find_part(table, state)
    if part < 0:
        return False
    for tree in range(table.first_tree[part], table.first_tree[part + 1]):
        first = table.first_activity[tree]
        width = table.first_activity[tree + 1] - first
        label = leaf_label(table.forest, table.forest.root[tree], state)
        control = table.first_control[tree] + width * label
        for k in range(width):
            effort[table.activities[first + k]] = table.controls[control + k]
    if filled < len(state):
        limit_to_inflow(balance, state, effort, workspace)
    return True


@inlined
@routine
def _find_part(table: CellTable, state: Floats) -> int:
    """Binary search for the state's cell. Returns -1 if no part holds it."""
    low, high = 0, len(table.cells)
    if high == 0:
        return 0
    while low < high:
        middle, i = (low + high) // 2, 0
        while i < len(state) and table.cells[middle, i] == (state[i] > 0):
            i += 1
        if i == len(state):
            return table.part[middle]
        if state[i] > 0:
            low = middle + 1
        else:
            high = middle
    return -1


def _table(network: Network, parts: Sequence[Part], robust: bool) -> CellTable:
    none = np.zeros((0, len(network.classes)), dtype=bool)
    groups = [none if part.cells is None else part.cells for part in parts]
    part_of = np.repeat(np.arange(len(parts)), [len(group) for group in groups])
    cells, first = np.unique(np.concatenate(groups), axis=0, return_index=True)
    if len(cells) < len(part_of):
        raise InputError("a cell is listed twice")
    blocks = [block for part in parts for block in part.blocks]
    return CellTable(
        forest=flatten([block.tree for block in blocks]),
        cells=np.ascontiguousarray(cells),
        part=part_of[first],
        first_tree=np.cumsum([0, *(len(part.blocks) for part in parts)]),
        first_activity=np.cumsum([0, *(len(block.activities) for block in blocks)]),
        activities=np.concatenate([block.activities for block in blocks]),
        first_control=np.cumsum([0, *(block.controls.size for block in blocks)]),
        controls=np.concatenate([block.controls.ravel() for block in blocks]),
        when_empty=network.steady_effort(robust),
    )


class _BlockRecord(Record):
    classes: Annotated[list[Count], Field(min_length=1)]
    controls: Annotated[list[list[Amount]], Field(min_length=1)]
    nodes: list[Any]


class _PartRecord(Record):
    cells: Annotated[list[list[Count]], Field(min_length=1)] | None
    trees: Annotated[list[_BlockRecord], Field(min_length=1)]


class _PartsRecord(Record):
    parts: Annotated[list[_PartRecord], Field(min_length=1)]


def _part_data(part: Part) -> dict[str, Any]:
    return {
        "cells": None if part.cells is None else [np.flatnonzero(c).tolist() for c in part.cells],
        "trees": [
            {"classes": activities.tolist(), "controls": controls.tolist(), "nodes": tree.to_data()}
            for activities, controls, tree in part.blocks
        ],
    }


def _read_part(record: _PartRecord, network: Network) -> Part:
    if sorted(a for tree in record.trees for a in tree.classes) != [*range(len(network.server))]:
        raise InputError("each class must belong to exactly one tree")
    blocks = []
    for number, tree in enumerate(record.trees):
        with located(f"trees[{number}]"):
            blocks.append(_read_block(tree, network))
    if record.cells is None:
        return Part(None, blocks)
    everything = np.arange(len(network.classes))
    if not all(cell and max(cell) < len(everything) for cell in record.cells):
        raise InputError(f"a cell must list one or more classes, from 0 to {everything[-1]}")
    return Part(np.array([np.isin(everything, cell) for cell in record.cells]), blocks)


def _read_block(record: _BlockRecord, network: Network) -> Block:
    activities = np.array(record.classes, dtype=np.int64)
    if any(len(control) != len(activities) for control in record.controls):
        raise InputError("each control must give one effort for each of the tree's classes")
    controls, servers = np.array(record.controls), network.server[activities]
    for j in np.unique(servers):
        name = quote(network.servers[j])
        if np.count_nonzero(servers == j) < np.count_nonzero(network.server == j):
            raise InputError(f"the classes of server {name} must all belong to one tree")
        if controls[:, servers == j].sum(axis=1).max() > (1 + _OVERDRAFT) * network.machines[j]:
            raise InputError(f"a control uses more machines than server {name} has")
    tree = Tree.from_data(record.nodes, len(network.classes), len(controls))
    return Block(activities, controls, tree)
