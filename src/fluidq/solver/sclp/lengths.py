"""The intervals' lengths τ, and their growth dτ/dθ.

The equations are sparse in the breakpoints, and are solved in them. But a short interval late in
time is then lost to rounding. So the lengths are kept, and corrected by iterative refinement.
"""

import numpy as np

from fluidq.solver.rounding import ROUNDING
from fluidq.solver.sclp import FINISHED, GOING, NONE
from fluidq.solver.sclp.program import EXACT
from fluidq.solver.sclp.sparse import Factors, factorise, factorise_tail
from fluidq.solver.sclp.states import Forms, measure, place_points, write_equations
from fluidq.solver.sclp.updates import finish_update, lengthening, solve_updated
from fluidq.solver.sclp.vectors import ONE
from fluidq.solver.sclp.workspace import Workspace, window
from fluidq.support.arrays import Floats, Record, Records
from fluidq.support.compiled import inlined, routine

# Degeneracy makes lengths as short as powers of the perturbation. Each round of refinement resolves
# 14 more digits, and this many resolve any case seen.
MAX_ROUNDS = 8
# A correction above this share of a length would spoil the ratio test. A judgement.
LARGE_CORRECTION = 1e-6
# A length below this share of the horizon needs refinement at every step. With 1e-12, solves took
# a tenth less time, but twice as many got stuck.
TINY = 1e-9
# Residuals below this share of their terms are left, except in precise mode or at a near tie.
SMALL_RESIDUAL = 1e-11
# Without such a length, this many steps in a row go unrefined.
MAX_UNREFINED = 20
# A correction of θ that would move a length by this share of the horizon is not rounding: the
# interval to hold hardly grows. A judgement.
LARGEST_SHIFT = 1e-7
# Removing the perturbation has converged when lengths change by this share of the horizon.
CONVERGED = 1e-15
# That is slow if a length is held at zero, so this untuned limit on its rounds is generous.
MAX_FINAL_ROUNDS = 200


@inlined
@routine
def solve_lengths(work: Workspace, precise: bool) -> int:
    """Find the growth from the equations, and correct the lengths that θ has carried along."""
    progress, sequence, forms, points = work.progress[0], work.sequence, work.forms, work.points
    path, boundary = work.paths[progress.depth], work.boundary[progress.depth]
    start, stop = window(sequence, path)
    intervals, size = sequence.intervals[start:stop], stop - start - 1
    if progress.swapped != NONE:  # a swap has set the growth already
        place_points(intervals, points, False)
        return GOING
    updated = False
    if progress.updates != NONE and progress.replaced != NONE:
        updated = finish_update(progress, sequence, start, stop, work.lu, work.updates, points)
        progress.updates = progress.updates + 1 if updated else NONE
    progress.replaced = NONE
    if not updated:
        write_equations(sequence, start, stop, boundary, forms, range(size))
        status = _solve_growth(work, intervals)
        if status != GOING:
            return status
    place_points(intervals, points, True)
    careful = precise or path.retests > 0
    if careful or progress.unrefined >= MAX_UNREFINED or _has_tiny(intervals, points[size + 1]):
        if updated:
            write_equations(sequence, start, stop, boundary, forms, range(size))
        allowed = ROUNDING if careful else SMALL_RESIDUAL
        path.theta, progress.unrefined = _refine(work, intervals, path.theta, allowed), 0
    else:
        progress.unrefined += 1
    return GOING


@inlined
@routine
def _solve_growth(work: Workspace, intervals: Records) -> int:
    """Solve the written equations, after factorising them if the last factors no longer fit."""
    progress, forms, lu, points = work.progress[0], work.forms, work.lu, work.points
    size = len(intervals) - 1
    if progress.updates == NONE:
        status = _factorise_equations(forms, size, lu, points)
        if status != GOING:
            return status
        progress.updates = 0
    horizon_speed = progress.horizon_speed if progress.depth == 0 else 0.0
    for i in range(size):
        form, row = forms.equations[i], points[i + 1].row
        last_rate = forms.terms[np.int64(form.end) - 1].rate
        lu.by_row[row] = -form.drift - last_rate * horizon_speed * (form.reach > size)
    solve_updated(lu, work.updates, progress.updates, size)
    for i in range(size + 1):
        intervals[i].growth = lengthening(lu, points, i)
    intervals[size].growth += horizon_speed
    return GOING


@routine
def _has_tiny(intervals: Records, end: Record) -> bool:
    """Whether some length, or a new interval's growth, is too small to trust without refinement."""
    tiny = False
    for i in range(len(intervals)):
        length, growth = intervals[i].length, intervals[i].growth
        tiny |= length < TINY * end.time if length > 0 else growth <= TINY * end.variation
    return tiny


@routine
def _factorise_equations(forms: Forms, size: int, lu: Factors, points: Records) -> int:
    """Column i stands for breakpoint i + 1. Time zero and the horizon are known."""
    _order_equations(forms, size)
    terms, entries, used = forms.terms, lu.matrix.entries, np.uint64(0)
    for s in range(size):
        form = forms.equations[forms.order[s]]
        point, rate = form.origin, 0.0
        for p in range(form.begin, form.end):
            entries[used].index, entries[used].value = point - 1, rate - terms[p].rate
            point, rate, used = terms[p].point, terms[p].rate, used + ONE
        entries[used].index, entries[used].value = point - 1, rate
        used += np.uint64((point > 0) & (point <= size))
        lu.matrix.start[s + 1], lu.place[forms.order[s]] = used, s
        points[form.origin].row, points[form.origin].column = s, forms.order[s]
    points[0].column = points[size + 1].column = size
    status = factorise(lu, size, 0.0)
    return factorise_tail(lu, size) if status == GOING else status


@routine
def _order_equations(forms: Forms, size: int) -> None:
    """Put the shortest equations first, which keeps the factors sparse."""
    equations, order, counts = forms.equations, forms.order, forms.counts
    for i in range(size + 2):
        counts[i] = 0
    for i in range(size):
        form = equations[i]
        others = np.int64(form.end) - form.begin - ((form.reach == 0) | (form.reach > size))
        form.rank = min(others, size)
        counts[form.rank + ONE] += 1
    for i in range(size):
        counts[i + 1] += counts[i]
    for i in range(size):
        order[counts[equations[i].rank]] = i
        counts[equations[i].rank] += 1


@routine
def _refine(work: Workspace, intervals: Records, theta: float, allowed: float) -> float:
    """Correct the growth and the lengths for rounding, and return the θ that they then fit.

    One round is enough unless some interval is tiny. A residual within its own rounding is left
    alone, since correcting it would swamp far shorter intervals. Nothing is corrected unless some
    residual is above the `allowed` share of its terms.
    """
    forms, lu, points = work.forms, work.lu, work.points
    updates, count = work.updates, work.progress[0].updates
    size, resolved, shortest = len(intervals) - 1, ROUNDING, np.inf
    for i in range(size + 1):
        shortest = min(shortest, intervals[i].length if intervals[i].length > 0 else np.inf)
    for _ in range(MAX_ROUNDS):
        length_error, growth_error, resolved = False, False, resolved * ROUNDING
        for i in range(size):
            form, s = forms.equations[i], points[i + 1].row
            value, trend, value_size, trend_size = measure(form, forms.terms, points, theta)
            lu.by_row[s] = -trend * (abs(trend) > ROUNDING * trend_size)
            lu.work[s] = -value * (abs(value) > ROUNDING * value_size)
            length_error |= abs(value) > allowed * value_size
            growth_error |= abs(trend) > allowed * trend_size
        if not (length_error or growth_error):
            break
        if growth_error:
            solve_updated(lu, updates, count, size)
        for i in range(size + 1):
            growth = intervals[i].growth + (lengthening(lu, points, i) if growth_error else 0.0)
            intervals[i].growth = growth * (abs(growth) > resolved * abs(points[i].speed))
        if length_error:
            for s in range(size):
                lu.by_row[s], lu.work[s] = lu.work[s], 0.0
            solve_updated(lu, updates, count, size)
            theta -= _correct_lengths(intervals, points, lu)
        place_points(intervals, points, True)
        if shortest > ROUNDING * points[size + 1].time:
            break
    return theta


@routine
def _correct_lengths(intervals: Records, points: Records, lu: Factors) -> float:
    """Correct the lengths by the last solution, and return by how much θ falls.

    θ moves so that one interval at or near zero keeps its length. Clamping that interval instead
    would multiply the error at every step.
    """
    size, end = len(intervals) - 1, points[len(intervals)]
    held = _interval_to_hold(intervals, points, lu)
    back = 0.0 if held == NONE else lengthening(lu, points, held) / intervals[held].growth
    if abs(back) * end.variation > LARGEST_SHIFT * end.time:
        back = 0.0
    for i in range(size + 1):
        interval = intervals[i]
        if interval.length > 0:
            length = interval.length + (lengthening(lu, points, i) - back * interval.growth)
            # A correction that wipes out a length is the rounding of longer ones.
            interval.length = length if length > 0 else interval.length
    return back


@routine
def _interval_to_hold(intervals: Records, points: Records, lu: Factors) -> int:
    """The fastest new interval, or else the nearest to zero if its correction is large."""
    fresh = nearest = NONE
    fastest, least = 0.0, np.inf
    for i in range(len(intervals)):
        length, growth = intervals[i].length, intervals[i].growth
        if length == 0 and growth > fastest:
            fresh, fastest = i, growth
        if 0 < length < least * abs(growth):
            nearest, least = i, length / abs(growth)
    if fresh != NONE or nearest == NONE:
        return fresh
    change = abs(lengthening(lu, points, nearest))
    return nearest if change > LARGE_CORRECTION * intervals[nearest].length else NONE


@routine
def remove_perturbation(work: Workspace, state: Floats) -> int:
    """Give a finished sequence the lengths that it tends to as the perturbation vanishes.

    Ties make the exact equations singular. Iterative refinement with the perturbed factors leaves
    the lengths alone in just those directions, and converges quickly in all others.
    """
    sequence, forms, lu, points = work.sequence, work.forms, work.lu, work.points
    start, stop = window(sequence, work.paths[0])
    intervals, size = sequence.intervals[start:stop], stop - start - 1
    for i in range(size + 1):
        intervals[i].perturbed = intervals[i].length
    write_equations(sequence, start, stop, work.boundary[0], forms, range(size))
    status = _factorise_equations(forms, size, lu, points)
    if status != GOING:
        return status
    work.progress[0].updates = 0
    for i in range(size):
        form = forms.equations[i]
        sign = -1 if form.variable < len(state) else 1
        form.base = state[form.variable] if form.positive else 0.0
        for p in range(form.begin, form.end):
            slot = sequence.pieces[forms.terms[p].piece].slot
            forms.terms[p].rate = sign * sequence.value[slot, EXACT, form.variable]
    for _ in range(MAX_FINAL_ROUNDS):
        place_points(intervals, points, False)
        for s in range(size):
            form = forms.equations[forms.order[s]]
            lu.by_row[s] = -measure(form, forms.terms, points, 0.0)[0]
        solve_updated(lu, work.updates, work.progress[0].updates, size)
        largest = deficit = 0.0
        for i in range(size + 1):
            length = intervals[i].length + lengthening(lu, points, i) - deficit
            deficit, largest = max(-length, 0.0), max(largest, abs(lengthening(lu, points, i)))
            intervals[i].length = length + deficit
        if not CONVERGED < largest / points[size + 1].time < 1:
            break
    return FINISHED
