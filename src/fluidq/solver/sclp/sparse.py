"""Sparse LU factors with threshold pivoting, for the Rates-LP and the lengths' equations.

Rows are eliminated in their order, each against those before it. Fill gathers in the last rows of
the equations. These form the *tail*, which is held densely and eliminated all at once.
"""

from typing import Any, NamedTuple

import numpy as np

from fluidq.solver.sclp import FULL, GOING, SINGULAR
from fluidq.solver.sclp.vectors import LANES, ONE, aligned_floats, subtract_lanes
from fluidq.support.arrays import Floats, Indices, Ints, Records, record
from fluidq.support.compiled import inlined, routine
from fluidq.support.intrinsics import trailing_zeros
from fluidq.support.pivot import less

# A row's preferred pivot keeps the factors sparse. It is taken down to this share of the largest
# entry, a customary threshold that was not tuned.
PIVOT_SHARE = 0.01
# Costs that decide where the tail starts, in units of the time to eliminate one sparse entry. They
# were fitted on lines of 42 and 99 classes and a robust network of 78.
STEP_COST = 8  # each step of the sparse elimination
TAIL_COST = 0.02  # each number in the tail
ROW_COST = 2  # each row before the tail

ENTRY = record(value="f8", index="u4")
# Row s of L is entries[begin:split], by earlier step. Row s of U is entries[split:end], by column.
STEP = record(inverse="f8", begin="u4", split="u4", end="u4", column="u4")


class Matrix(NamedTuple):
    """Row i is `entries[start[i]:start[i + 1]]`. Its first entry is its preferred pivot."""

    start: Indices
    entries: Records


class Factors(NamedTuple):
    """A square matrix, and room for its factors."""

    matrix: Matrix
    steps: Records
    entries: Records
    place: Indices  # by column: the step that pivots on it
    work: Floats  # by place: the row under elimination; zero between rows
    marks: Ints  # a bit for each place that `work` fills
    by_row: Floats  # the right-hand side of `solve`, and the result of `solve_transposed`
    by_column: Floats  # the reverse
    head: Ints  # one number: the rows before the tail
    tail: Floats  # by column and then row, and last a right-hand side. It ends up as L × pivot.


def new_factors(size: int, entries: int, tail: int) -> Factors:
    return Factors(
        Matrix(np.zeros(size + 1, np.uint32), np.empty(entries, ENTRY)),
        np.empty(size, STEP),
        np.empty(entries, ENTRY),
        np.empty(size, np.uint32),
        np.zeros(size),
        np.zeros(size // 64 + 1, np.int64),
        np.empty(size),
        np.empty(size),
        np.zeros(1, np.int64),
        aligned_floats(tail),
    )


@inlined
@routine
def factorise(lu: Factors, size: int, tolerance: float) -> int:
    """Choose a pivot column for each row in turn, until a tail would be quicker and fits.

    The caller gives each column a `place`, best that of the row that will pivot on it.
    """
    start, given = lu.matrix
    steps, entries, place, work, marks = lu.steps, lu.entries, lu.place, lu.work, lu.marks
    for column in range(size):
        steps[place[column]].column = column
    cost: Any
    used, cost, lu.head[0] = np.uint64(0), 0, size
    for s in range(size):
        if used + size > len(entries):
            return FULL
        left = size - s
        if left & (LANES - 1) == 0:
            dense = TAIL_COST * LANES * (used + 2 * size + left * left / 2)
            if cost > dense + ROW_COST * size * LANES / left and (size + 1) * left <= len(lu.tail):
                lu.head[0] = s
                break
            cost = 0
        steps[s].begin = split = used
        lowest = size
        for p in range(start[s], start[s + 1]):
            entries[used].index, entries[used].value = given[p].index, given[p].value
            lowest, used = min(lowest, place[given[p].index]), used + ONE
        if lowest < s:  # or else the row is one of U as it stands
            used = split
            for p in range(start[s], start[s + 1]):
                to = place[given[p].index]
                work[to] = given[p].value
                marks[to >> 6] |= 1 << (to & 63)
            for word in range(lowest >> 6, (size + 63) >> 6):
                while marks[np.uint64(word)]:
                    at = np.uint64((word << 6) + trailing_zeros(marks[np.uint64(word)]))
                    marks[np.uint64(word)] &= marks[np.uint64(word)] - 1
                    value, work[at] = work[at], 0.0
                    earlier, entry = steps[at], entries[used]
                    used += np.uint64(value != 0)
                    if at >= np.uint64(s):
                        entry.index, entry.value = earlier.column, value
                    elif value != 0:
                        value *= earlier.inverse
                        entry.index, entry.value, split = at, value, used
                        cost += STEP_COST + np.int64(earlier.end) - np.int64(earlier.split)
                        for p in range(earlier.split, earlier.end):
                            to = place[entries[p].index]
                            work[to] = _less(work[to], value * entries[p].value, tolerance)
                            marks[to >> 6] |= 1 << (to & 63)
        if not _take_pivot(lu, s, split, used):
            return SINGULAR
        used -= ONE
    return GOING


@routine
def factorise_tail(lu: Factors, size: int) -> int:
    """Finish what `factorise` left. Each row of U is taken from all the tail's rows at once."""
    (start, given), steps, entries, tail = lu.matrix, lu.steps, lu.entries, lu.tail
    head, height = lu.head[0], size - lu.head[0]
    if height == 0:
        return GOING
    for i in range(size * height):
        tail[i] = 0
    for s in range(head, size):
        for p in range(start[s], start[s + 1]):
            tail[np.uint64(given[p].index * height + s - head)] = given[p].value
    for s in range(size):
        step, row = steps[s], max(s - head, 0)
        if s >= head:
            step.begin = used = np.uint64(steps[s - 1].end)
            if used + size > len(entries):
                return FULL
            for later in range(s, size):
                entry, column = entries[used], steps[np.uint64(later)].column
                entry.index, entry.value = column, tail[np.uint64(column * height + row)]
                used += np.uint64(entry.value != 0)
            if not _take_pivot(lu, s, np.uint64(step.begin), used):
                return SINGULAR
        for p in range(step.split, step.end):
            target, weight = entries[p].index * height, entries[p].value * step.inverse
            for i in range(row & -LANES, height, LANES):
                subtract_lanes(tail, target + i, step.column * height + i, weight)
    return GOING


@inlined
@routine
def _less(value: float, change: float, tolerance: float) -> float:
    """Where a caller's tolerance is zero, the compiler drops the test for cancellation."""
    return less(value, change, tolerance) if tolerance else value - change


@inlined
@routine
def _take_pivot(lu: Factors, s: int, split: Any, end: Any) -> bool:
    """Move the pivot out of entries[split:end], which leaves row s of U. False if there is none."""
    steps, entries, place, step = lu.steps, lu.entries, lu.place, lu.steps[s]
    best, largest, preferred = split, 0.0, lu.matrix.entries[lu.matrix.start[s]].index
    for p in range(split, end):
        merit = abs(entries[p].value) * (1.0 if entries[p].index == preferred else PIVOT_SHARE)
        best, largest = p if merit > largest else best, max(merit, largest)
    if largest == 0:
        return False
    step.split, step.end = split, end - ONE
    pivot, last = entries[best], entries[end - ONE]
    step.inverse = 1 / pivot.value
    if pivot.index != step.column:
        column, displaced, vacated = pivot.index, step.column, place[pivot.index]
        steps[vacated].column, place[displaced] = displaced, vacated
        step.column, place[column] = column, s
    pivot.index, pivot.value = last.index, last.value
    return True


@routine
def solve(lu: Factors, size: int, tolerance: float) -> None:
    """Solve matrix @ by_column = by_row, using up `by_row`."""
    steps, entries, by_row, by_column = lu.steps, lu.entries, lu.by_row, lu.by_column
    for s in range(lu.head[0]):
        change = 0.0
        for p in range(steps[s].begin, steps[s].split):
            change += entries[p].value * by_row[entries[p].index]
        by_row[s] = _less(by_row[s], change, tolerance)
    if lu.head[0] < size:
        _forward_through_tail(lu, size)
    for s in range(size - 1, -1, -1):
        change = 0.0
        for p in range(steps[s].split, steps[s].end):
            change += entries[p].value * by_column[entries[p].index]
        by_column[steps[s].column] = _less(by_row[s], change, tolerance) * steps[s].inverse


@routine
def _forward_through_tail(lu: Factors, size: int) -> None:
    head, height, tail, by_row = lu.head[0], size - lu.head[0], lu.tail, lu.by_row
    side = size * height
    for row in range(height):
        tail[np.uint64(side + row)] = by_row[np.uint64(head + row)]
    for s in range(size):
        step, row = lu.steps[s], max(s - head, 0)
        if s >= head:
            by_row[s] = tail[np.uint64(side + row)]
        for i in range(row & -LANES, height, LANES):
            subtract_lanes(tail, side + i, step.column * height + i, by_row[s] * step.inverse)


@routine
def solve_transposed(lu: Factors, size: int, tolerance: float) -> None:
    """Solve by_row @ matrix = by_column, using up `by_column`. There must be no tail."""
    steps, entries, by_row, by_column = lu.steps, lu.entries, lu.by_row, lu.by_column
    for s in range(size):
        by_row[s] = weight = by_column[steps[s].column] * steps[s].inverse
        if weight != 0:
            subtract(by_column, weight, entries, steps[s].split, steps[s].end, tolerance)
    for s in range(size - 1, -1, -1):
        if by_row[s] != 0:
            subtract(by_row, by_row[s], entries, steps[s].begin, steps[s].split, tolerance)


@inlined
@routine
def subtract(
    vector: Floats, weight: float, entries: Records, begin: int, end: int, tolerance: float
) -> None:
    """Take a multiple of a sparse vector from a dense one."""
    for p in range(begin, end):
        at = entries[p].index
        vector[at] = less(vector[at], weight * entries[p].value, tolerance)
