"""Static priorities on a fluid network.

An activity of an empty class takes the effort that its inflow needs, or all that the activities
above it have left. That inflow depends on the other servers, so this is a linear complementarity
problem:

    left[k] ≥ 0,   short[k] ≥ 0,   left[k] · short[k] = 0

where `left` is the capacity that remains after activity k, and `short` the inflow that neither it
nor a faster server of its class takes. A class with jobs leaves nothing. Lemke's method gives every
class an artificial inflow, large at first, and follows the solution as that falls to zero. Effort
is bounded, so it gets there.
"""

import numpy as np

from fluidq.control.balance import SparseRows, balance_rows, limit_to_inflow
from fluidq.control.base import FluidControl
from fluidq.control.tableau import (
    Tableau,
    exchange,
    minus,
    new_tableau,
    ratio_test,
    start_from_slacks,
    value_of,
)
from fluidq.network import Network
from fluidq.support.arrays import Bools, Floats, Ints
from fluidq.support.compiled import kernel, routine
from fluidq.support.pivot import CANCELLED

# Pivots for each class. A path takes about one, so this only ends a cycle that rounding made.
_MOST_PIVOTS = 50


class StaticPriorities(FluidControl):
    """Each server takes its activities in `order`, and never idles while one has jobs.

    What flows through an empty buffer goes to the fastest server that takes it.
    """

    def __init__(self, network: Network, order: Ints) -> None:
        super().__init__(network)
        n, self._balance = len(order), balance_rows(network)
        # Effort and `short` are linear in n + 2 columns: `left`, the artificial inflow, and 1.
        self._effort = -np.eye(n, n + 2)
        for j, machines in enumerate(network.machines):
            activities = order[network.server[order] == j]
            self._effort[activities[:1], -1] = machines
            self._effort[activities[1:], activities[:-1]] = 1
        class_of, rows = network.activity_class, self._balance
        rank = np.lexsort((network.service_time, class_of)).argsort()
        takes, feeds = (
            rows._replace(value=value).dense(n)[class_of]
            for value in (rows.value.clip(min=0), rows.value.clip(max=0))
        )
        self._short = -(takes * (rank <= rank[:, None]) + feeds) @ self._effort
        self._short[:, -1] += rows.limit[class_of]
        # An uneven covering vector keeps ties off the path. As it rises from a class's fastest
        # server to its slowest, no effort turns negative.
        self._short[:, -2] = np.sqrt(np.linspace(1, 2, n))[rank]

    def decide(self, states: Floats) -> tuple[Floats, Bools]:
        class_of, n = self.network.activity_class, len(self._short)
        effort, tableau = np.zeros((len(states), n)), new_tableau(n, n + 1)
        _serve(self._effort, self._short, self._balance, class_of, tableau, states, effort)
        return effort, np.zeros(len(states), dtype=bool)


@kernel
def _serve(
    formula: Floats,
    short: Floats,
    balance: SparseRows,
    class_of: Ints,
    tableau: Tableau,
    states: Floats,
    effort: Floats,
) -> None:
    n = len(short)
    workspace = np.empty(n)
    for s in range(len(states)):
        for k in range(n):
            is_empty = states[s, class_of[k]] == 0
            tableau.value[k] = short[k, n + 1] if is_empty else 0.0
            for c in range(n + 1):
                tableau.entry[k, c] = -short[k, c] if is_empty else 0.0
        _lemke(tableau, n)
        for k in range(n):
            for c in range(n):
                effort[s, k] = minus(effort[s, k], -formula[k, c] * value_of(tableau, c))
            effort[s, k] = max(minus(effort[s, k], -formula[k, n + 1]), 0.0)
        limit_to_inflow(balance, states[s], effort[s], workspace)


@routine
def _lemke(tableau: Tableau, n: int) -> None:
    """The variables are `left` from 0, the artificial inflow n, and `short` from n + 1."""
    start_from_slacks(tableau, n)
    entry, value = tableau.entry, tableau.value
    row, column, most = -1, n, 0.0
    for r in range(n):
        if value[r] < most * entry[r, n]:
            row, most = r, value[r] / entry[r, n]
    for _ in range(_MOST_PIVOTS * n):
        if row < 0:
            return
        leaves = tableau.basic[row]
        exchange(tableau, row, column)
        if leaves == n:
            return
        column = ~tableau.place[leaves + n + 1 if leaves < n else leaves - n - 1]
        row, artificial = ratio_test(tableau, column), tableau.place[n]
        # A tie goes to the artificial inflow, which ends the path.
        if row >= 0 and entry[artificial, column] > 0:
            ratio = value[artificial] / entry[artificial, column]
            if ratio * (1 - CANCELLED) <= value[row] / entry[row, column]:
                row = artificial
