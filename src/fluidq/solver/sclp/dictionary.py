"""Rows and columns of a basis's dictionary, computed on demand as in the revised simplex method.

Slopes and slacks have unit columns. So only the *nucleus* is factorised: the rows whose own
variable is not basic (empty buffers and busy servers), in the columns of the basic controls.

A step's Rates-LP often starts from a basis that the steps just before it found. So the factors of
one basis, the *root*, are updated in product form. Each later basis keeps the column of the pivot
that led to it, and the number of the basis before.
"""

from typing import NamedTuple

import numpy as np

from fluidq.solver.sclp import GOING, NONE
from fluidq.solver.sclp.program import Program
from fluidq.solver.sclp.sparse import (
    ENTRY,
    Factors,
    factorise,
    new_factors,
    solve,
    solve_transposed,
    subtract,
)
from fluidq.support.arrays import Bools, Floats, Indices, Records, record
from fluidq.support.compiled import inlined, routine
from fluidq.support.pivot import CANCELLED, less

# The most updates between the root and a basis. More saved no time.
MAX_CHAIN = 8
# Likewise the most updates of one root, over all its chains
MAX_UPDATES = 32

# Bases are numbered as they are found. `current` is the Rates-LP's, and has factors if it is at
# least `root`. `size` is the nucleus's.
NUMBERS = record(root="i8", current="i8", latest="i8", size="i8")
# A pivot, with entries[begin:end] as its column. `path` lists the updates from the root to it.
UPDATE = record(
    element="f8",
    weight="f8",
    leaving="u4",
    entering="u4",
    begin="u4",
    end="u4",
    depth="u4",
    path=("u4", MAX_CHAIN),
)


class Dictionary(NamedTuple):
    numbers: Records  # one record
    basic: Bools  # in the root
    rows: Indices
    controls: Indices
    column: Indices  # by variable: a basic control's place in `controls`
    lu: Factors
    updates: Records  # by number, from the root's on
    entries: Records


def new_dictionary(variables: int, entries: int) -> Dictionary:
    rows, controls, column = np.empty((3, variables), np.uint32)
    return Dictionary(
        np.array([(0, NONE, 0, 0)], NUMBERS),
        np.empty(variables, bool),
        rows,
        controls,
        column,
        new_factors(variables, entries, 0),
        np.zeros(MAX_UPDATES + 1, UPDATE),
        np.empty(MAX_UPDATES * variables, ENTRY),
    )


@routine
def factorise_nucleus(program: Program, basic: Bools, dictionary: Dictionary) -> int:
    """Make this basis the root."""
    (start, entries), numbers, lu = program.rows, dictionary.numbers[0], dictionary.lu
    rows, size, tight, used = len(start) - 1, 0, 0, 0
    for k in range(len(basic)):
        dictionary.basic[k] = basic[k]
    for k in range(np.uint64(rows), np.uint64(len(basic))):
        dictionary.controls[np.uint64(size)], dictionary.column[k] = k, size
        size += basic[k]
    for row in range(rows):
        dictionary.rows[np.uint64(tight)] = row
        tight += not basic[row]
    for s in range(size):
        for p in range(start[dictionary.rows[s]], start[dictionary.rows[s] + 1]):
            entry = lu.matrix.entries[np.uint64(used)]
            entry.index, entry.value = dictionary.column[entries[p].index], entries[p].value
            used += basic[entries[p].index]
        lu.matrix.start[s + 1], lu.place[s] = used, s
    status = factorise(lu, size, CANCELLED)
    numbers.size, numbers.latest = size, numbers.latest + 1
    numbers.root, numbers.current = numbers.latest, numbers.latest if status == GOING else NONE
    return status


@inlined
@routine
def update(
    dictionary: Dictionary, leaving: int, entering: int, column: Floats, filled: Indices
) -> None:
    """Record a pivot. After too many, the new basis is left without factors."""
    numbers, updates = dictionary.numbers[0], dictionary.updates
    parent, index = updates[numbers.current - numbers.root], numbers.latest + 1 - numbers.root
    if parent.depth == MAX_CHAIN or index > MAX_UPDATES:
        numbers.current = NONE
        return
    numbers.current = numbers.latest = numbers.latest + 1
    new = updates[index]
    new.element, new.leaving, new.entering = column[leaving], leaving, entering
    new.begin = used = np.int64(updates[index - 1].end)
    for k in filled:
        entry = dictionary.entries[np.uint64(used)]
        entry.index, entry.value, used = k, column[k], used + 1
    for i in range(MAX_CHAIN):
        new.path[i] = parent.path[i]
    new.end, new.depth, new.path[parent.depth] = used, parent.depth + 1, index


@routine
def express(program: Program, dictionary: Dictionary, line: Floats) -> None:
    """Turn a right-hand side, held in the rows' own variables, into the basic variables' values."""
    (start, entries), numbers, lu = program.columns, dictionary.numbers[0], dictionary.lu
    for s in range(numbers.size):
        lu.by_row[s] = line[dictionary.rows[s]]
    solve(lu, numbers.size, CANCELLED)
    for s in range(numbers.size):
        k, value = dictionary.controls[s], lu.by_column[s]
        if value != 0:
            line[k] = value
            subtract(line, value, entries, start[k], start[k + 1], CANCELLED)
    for s in range(numbers.size):
        line[dictionary.rows[s]] = 0
    last = dictionary.updates[numbers.current - numbers.root]
    for i in range(last.depth):
        pivot = dictionary.updates[last.path[i]]
        value = line[pivot.leaving] / pivot.element
        if value != 0:
            subtract(line, value, dictionary.entries, pivot.begin, pivot.end, CANCELLED)
            line[pivot.leaving], line[pivot.entering] = 0, value


@routine
def price(program: Program, dictionary: Dictionary, line: Floats) -> None:
    """Turn the variables' costs into their reduced costs."""
    numbers, updates, entries = dictionary.numbers[0], dictionary.updates, dictionary.entries
    last = updates[numbers.current - numbers.root]
    # Going back, each leaving variable gets the cost at which its pivot changes no price.
    for i in range(np.int64(last.depth) - 1, -1, -1):
        pivot = updates[last.path[i]]
        total = size = line[pivot.entering]
        for p in range(pivot.begin, pivot.end):
            term = entries[p].value * line[entries[p].index]
            total, size = total - term, max(abs(size), abs(term))
        pivot.weight = total / pivot.element * (abs(total) > CANCELLED * abs(size))
        line[pivot.leaving] += pivot.weight
    _price_at_root(program, dictionary, line)
    for i in range(last.depth):
        pivot = updates[last.path[i]]
        line[pivot.leaving], line[pivot.entering] = -pivot.weight, 0


@inlined
@routine
def _price_at_root(program: Program, dictionary: Dictionary, line: Floats) -> None:
    (start, entries), size, lu = program.rows, dictionary.numbers[0].size, dictionary.lu
    for row in range(len(start) - 1):
        if line[row] != 0 and dictionary.basic[row]:
            subtract(line, line[row], entries, start[row], start[row + 1], CANCELLED)
            line[row] = 0
    for s in range(size):
        lu.by_column[s] = line[dictionary.controls[s]]
    solve_transposed(lu, size, CANCELLED)
    for s in range(size):
        row, dual = dictionary.rows[s], lu.by_row[s]
        if dual != 0:
            line[row] = less(line[row], dual, CANCELLED)
            subtract(line, dual, entries, start[row], start[row + 1], CANCELLED)
    for s in range(size):
        line[dictionary.controls[s]] = 0
