"""The allocation LP from a warm start, since learning solves it millions of times in a row.

The tableau holds the row of every buffer, and one with jobs gets a limit that no effort reaches. So
another state changes only the right-hand side, which the dual simplex method mends, and other
indices change only the objective. At a tie the effort depends on the LPs that came before, so a
policy's decisions never come from here.
"""

from typing import NamedTuple

import numpy as np

from fluidq.control.allocation import AllocationLP, optimise, raise_index
from fluidq.control.indices import IndexTable, IndexTrees
from fluidq.control.tableau import Tableau, minus, new_tableau, start_from_slacks, swap, value_of
from fluidq.support.arrays import Floats, Ints
from fluidq.support.compiled import inlined, routine
from fluidq.trees.forest import leaf_label

# Rounding errors build up, so the tableau is made anew after this many pivots for each variable.
_REBUILD_AFTER = 10
# An entry up to this size may be such an error, and is never a pivot.
_NOISE = 1e-8


class Basis(NamedTuple):
    """A tableau, with the indices and the limits of the rows that it now stands for.

    Attributes:
        loose: Each row's limit while its buffer has jobs.
        age: One number: the pivots since the tableau was made.
    """

    lp: AllocationLP
    tableau: Tableau
    indices: Floats
    limit: Floats
    loose: Floats
    age: Ints


def new_basis(policy: IndexTrees) -> Basis:
    """Workspace for one task. Tasks share none, so that no result depends on the threads."""
    lp, network = policy.lp, policy.network
    rows, most = lp.rows, np.zeros(lp.variables)
    most[: len(network.server)] = network.machines[network.server]
    outflow = np.bincount(rows.row, rows.value.clip(min=0) * most[rows.variable], len(rows.limit))
    tableau, age = (
        new_tableau(len(outflow), lp.variables),
        np.array([_REBUILD_AFTER * lp.variables]),
    )
    index = np.zeros(len(network.server))
    return Basis(lp, tableau, index, rows.limit.copy(), rows.limit + 2 * outflow, age)


def order_by_cell(states: Floats) -> Ints:
    """An order in which neighbours have much the same empty buffers, so few pivots part them."""
    filled = states > 0
    lopsided_first = np.argsort(-np.abs(filled.mean(axis=0) - 0.5), kind="stable")
    return np.lexsort(np.packbits(filled[:, lopsided_first[::-1]], axis=1).T[::-1])


@routine
def follow(basis: Basis, table: IndexTable, state: Floats) -> None:
    """Find the effort of the trees' indices in a state. `value_of` reads it."""
    move_to(basis, state)
    for j, root in enumerate(table.forest.root):
        set_leaf(basis, table, j, leaf_label(table.forest, root, state))
    reoptimise(basis)


@inlined
@routine
def set_leaf(basis: Basis, table: IndexTable, server: int, label: int) -> None:
    """Give a server the indices of a label. `reoptimise` then finds the effort."""
    for k in range(table.start[server], table.start[server + 1]):
        set_index(basis, table.activities[k], table.values[label, table.activities[k]])


@inlined
@routine
def set_index(basis: Basis, activity: int, value: float) -> None:
    if value != basis.indices[activity]:
        raise_index(basis.tableau, activity, value - basis.indices[activity])
        basis.indices[activity] = value


@routine
def reoptimise(basis: Basis) -> bool:
    """Find the effort after a change. Returns whether it took any work."""
    before = basis.age[0]
    if before >= _REBUILD_AFTER * basis.lp.variables:
        _rebuild(basis)
    basis.age[0] += optimise(basis.tableau, _NOISE)
    return bool(basis.age[0] != before)


@inlined
@routine
def worth_of(basis: Basis, worth: Floats) -> float:
    """What the effort earns."""
    total = 0.0
    for k in range(len(worth)):
        total += worth[k] * value_of(basis.tableau, k)
    return total


@routine
def move_to(basis: Basis, state: Floats) -> None:
    """Make the effort feasible in another state. `reoptimise` must follow."""
    lp, tableau = basis.lp, basis.tableau
    reoptimise(basis)
    for i in range(len(state)):
        row = lp.first_balance + i
        limit = basis.loose[row] if state[i] > 0 else lp.rows.limit[row]
        if limit != basis.limit[row]:
            _raise_limit(tableau, lp.variables + row, limit - basis.limit[row])
            basis.limit[row] = limit
    while basis.age[0] < _REBUILD_AFTER * lp.variables and _dual_pivot(tableau):
        basis.age[0] += 1


@inlined
@routine
def _raise_limit(tableau: Tableau, slack: int, rise: float) -> None:
    place = tableau.place[slack]
    if place >= 0:
        tableau.value[place] = minus(tableau.value[place], -rise)
        return
    for r in range(tableau.rows[0]):
        if tableau.entry[r, ~place] != 0:
            tableau.value[r] = minus(tableau.value[r], -rise * tableau.entry[r, ~place])


@inlined
@routine
def _dual_pivot(tableau: Tableau) -> bool:
    """Take the most negative variable out of the basis. Returns whether there was one."""
    row, lowest = -1, 0.0
    for r in range(tableau.rows[0]):
        if tableau.value[r] < lowest:
            row, lowest = r, tableau.value[r]
    if row < 0:
        return False
    column, least = -1, np.inf
    for c in range(len(tableau.profit)):
        if tableau.entry[row, c] < -_NOISE and tableau.profit[c] / tableau.entry[row, c] < least:
            column, least = c, tableau.profit[c] / tableau.entry[row, c]
    if column < 0:  # idling is feasible, so this value was a rounding error
        tableau.value[row] = 0.0
    else:
        swap(tableau, row, column)
    return True


@routine
def _rebuild(basis: Basis) -> None:
    lp, tableau, rows = basis.lp, basis.tableau, basis.lp.rows
    for row in range(len(rows.limit)):
        for c in range(lp.variables):
            tableau.entry[row, c] = 0.0
        for k in range(rows.start[row], rows.start[row + 1]):
            tableau.entry[row, rows.variable[k]] += rows.value[k]
        tableau.value[row] = basis.limit[row]
    start_from_slacks(tableau, len(rows.limit))
    for c in range(lp.variables):
        tableau.profit[c] = basis.indices[c] if c < len(basis.indices) else 0.0
    basis.age[0] = 0
