"""Flow balance: an empty buffer cannot pass on more than it receives.

Row i reads Σ value · effort ≤ limit. The left side is class i's outflow less its inflow from other
classes, and the limit is its inflow from outside. Each row is divided by the rate of one machine on
the class's first activity.
"""

from typing import NamedTuple

import numpy as np

from fluidq.network import Network
from fluidq.support.arrays import Floats, Ints
from fluidq.support.compiled import routine

# An outflow within this share of the inflow equals it: the difference is rounding.
ROUNDING = 1e-12
# Only loops of empty buffers need more than two sweeps, and every sweep's result is feasible.
_MOST_SWEEPS = 200


class SparseRows(NamedTuple):
    """Sparse inequalities. Row r has the entries `start[r]:start[r + 1]`."""

    start: Ints
    variable: Ints
    value: Floats
    limit: Floats

    @classmethod
    def of(cls, row: Ints, variable: Ints, value: Floats, limit: Floats) -> "SparseRows":
        order = np.argsort(row, kind="stable")
        start = np.searchsorted(row[order], np.arange(len(limit) + 1))
        return cls(start, variable[order], value[order], limit)

    @property
    def row(self) -> Ints:
        """The row of each entry."""
        return np.repeat(np.arange(len(self.limit)), np.diff(self.start))

    def dense(self, variables: int) -> Floats:
        matrix = np.zeros((len(self.limit), variables))
        np.add.at(matrix, (self.row, self.variable), self.value)
        return matrix


def balance_rows(network: Network) -> SparseRows:
    """A row for each class. Its activities have positive values, and its feeders negative ones."""
    time, class_of, routing = network.service_time, network.activity_class, network.activity_routing
    unit = time[np.searchsorted(class_of, np.arange(len(network.classes)))]
    fed = routing.share * unit[routing.target] / time[routing.source]
    return SparseRows.of(
        np.r_[class_of, routing.target],
        np.r_[np.arange(len(time)), routing.source],
        np.r_[unit[class_of] / time, -fed],
        network.arrival_rate * unit,
    )


@routine
def limit_to_inflow(balance: SparseRows, state: Floats, effort: Floats, wanted: Floats) -> None:
    """Lower `effort`, in place and as little as possible, until no empty buffer is drained.

    The effort on empty classes is rebuilt upwards from zero, which keeps it feasible throughout.
    The activities of one class are cut in proportion. `wanted` is workspace.
    """
    drains = False
    for i in range(len(state)):
        if state[i] == 0:
            inflow, outflow = _flows(balance, i, effort, effort)
            drains |= outflow > (1 + ROUNDING) * inflow
    if not drains:
        return
    for a in range(len(effort)):
        wanted[a] = effort[a]
    for sweep in range(_MOST_SWEEPS + 1):  # sweep 0 sets the effort on empty classes to zero
        rose = sweep == 0
        for i in range(len(state)):
            if state[i] == 0:
                inflow, outflow = _flows(balance, i, effort, wanted)
                rose |= _cut_to(balance, i, inflow if sweep else 0.0, outflow, wanted, effort)
        if not rose:
            return


@routine
def _flows(balance: SparseRows, i: int, upstream: Floats, served: Floats) -> tuple[float, float]:
    """Class i's inflow under one effort, and its outflow under another."""
    inflow, outflow = balance.limit[i], 0.0
    for k in range(balance.start[i], balance.start[i + 1]):
        if balance.value[k] > 0:
            outflow += balance.value[k] * served[balance.variable[k]]
        else:
            inflow -= balance.value[k] * upstream[balance.variable[k]]
    return inflow, outflow


@routine
def _cut_to(
    balance: SparseRows, i: int, inflow: float, outflow: float, wanted: Floats, effort: Floats
) -> bool:
    """Give class i as much of its `wanted` effort as the inflow allows. Say whether any rose."""
    rose = False
    for k in range(balance.start[i], balance.start[i + 1]):
        if balance.value[k] > 0:
            a = balance.variable[k]
            allowed = wanted[a] if inflow >= outflow else inflow * (wanted[a] / outflow)
            rose |= allowed > effort[a]
            effort[a] = allowed
    return rose
