"""The Rates-LP, solved by the self-dual parametric simplex method, one pivot at a time.

Its sign restrictions come from the states. Where a state is positive its rate is *free* in sign:
such a slope stays basic, and such a control stays out. No other value may be negative.

Each negative value gets μ times a positive perturbation, and pivots bring μ down to zero.
"""

from typing import Any, NamedTuple

import numpy as np

from fluidq.solver.rounding import add_exactly, add_product
from fluidq.solver.sclp import FINISHED, GOING, NO_PIVOT, NONE
from fluidq.solver.sclp.dictionary import (
    Dictionary,
    express,
    factorise_nucleus,
    new_dictionary,
    price,
    update,
)
from fluidq.solver.sclp.program import EXACT, SHIFT, Program
from fluidq.solver.sclp.vectors import nonzeros
from fluidq.support.arrays import Bools, Floats, Indices
from fluidq.support.compiled import inlined, routine
from fluidq.support.pivot import CANCELLED, less

# The lines of the tableau that are kept, each by variable. The first two, EXACT and SHIFT, hold a
# variable's value if it is basic, or else its reduced cost.
SELF_DUAL = 2  # that number's coefficient of μ
COLUMN = 3  # of the pivot
ROW = 4  # of the pivot
# What refinement leaves of a zero among numbers near one: CANCELLED times the machine precision.
REMNANT = 1e-27


class RatesLP(NamedTuple):
    basic: Bools
    free: Bools
    table: Floats
    filled: Indices  # scratch: (2, variable)
    dictionary: Dictionary


def new_rates_lp(variables: int, entries: int) -> RatesLP:
    basic, free = np.empty((2, variables), bool)
    table, filled = np.empty((5, variables)), np.empty((2, variables), np.uint32)
    return RatesLP(basic, free, table, filled, new_dictionary(variables, entries))


@routine
def perturb_negatives(program: Program, lp: RatesLP) -> None:
    for k in range(len(lp.free)):
        value = lp.table[EXACT, k] + program.eps * lp.table[SHIFT, k]
        lp.table[SELF_DUAL, k] = max(-value, 0.0) * program.jitter[k]


@routine
def improve(program: Program, lp: RatesLP) -> int:
    """Make one pivot, or report FINISHED if the basis is optimal."""
    chosen, mu = _choose(program, lp)
    if chosen == NONE:
        return FINISHED
    if lp.dictionary.numbers[0].current < lp.dictionary.numbers[0].root:
        status = factorise_nucleus(program, lp.basic, lp.dictionary)
        if status != GOING:
            return status
    k, partner, counts = chosen, NONE, (0, 0)
    for turn in range(2):  # the chosen one's line and then its partner's, from one copy of the code
        counts = counts[1], _compute_line(program, lp, k, lp.filled[turn])
        if turn == 0:
            k = partner = _ratio_test(program, lp, chosen, mu, lp.filled[0][: counts[1]])
        if partner == NONE:
            return NO_PIVOT
    of_chosen, of_partner = lp.filled[0][: counts[0]], lp.filled[1][: counts[1]]
    leaving, entering = (chosen, partner) if lp.basic[chosen] else (partner, chosen)
    row, column = (of_chosen, of_partner) if lp.basic[chosen] else (of_partner, of_chosen)
    if lp.table[COLUMN, leaving] == 0 or lp.table[ROW, entering] == 0:
        return NO_PIVOT
    update(lp.dictionary, leaving, entering, lp.table[COLUMN], column)
    _exchange(lp, leaving, entering, column, row)
    if lp.free[chosen]:
        perturb_negatives(program, lp)
    return GOING


@routine
def _choose(program: Program, lp: RatesLP) -> tuple[Any, float]:
    """A free variable on the wrong side of the basis, or else the one that sets μ, and μ."""
    chosen: Any
    table, chosen, mu = lp.table, NONE, 0.0
    for k in range(len(lp.free)):
        misplaced = lp.basic[k] != (k < program.classes)
        table[ROW, k] = misplaced if lp.free[k] else table[SELF_DUAL, k] > 0
    for k in lp.filled[0][: nonzeros(table[ROW], lp.filled[0])]:
        if lp.free[k]:
            return np.int64(k), 0.0
        zero_at = -(table[EXACT, k] + program.eps * table[SHIFT, k]) / table[SELF_DUAL, k]
        if zero_at > mu:
            chosen, mu = np.int64(k), zero_at
    return chosen, mu


@inlined
@routine
def _compute_line(program: Program, lp: RatesLP, k: int, filled: Indices) -> int:
    """Compute the row of a basic variable, or the column of any other. List its nonzeros."""
    line = lp.table[ROW if lp.basic[k] else COLUMN]
    for other in range(len(line)):
        line[other] = 0
    if lp.basic[k]:
        line[k] = -1
        price(program, lp.dictionary, line)
    else:
        start, entries = program.columns
        for p in range(start[k], start[k + 1]):
            line[entries[p].index] = entries[p].value
        express(program, lp.dictionary, line)
    return nonzeros(line, filled)


@routine
def _ratio_test(program: Program, lp: RatesLP, chosen: int, mu: float, filled: Indices) -> int:
    """The variable whose value at μ reaches zero first, as the chosen one's is driven to zero."""
    line = lp.table[ROW if lp.basic[chosen] else COLUMN]
    sign = 1.0 if lp.basic[chosen] == lp.free[chosen] else -1.0
    partner: Any
    partner, least = NONE, np.inf
    for k in filled:
        value = lp.table[EXACT, k] + program.eps * lp.table[SHIFT, k]
        ratio = (value + mu * lp.table[SELF_DUAL, k]) / abs(line[k])
        if (sign * line[k] > 0) & (not lp.free[k]) & (ratio < least):
            partner, least = np.int64(k), ratio
    return partner


@routine
def _exchange(lp: RatesLP, leaving: int, entering: int, column: Indices, row: Indices) -> None:
    """Update the basic values by the pivot column, and the reduced costs by the pivot row."""
    table, element = lp.table, lp.table[COLUMN, leaving]
    for part in range(SELF_DUAL + 1):
        line = table[part]
        primal, dual = line[leaving] / element, line[entering] / element
        for k in column:
            line[k] = less(line[k], primal * table[COLUMN, k], CANCELLED)
        for k in row:
            line[k] = less(line[k], dual * table[ROW, k], CANCELLED)
        line[entering], line[leaving] = primal, -dual
    lp.basic[leaving], lp.basic[entering] = False, True


@routine
def recompute(program: Program, lp: RatesLP, refine: bool) -> int:
    """Shed the rounding of past pivots: solve for the values afresh, or else `refine` them.

    Iterative refinement with exact residuals gets their last digit right. Without it, a rate that
    should be zero may keep an error as large as its shift, and decide a tie.
    """
    status = factorise_nucleus(program, lp.basic, lp.dictionary)
    if status != GOING:
        return status
    primal, dual = lp.table[COLUMN], lp.table[ROW]
    for part in range(2):
        value = lp.table[part]
        if refine:
            _supply_left(program, lp, part, primal)
            _cost_left(program, lp, part, dual)
        else:
            for k in range(len(value)):
                value[k], primal[k], dual[k] = 0, program.supply[part, k], program.cost[part, k]
        express(program, lp.dictionary, primal)
        price(program, lp.dictionary, dual)
        for k in range(len(value)):
            better = less(value[k], -primal[k] - dual[k], CANCELLED)
            value[k] = better * (abs(better) > REMNANT)
    return GOING


@routine
def _supply_left(program: Program, lp: RatesLP, part: int, line: Floats) -> None:
    """Each row's supply, less what the basic variables take of it."""
    (start, entries), value = program.rows, lp.table[part]
    for k in range(len(line)):
        line[k] = 0
    for row in range(len(start) - 1):
        total, lost = add_exactly(program.supply[part, row], 0.0, -value[row] * lp.basic[row])
        for p in range(start[row], start[row + 1]):
            k = entries[p].index
            total, lost = add_product(total, lost, -entries[p].value, value[k] * lp.basic[k])
        line[row] = total + lost


@routine
def _cost_left(program: Program, lp: RatesLP, part: int, line: Floats) -> None:
    """Each control's cost, less its reduced cost and its rows' prices.

    A row's price is its own variable's cost less that variable's reduced cost.
    """
    (start, entries), value, cost = program.columns, lp.table[part], program.cost[part]
    rows = len(program.rows.start) - 1
    for row in range(rows):
        line[row] = 0
    for k in range(rows, len(line)):
        total, lost = add_exactly(cost[k], 0.0, -value[k] * (not lp.basic[k]))
        for p in range(start[k], start[k + 1]):
            row, entry = entries[p].index, entries[p].value
            total, lost = add_product(total, lost, -entry, cost[row])
            total, lost = add_product(total, lost, entry, value[row] * (not lp.basic[row]))
        line[k] = total + lost
