"""The allocation LP: from an index for each activity to feasible effort.

    maximise Σ index · effort    within each server's capacity, and draining no empty buffer

Idling is feasible, so the primal simplex method starts there, and is feasible after every pivot.
The constraints depend only on which buffers are empty, so other indices can start from the last
basis.
"""

from typing import NamedTuple

import numpy as np

from fluidq.control.balance import SparseRows, balance_rows
from fluidq.control.tableau import Tableau, exchange, minus, ratio_test, start_from_slacks, value_of
from fluidq.network import Network
from fluidq.solver.capacity import capacity_rows
from fluidq.support.arrays import Floats
from fluidq.support.compiled import routine

# An LP seldom needs a pivot for each variable. This many suggest a cycle, which Bland's rule ends.
_BEFORE_BLAND = 3
# Should rounding defeat that rule too, the search stops after this many, at a feasible effort.
_MOST_PIVOTS = 20
# An outflow within this share of the inflow equals it: the difference is the pivots' rounding.
_BALANCED = 1e-9


class AllocationLP(NamedTuple):
    """The servers' rows, and then each class's flow balance. The first variables are efforts."""

    rows: SparseRows
    first_balance: int
    variables: int


def allocation_lp(network: Network, robust: bool) -> AllocationLP:
    capacity, balance = capacity_rows(network, robust, 1.0), balance_rows(network)
    variables, first = int(capacity.control.max()) + 1, len(capacity.limit)
    time = np.r_[network.service_time, np.ones(variables - len(network.service_time))]
    rows = SparseRows.of(
        np.r_[capacity.row, first + balance.row],
        np.r_[capacity.control, balance.variable],
        np.r_[capacity.value / time[capacity.control], balance.value],
        np.r_[capacity.limit, balance.limit],
    )
    return AllocationLP(rows, first, variables)


@routine
def allocate(lp: AllocationLP, tableau: Tableau, state: Floats, index: Floats) -> None:
    """Solve from the start. `value_of` reads each activity's effort."""
    rows, used = lp.rows, 0
    for row in range(len(rows.limit)):
        if row >= lp.first_balance and state[row - lp.first_balance] > 0:
            continue
        for c in range(lp.variables):
            tableau.entry[used, c] = 0.0
        for k in range(rows.start[row], rows.start[row + 1]):
            tableau.entry[used, rows.variable[k]] += rows.value[k]
        tableau.value[used] = rows.limit[row]
        used += 1
    start_from_slacks(tableau, used)
    for c in range(lp.variables):
        tableau.profit[c] = index[c] if c < len(index) else 0.0
    optimise(tableau)


@routine
def raise_index(tableau: Tableau, activity: int, rise: float) -> None:
    """Add to one index. `optimise` then finds the new effort."""
    place = tableau.place[activity]
    if place < 0:
        tableau.profit[~place] = minus(tableau.profit[~place], -rise)
    else:
        for c in range(len(tableau.profit)):
            tableau.profit[c] = minus(tableau.profit[c], rise * tableau.entry[place, c])


@routine
def optimise(tableau: Tableau, noise: float = 0.0) -> int:
    """Pivot until no variable is worth raising, and count the pivots."""
    columns = len(tableau.profit)
    for pivots in range(_MOST_PIVOTS * columns):
        column = _entering(tableau, pivots > _BEFORE_BLAND * columns)
        if column < 0:
            return pivots
        row = ratio_test(tableau, column, noise)
        if row < 0:  # effort is bounded, so this profit was a rounding error
            tableau.profit[column] = 0.0
        else:
            exchange(tableau, row, column)
    return _MOST_PIVOTS * columns


@routine
def some_buffer_falls(lp: AllocationLP, tableau: Tableau, state: Floats) -> bool:
    """Whether the effort found takes more from some buffer with jobs than flows into it."""
    rows = lp.rows
    for i in range(len(state)):
        if state[i] > 0:
            row = lp.first_balance + i
            slack, outflow = rows.limit[row], 0.0
            for k in range(rows.start[row], rows.start[row + 1]):
                flow = rows.value[k] * value_of(tableau, rows.variable[k])
                slack -= flow
                outflow += max(flow, 0.0)
            if slack < -_BALANCED * outflow:
                return True
    return False


@routine
def _entering(tableau: Tableau, bland: bool) -> int:
    """The column of largest profit (Dantzig), or else the lowest variable with any (Bland)."""
    best, most = -1, 0.0
    for c in range(len(tableau.profit)):
        if tableau.profit[c] > most:
            if not bland:
                best, most = c, tableau.profit[c]
            elif best < 0 or tableau.nonbasic[c] < tableau.nonbasic[best]:
                best = c
    return best
