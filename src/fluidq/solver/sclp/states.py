"""Primal and dual states as linear forms in the breakpoints, and their local minima.

A state is summed only from where it is known to be zero, or else from its boundary value, so that
tiny intervals are not lost to rounding.
"""

from typing import NamedTuple

import numpy as np

from fluidq.solver.rounding import ROUNDING, add_exactly
from fluidq.solver.sclp import NONE
from fluidq.solver.sclp.sequence import LEAVES, MINIMUM, Sequence, piece_at
from fluidq.solver.sclp.vectors import ONE, nonzeros
from fluidq.support.arrays import Indices, Record, Records, record
from fluidq.support.compiled import routine

# Three judgements. A state's trend, its derivative in θ, is zero below this share of its terms.
STEADY = 1e-12
# A state below this share of its terms has lost digits, and is summed from its other side too.
FEW_DIGITS = 1e-4
# Growths that cancel within a span still leave rounding, so they count as terms with this weight.
VARIATION_WEIGHT = 0.02
# A state above this share of its terms is clear of zero. Untuned: a larger share costs only time.
CLEAR = 1e-9

# A boundary value, x(0) or q(T), is `base + drift × θ`. It is `positive` along the whole path, or
# zero. A subproblem leaves out the `ignored` states, which cannot reach zero.
BOUNDARY = record(base="f8", drift="f8", positive="?", ignored="?")
# A breakpoint's time and speed dt/dθ, each with the rounding that its sum lost, and the interval
# after it. `variation` sums |growth| over the intervals before it.
POINT = record(
    time="f8",
    time_lost="f8",
    speed="f8",
    speed_lost="f8",
    variation="f8",
    length="f8",
    growth="f8",
    row="u4",  # of its equation, in the factors
    column="u4",  # of its time, likewise
)
# The state at breakpoint `origin` is its boundary value plus, over terms[begin:end], each rate
# times the time from the previous point to the term's point.
FORM = record(
    base="f8",
    drift="f8",
    delta="f8",  # a minimum is zero once θ has grown by this much
    variable="i8",
    origin="i8",
    reach="i8",  # the last term's point
    piece="i8",  # a minimum is summed from this piece
    rank="u4",  # equations are sorted by this
    begin="u4",
    end="u4",
    positive="?",  # whether the boundary value at `reach` is positive
)
TERM = record(rate="f8", point="u4", piece="u4")


class Forms(NamedTuple):
    equations: Records
    minima: Records
    terms: Records
    order: Indices  # of the equations' elimination
    counts: Indices  # scratch, by breakpoint


def new_forms(intervals: int, pieces: int) -> Forms:
    order, counts = np.empty((2, intervals + 1), np.uint32)
    # A piece has at most one minimum, and is a term of at most one equation.
    equations, minima = np.empty(intervals, FORM), np.empty(pieces, FORM)
    return Forms(equations, minima, np.empty(pieces, TERM), order, counts)


@routine
def place_points(intervals: Records, points: Records, with_speeds: bool) -> None:
    time = time_lost = speed = speed_lost = 0.0
    for i in range(len(intervals)):
        points[i].length, points[i].growth = intervals[i].length, intervals[i].growth
        point = points[i + 1]
        time, time_lost = add_exactly(time, time_lost, intervals[i].length)
        point.time, point.time_lost = time, time_lost
        if with_speeds:
            speed, speed_lost = add_exactly(speed, speed_lost, intervals[i].growth)
            point.speed, point.speed_lost = speed, speed_lost
            point.variation = points[i].variation + abs(intervals[i].growth)


@routine
def growth_between(near: Record, far: Record) -> float:
    return (far.speed - near.speed) + (far.speed_lost - near.speed_lost)


@routine
def write_equations(
    sequence: Sequence, start: int, stop: int, boundary: Records, forms: Forms, which: range
) -> None:
    """Equation i says that the leaving variable's state is zero at the path's breakpoint i + 1."""
    pieces, slots, classes, used = sequence.pieces, sequence.slots, sequence.tally[0].classes, 0
    for i in which:
        form = forms.equations[i]
        piece = slots[sequence.intervals[start + i + 1].slot].pieces[LEAVES]
        k = pieces[piece].variable
        form.variable, form.origin, form.begin = k, i + 1, used
        first = pieces[piece].earlier if k < classes else piece
        _trace(pieces, slots, start, stop, first, k < classes, form, forms.terms)
        _anchor(form, boundary[k], stop - start)
        used = form.end


@routine
def _trace(
    pieces: Records,
    slots: Records,
    start: int,
    stop: int,
    piece: int,
    backward: bool,
    form: Record,
    terms: Records,
) -> None:
    """Write a form's terms, from its origin to where the state is zero or the path ends."""
    point, used, at = form.origin, np.uint64(form.begin), np.uint32(piece)
    while (point != (0 if backward else stop - start)) & (pieces[at].rate != 0):
        term, here = terms[used], pieces[at]
        term.rate, term.piece = -here.rate if backward else here.rate, at
        at = here.earlier if backward else here.later
        edge = slots[here.slot if backward else pieces[at].slot].position
        term.point = point = min(max(edge, start), stop) - start
        used += ONE
    form.reach, form.end = point, used


@routine
def _anchor(form: Record, edge: Record, intervals: int) -> None:
    """Add the boundary value, if the form reaches an end of the path."""
    reaches = (form.reach == 0) | (form.reach == intervals)
    form.base, form.drift = edge.base * reaches, edge.drift * reaches
    form.positive = edge.positive & reaches


@routine
def support(form: Record) -> tuple[int, int]:
    """The intervals that a form sums over."""
    return min(form.origin, form.reach), max(form.origin, form.reach)


@routine
def measure(
    form: Record, terms: Records, points: Records, theta: float
) -> tuple[float, float, float, float]:
    """A state's value and its trend in θ, and the sizes of the terms in each."""
    value, trend, here = form.base + theta * form.drift, form.drift, np.uint32(form.origin)
    value_size = trend_size = 0.0
    for p in range(form.begin, form.end):
        there, rate = terms[p].point, terms[p].rate
        near, far = points[here], points[there]
        span = (far.time - near.time) + (far.time_lost - near.time_lost)
        growth, variation = growth_between(near, far), abs(far.variation - near.variation)
        if abs(span) < ROUNDING * near.time:  # too short to take as a difference of times
            span = growth = variation = 0.0
            rate = rate if here < there else -rate
            for i in range(min(here, there), max(here, there)):
                span, growth = span + points[i].length, growth + points[i].growth
                variation += abs(points[i].growth)
        value, value_size = value + rate * span, value_size + abs(rate * span)
        trend, here = trend + rate * growth, there
        trend_size += abs(rate) * (abs(growth) + VARIATION_WEIGHT * variation)
    return value, trend, value_size, trend_size


@routine
def list_minima(
    sequence: Sequence, start: int, stop: int, boundary: Records, minima: Records, which: range
) -> int:
    """Start a form for each local minimum at these breakpoints, and return their number."""
    pieces, classes, count = sequence.pieces, sequence.tally[0].classes, 0
    for origin in which:
        if 0 < origin < stop - start:
            piece = sequence.slots[sequence.intervals[start + origin].slot].pieces[MINIMUM]
            while piece != NONE:
                form, k = minima[count], pieces[piece].variable
                form.variable, form.origin = k, origin
                form.piece = pieces[piece].earlier if k < classes else piece
                count, piece = count + (not boundary[k].ignored), pieces[piece].sibling
            continue
        # Primal states can fall into the path's end, and dual states into its start.
        at, low, high = (stop - 1, 0, classes) if origin else (start, classes, len(boundary))
        rate, falling = sequence.rate[sequence.intervals[at].slot], sequence.scratch[low:high]
        for i in range(high - low):
            falling[i] = rate[np.uint64(low + i)] < 0
        for i in sequence.changed[: nonzeros(falling, sequence.changed)]:
            if not boundary[low + i].ignored:
                form, k = minima[count], low + i
                # A path's end is mostly the sequence's, whose piece is at hand.
                piece = pieces[len(boundary) + k].earlier if origin else pieces[k].later
                first = sequence.slots[pieces[piece].slot].position
                if first > at or sequence.slots[pieces[pieces[piece].later].slot].position <= at:
                    piece = piece_at(sequence, k, at)
                form.variable, form.origin, form.piece, count = k, origin, piece, count + 1
    return count


@routine
def screen_minima(
    sequence: Sequence,
    start: int,
    stop: int,
    boundary: Records,
    minima: Records,
    theta: float,
    step: float,
) -> int:
    """Keep at the front the minima that may reach zero within a step, and return their number.

    Where most rates change at each breakpoint, one sweep over them all is far quicker than tracing
    each minimum. It finds the states after the step, less the most that rounding can have added.
    """
    classes, state, size = sequence.tally[0].classes, sequence.scratch, stop - start
    for k in range(len(state)):
        state[k] = (boundary[k].base + (theta + step) * boundary[k].drift) * (1 - CLEAR)
    for side in range(2):  # the primal states forward in time, and then the dual ones backward
        low, high = (classes, len(state)) if side else (0, classes)
        values = state[low:high]
        m, direction = (len(minima) - 1, -1) if side else (0, 1)
        for i in range(size):
            interval = sequence.intervals[stop - 1 - i if side else start + i]
            length = interval.length + step * interval.growth
            margin = CLEAR * (interval.length + step * abs(interval.growth))
            rate = sequence.rate[interval.slot][low:high]
            for k in range(len(values)):
                lower_bound = values[k] + rate[k] * length - abs(rate[k]) * margin
                values[k] = lower_bound if rate[k] != 0 else 0.0
            point = size - 1 - i if side else i + 1
            while 0 <= m < len(minima) and (minima[m].origin - point) * direction <= 0:
                if low <= minima[m].variable < high:
                    minima[m].delta = state[minima[m].variable]
                m += direction
    count = 0
    for m in range(len(minima)):
        old, new = minima[m], minima[count]
        count += not old.delta > 0
        new.variable, new.origin, new.piece = old.variable, old.origin, old.piece
    return count


@routine
def measure_minima(
    sequence: Sequence,
    start: int,
    stop: int,
    boundary: Records,
    forms: Forms,
    count: int,
    points: Records,
    theta: float,
) -> None:
    """Find the Δθ at which each listed minimum reaches zero."""
    pieces, slots, terms = sequence.pieces, sequence.slots, forms.terms
    reverse = forms.minima[count]
    for i in range(count):
        form = forms.minima[i]
        primal, form.begin = form.variable < sequence.tally[0].classes, 0
        _trace(pieces, slots, start, stop, form.piece, primal, form, terms)
        _anchor(form, boundary[form.variable], stop - start)
        value, trend, size, trend_size = measure(form, terms, points, theta)
        inexact = value < FEW_DIGITS * size
        if inexact and write_reversed(sequence, start, stop, form, reverse, terms):
            other = measure(reverse, terms, points, 0.0)
            if other[2] < size:
                value, trend, trend_size = -other[0], -other[1], other[3]
        form.delta = max(value, 0.0) / -trend if trend < -STEADY * trend_size else np.inf


@routine
def write_reversed(
    sequence: Sequence, start: int, stop: int, form: Record, reverse: Record, terms: Records
) -> bool:
    """Sum a minimum from its other side. If that meets a zero, it is −state: return True."""
    primal, first = form.variable < sequence.tally[0].classes, sequence.pieces[form.piece]
    reverse.origin, reverse.begin, reverse.base, reverse.drift = form.origin, 0, 0, 0
    piece = first.later if primal else first.earlier
    _trace(sequence.pieces, sequence.slots, start, stop, piece, not primal, reverse, terms)
    return 0 < reverse.reach < stop - start
