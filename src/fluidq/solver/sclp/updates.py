"""Updates of the equations' factors, for the commonest SCLP pivot: two breakpoints cross.

One basis then takes the place of another. Let each breakpoint keep its row and its column as it
crosses. If the two are a and b, the matrix gains u (e_b − e_a)', where u says how the states' rates
changed between them. The formula of Sherman and Morrison then spares a new factorisation. A swap
is the case u = 0.
"""

from typing import NamedTuple

import numpy as np

from fluidq.solver.sclp.sequence import Sequence, leaving_at
from fluidq.solver.sclp.sparse import Factors, solve
from fluidq.support.arrays import Floats, Record, Records, record
from fluidq.support.compiled import inlined, routine

# The most updates between two factorisations. Untuned, as other pivots soon need a new one.
MAX_UPDATES = 16
# An update may multiply or divide the determinant by at most this, or it loses too many digits.
MAX_PIVOT = 1e3

# The columns of the two breakpoints, and the factor by which the determinant grew
CROSSING = record(a="u4", b="u4", pivot="f8")


class Updates(NamedTuple):
    crossings: Records
    solutions: Floats  # (update, column): the solution for u, with the matrix before that update
    rate_change: Floats  # by variable: its entry in u


def new_updates(variables: int, intervals: int) -> Updates:
    solutions = np.empty((MAX_UPDATES, intervals))
    return Updates(np.empty(MAX_UPDATES, CROSSING), solutions, np.empty(variables))


@routine
def cross(points: Records, i: int) -> None:
    """The two ends of interval i change places, and take their rows and columns with them."""
    one, other = points[i], points[i + 1]
    one.row, other.row = other.row, one.row
    one.column, other.column = other.column, one.column


@routine
def begin_update(sequence: Sequence, at: int, updates: Updates) -> None:
    """Note the rates of a basis that is about to be replaced."""
    left, old = sequence.intervals[at - 1].slot, sequence.intervals[at].slot
    for k in range(len(updates.rate_change)):
        updates.rate_change[k] = sequence.rate[left, k] - sequence.rate[old, k]


@inlined
@routine
def finish_update(
    progress: Record,
    sequence: Sequence,
    start: int,
    stop: int,
    lu: Factors,
    updates: Updates,
    points: Records,
) -> bool:
    """Update the factors and the lengths' growth for the new basis. False if that is unsafe."""
    intervals, size = sequence.intervals[start:stop], stop - start - 1
    classes = sequence.tally[0].classes
    at, count, change = progress.replaced, progress.updates, updates.rate_change
    new, right = intervals[at].slot, intervals[at + 1].slot
    for k in range(len(change)):
        change[k] += sequence.rate[right, k] - sequence.rate[new, k]
    cross(points, at)
    # A change counts in one equation: where a primal state is next zero, or a dual one last was.
    for i in range(1, size + 1):
        lu.by_row[points[i].row] = 0
    for i in range(at, size + 1):
        k = leaving_at(sequence, start + i)
        entry = change[k] * (k < classes)
        lu.by_row[points[i].row], change[k] = entry, change[k] - entry
    for i in range(at + 1, 0, -1):
        k = leaving_at(sequence, start + i)
        entry = change[k] * (k >= classes)
        lu.by_row[points[i].row] += entry
        change[k] -= entry
    solve_updated(lu, updates, count, size)
    pivot = 1 - lengthening(lu, points, at)
    if not 1 / MAX_PIVOT < pivot < MAX_PIVOT:
        return False

    crossing = updates.crossings[count]
    crossing.a, crossing.b, crossing.pivot = points[at + 1].column, points[at].column, pivot
    for column in range(size):
        updates.solutions[count, column] = lu.by_column[column]
    shrinking = points[at].growth
    growth = -shrinking / pivot
    for i in range(size + 1):
        intervals[i].growth = points[i].growth + growth * lengthening(lu, points, i)
    intervals[at - 1].growth += shrinking
    intervals[at + 1].growth += shrinking
    intervals[at].growth = growth
    return True


@routine
def solve_updated(lu: Factors, updates: Updates, count: int, size: int) -> None:
    """Like `solve`, for the matrix after so many updates."""
    solve(lu, size, 0.0)
    moves = lu.by_column
    moves[size] = 0  # the column of the path's two ends, which are known
    for number in range(count):
        crossing = updates.crossings[number]
        weight = (moves[crossing.b] - moves[crossing.a]) / crossing.pivot
        for column in range(size):
            moves[column] -= weight * updates.solutions[number, column]


@routine
def lengthening(lu: Factors, points: Records, i: int) -> float:
    """How much interval i lengthens, when the breakpoints move by the last solution."""
    return lu.by_column[points[i + 1].column] - lu.by_column[points[i].column]
