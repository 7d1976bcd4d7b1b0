"""A dense simplex tableau, which the primal simplex and Lemke's method share."""

from typing import NamedTuple

import numpy as np

from fluidq.support.arrays import Floats, Indices, Ints
from fluidq.support.compiled import inlined, routine
from fluidq.support.pivot import CANCELLED, less, pivot


class Tableau(NamedTuple):
    """Row r reads `basic[r] = value[r] − Σ entry[r, c] · nonbasic[c]`. Slacks are numbered last."""

    table: Floats  # the next three are views: `profit` is row 0, `value` the last column below it
    entry: Floats
    value: Floats
    profit: Floats  # the reduced cost of each nonbasic variable, to be maximised
    basic: Ints
    nonbasic: Ints
    place: Ints  # of each variable: its row if it is basic, or else ~column, which is negative
    rows: Ints  # one number: how many are in use
    touched: Indices  # workspace


def new_tableau(rows: int, columns: int) -> Tableau:
    """Workspace for one thread."""
    sizes = rows, columns, rows + columns, 1
    basic, nonbasic, place, used = (np.zeros(size, dtype=np.int64) for size in sizes)
    table, touched = np.zeros((rows + 1, columns + 1)), np.zeros(columns + 1, dtype=np.uint32)
    entry, value, profit = table[1:], table[1:, -1], table[0, :-1]
    return Tableau(table, entry, value, profit, basic, nonbasic, place, used, touched)


@routine
def start_from_slacks(tableau: Tableau, rows: int) -> None:
    """Use the first `rows` rows, with their slacks as the basis."""
    tableau.rows[0], columns = rows, len(tableau.nonbasic)
    for r in range(rows):
        tableau.basic[r], tableau.place[columns + r] = columns + r, r
    for c in range(columns):
        tableau.nonbasic[c], tableau.place[c] = c, ~c


@routine
def value_of(tableau: Tableau, variable: int) -> float:
    """A variable's value in the current basic solution."""
    return tableau.value[tableau.place[variable]] if tableau.place[variable] >= 0 else 0.0


@routine
def ratio_test(tableau: Tableau, column: int, noise: float = 0.0) -> int:
    """The row that leaves as a column enters, or -1. Ties go to the lowest variable (Bland).

    An entry up to `noise` counts as zero.
    """
    best, least = -1, np.inf
    for r in range(tableau.rows[0]):
        if tableau.entry[r, column] > noise:
            ratio = tableau.value[r] / tableau.entry[r, column]
            if ratio < least or (ratio == least and tableau.basic[r] < tableau.basic[best]):
                best, least = r, ratio
    return best


@routine
def exchange(tableau: Tableau, row: int, column: int) -> None:
    """Pivot after a ratio test. A negative value is then a rounding error, and is set to zero."""
    swap(tableau, row, column)
    for r in range(tableau.rows[0]):
        tableau.value[r] = max(tableau.value[r], 0.0)


@inlined
@routine
def swap(tableau: Tableau, row: int, column: int) -> None:
    """Make a nonbasic variable basic, in place of the one in `row`."""
    line, rows = tableau.entry[row], tableau.rows[0]
    inverse, line[column] = 1 / line[column], 1.0
    for c in range(len(line)):
        line[c] *= inverse
    pivot(tableau.table[: rows + 1], row + 1, column, 1.0, tableau.touched)
    leaves, enters = tableau.basic[row], tableau.nonbasic[column]
    tableau.basic[row], tableau.nonbasic[column] = enters, leaves
    tableau.place[enters], tableau.place[leaves] = row, ~column


@routine
def minus(value: float, amount: float) -> float:
    """The difference, with an exact zero where the two cancel."""
    return less(value, amount, CANCELLED)
