"""The ratio test: the next collision, where θ leaves the validity region.

Either a block of intervals shrinks to zero, or a local minimum of a state falls to zero.

Degeneracy sets collisions apart by as little as the cube of the perturbation, too little for a long
step to order them. So θ stops just short of a near tie. The equations then give the shrunken
lengths to full precision, and the test is repeated.
"""

from typing import NamedTuple

import numpy as np

from fluidq.solver.sclp import NONE
from fluidq.solver.sclp.sequence import Sequence
from fluidq.solver.sclp.states import (
    Forms,
    list_minima,
    measure_minima,
    screen_minima,
    support,
    write_equations,
    write_reversed,
)
from fluidq.solver.sclp.workspace import window
from fluidq.support.arrays import Record, Records
from fluidq.support.compiled import inlined, routine


class NearTie(NamedTuple):
    """Collisions `within` this multiple of the least Δθ nearly tie. θ then moves by `short` Δθ."""

    within: float
    short: float


# The margins are wider in precise mode, and for lengths that were not refined. All are judgements.
NEAR_TIE = NearTie(within=1 + 1e-10, short=1 - 1e-7)
PRECISE_NEAR_TIE = NearTie(within=1 + 1e-6, short=1 - 1e-4)
UNREFINED_NEAR_TIE = NearTie(within=1 + 1e-4, short=1 - 1e-2)
# An interval that outlasts this multiple of a step does not vanish in it. It only saves work.
SURVIVES = 1.001
# The minima are measured again once θ has moved by this share of their least Δθ. Likewise.
TRUSTED = 0.999
# Ratios within this multiple differ only by the rounding of their division.
ALIGNED = 1 + 1e-15
# Tracing a minimum's term takes about as long as sweeping this many rates. Fitted.
TERM_COST = 20
# A sweep looks ahead by this multiple of the second least Δθ, to serve the next swaps too. Fitted.
LOOK_AHEAD = 6.0


class Collision(NamedTuple):
    """After `delta`, a variable's state is zero at breakpoint `low`, or [low, high) vanish."""

    delta: float
    variable: int  # NONE if intervals vanish
    low: int
    high: int
    short_of_tie: float  # at a near tie the share of `delta` to move, and otherwise 0
    crossing: bool  # one inner interval vanishes, so that two breakpoints may cross
    alone: bool  # no other interval comes close to vanishing


@inlined
@routine
def next_collision(
    progress: Record,
    sequence: Sequence,
    path: Record,
    boundary: Records,
    forms: Forms,
    points: Records,
    precise: bool,
) -> Collision:
    start, stop = window(sequence, path)
    delta, low, high, second = _first_block(sequence, path, boundary, forms)

    # After a swap, only the minima at its two breakpoints can reach zero sooner than before.
    swapped, progress.swapped, minima = progress.swapped, NONE, forms.minima
    every = swapped == NONE or delta >= progress.safe_delta
    which = range(stop - start + 1) if every else range(swapped, swapped + 2)
    count = list_minima(sequence, start, stop, boundary, minima, which)
    safe, ahead = np.inf if every else progress.safe_delta, LOOK_AHEAD * second
    terms = count * min(sequence.tally[0].pieces / len(boundary), stop - start)
    if every and ahead < np.inf and TERM_COST * terms > (stop - start) * len(boundary):
        count = screen_minima(sequence, start, stop, boundary, minima[:count], path.theta, ahead)
        safe = ahead
    measure_minima(sequence, start, stop, boundary, forms, count, points, path.theta)
    hit, least = _earliest(minima[:count])
    progress.safe_delta = min(safe, TRUSTED * least)

    # A minimum within a vanishing block may come first by rounding alone, so it is passed over.
    while least < delta and _within_block(sequence, path, boundary, forms, hit, count):
        minima[hit].delta = np.inf
        hit, least = _earliest(minima[:count])

    near, short = PRECISE_NEAR_TIE if precise else NEAR_TIE
    if progress.unrefined:
        near, short = UNREFINED_NEAR_TIE
    if least < delta:
        tied = least > 0 and _tied(sequence, path, forms, count, near * least)[0] > 1
        form = minima[hit]
        short_of_tie = short if tied else 0.0
        return Collision(least, form.variable, form.origin, NONE, short_of_tie, False, False)

    tied = False
    if 0 < delta < np.inf and min(second, least) <= near * delta:
        _, first, last = _tied(sequence, path, forms, count, near * delta)
        tied = first < low or high < last
    crossing = 0 < low == high - 1 < stop - start - 1
    short_of_tie = short if tied else 0.0
    return Collision(delta, NONE, low, high, short_of_tie, crossing, second > SURVIVES * delta)


@routine
def _first_block(
    sequence: Sequence, path: Record, boundary: Records, forms: Forms
) -> tuple[float, int, int, float]:
    """The least Δθ at which lengths are zero, their block, and the second least of any length.

    A block's short intervals have fewer digits than its longest, and one could seem to come before
    a collision that really precedes the block. So they all take the longest one's Δθ.
    """
    start, stop = window(sequence, path)
    intervals, low, high = sequence.intervals[start:stop], NONE, NONE
    while True:
        delta, hit, second = _first_to_vanish(intervals)
        if low <= hit < high:
            return delta, low, high, second
        if hit == NONE or second > SURVIVES * delta:
            return delta, hit, hit + 1, second
        low, high = _vanishing_block(sequence, path, boundary, forms, (hit, hit + 1), delta)
        if low == NONE:
            return delta, hit, hit + 1, second
        longest = hit
        for i in range(low, high):
            longest = i if intervals[i].length > intervals[longest].length else longest
        if intervals[longest].length / -intervals[longest].growth <= ALIGNED * delta:
            return delta, low, high, second
        pace = intervals[longest].growth / intervals[longest].length
        for i in range(low, high):
            intervals[i].growth = pace * intervals[i].length


@routine
def _first_to_vanish(intervals: Records) -> tuple[float, int, float]:
    """The least Δθ at which a length is zero, that interval, and the second least Δθ."""
    delta, hit, second = np.inf, NONE, np.inf
    for i in range(len(intervals)):
        if intervals[i].length < -intervals[i].growth * second:
            ratio = intervals[i].length / -intervals[i].growth
            delta, hit, second = (ratio, i, delta) if ratio < delta else (delta, hit, ratio)
    return delta, hit, second


@routine
def _earliest(minima: Records) -> tuple[int, float]:
    hit, least = NONE, np.inf
    for i in range(len(minima)):
        if minima[i].delta < least:
            hit, least = i, minima[i].delta
    return hit, least


@routine
def _within_block(
    sequence: Sequence, path: Record, boundary: Records, forms: Forms, i: int, count: int
) -> bool:
    for side in _supports(sequence, path, forms, i, count):
        if side[0] != NONE:
            low, _ = _vanishing_block(sequence, path, boundary, forms, side, forms.minima[i].delta)
            if low != NONE:
                return True
    return False


@routine
def _vanishing_block(
    sequence: Sequence,
    path: Record,
    boundary: Records,
    forms: Forms,
    around: tuple[int, int],
    step: float,
) -> tuple[int, int]:
    """The longest block that contains `around` and vanishes as one in a step, or NONE twice.

    If k − 1 equations lie wholly within k intervals, their lengths keep their proportions, and so
    reach zero together. This test needs no tolerance, where comparing their ratios would.
    """
    start, stop = window(sequence, path)
    intervals, low, high = sequence.intervals[start:stop], around[0], around[0]
    while low > 0 and _vanishes(intervals[low - 1], SURVIVES * step):
        low -= 1
    while high < len(intervals) and _vanishes(intervals[high], SURVIVES * step):
        high += 1
    if high < around[1]:
        return NONE, NONE
    if high - low == 1:
        return low, high

    equations, inside = range(max(low - 1, 0), min(high, len(intervals) - 1)), forms.counts
    write_equations(sequence, start, stop, boundary, forms, equations)
    best = NONE, NONE
    for i in range(low, around[0] + 1):
        for j in range(i, high + 1):
            inside[j] = 0  # the equations that begin in the block, and end at j
        for e in equations:
            first, last = support(forms.equations[e])
            if first >= i and last <= high and not forms.equations[e].positive:
                inside[last] += 1
        count = 0
        for j in range(i + 1, high + 1):
            count += inside[j]
            if j >= around[1] and count == j - i - 1 and j - i > best[1] - best[0]:
                best = i, j
    return best


@routine
def _vanishes(interval: Record, step: float) -> bool:
    return interval.growth < 0 and interval.length <= -step * interval.growth


@routine
def _supports(
    sequence: Sequence, path: Record, forms: Forms, i: int, count: int
) -> tuple[tuple[int, int], tuple[int, int]]:
    """On each side of minimum i, the intervals up to where its state is zero, or NONE twice."""
    start, stop = window(sequence, path)
    form, reverse, nowhere = forms.minima[i], forms.minima[count], (NONE, NONE)
    returns = write_reversed(sequence, start, stop, form, reverse, forms.terms)
    return nowhere if form.positive else support(form), support(reverse) if returns else nowhere


@routine
def _tied(
    sequence: Sequence, path: Record, forms: Forms, count: int, step: float
) -> tuple[int, int, int]:
    """How many lengths and minima reach zero within a step, and the intervals that they span."""
    start, stop = window(sequence, path)
    tied, first, last = 0, stop - start, 0
    for i in range(stop - start):
        if _vanishes(sequence.intervals[start + i], step):
            tied, first, last = tied + 1, min(first, i), i + 1
    for minimum in range(count):
        if forms.minima[minimum].delta <= step:
            low, high = NONE, stop - start
            for side in _supports(sequence, path, forms, minimum, count):
                if side[0] != NONE and side[1] - side[0] < high - low:
                    low, high = side
            tied, first, last = tied + 1, min(first, low), max(last, high)
    return tied, first, last
