"""The SCLP pivot, which changes the base sequence at a collision. There are three types.

- Intervals vanish between adjacent bases, or at an end. Their bases are removed.
- Intervals vanish between bases two pivots apart. Their bases are replaced, so that the two
  variables that leave there do so in the other order.
- A state falls to zero. Bases are inserted, so that its variable leaves there too.

New bases must join two neighbours so that `first` leaves before `second`. One Rates-LP gives a
basis. If that is not adjacent to both, a subproblem in the states that are zero there gives the
rest. At an end of the path there is one neighbour, and one leaving variable.
"""

from fluidq.solver.rounding import ROUNDING
from fluidq.solver.sclp import CYCLING, FINISHED, GOING, NO_SCLP_PIVOT, NONE
from fluidq.solver.sclp.collision import Collision
from fluidq.solver.sclp.program import Program
from fluidq.solver.sclp.rates import RatesLP, improve, perturb_negatives, recompute
from fluidq.solver.sclp.sequence import (
    Sequence,
    copy_basis,
    distance,
    insert,
    join,
    leaving_at,
    remove,
)
from fluidq.solver.sclp.swaps import swap_if_independent, swap_speeds
from fluidq.solver.sclp.updates import MAX_UPDATES, Updates, begin_update, cross
from fluidq.solver.sclp.workspace import MAX_DEPTH, Workspace, window
from fluidq.support.arrays import Record, Records
from fluidq.support.compiled import inlined, routine

# A basis updates its neighbour's values. After this many pivots they are computed afresh. Untuned.
MAX_AGE = 20
# A Rates-LP seldom takes over one pivot a class. This many a variable counts as cycling. Untuned.
MAX_PIVOTS = 20


@inlined
@routine
def begin_sclp_pivot(
    collision: Collision,
    progress: Record,
    sequence: Sequence,
    path: Record,
    lp: RatesLP,
    updates: Updates,
    points: Records,
    precise: bool,
) -> int:
    """Remove the bases that vanish, and set `pivot_at` if new ones are due."""
    start, stop = window(sequence, path)
    k, low, high = collision.variable, start + collision.low, start + collision.high
    if k != NONE:
        progress.updates = NONE
        # A primal state leaves before the breakpoint's own variable, and a dual state after it.
        path.pivot_at, other = low, leaving_at(sequence, low) if start < low < stop else NONE
        path.first, path.second = (k, other) if k < sequence.tally[0].classes else (other, k)
        return GOING

    if (
        collision.crossing
        and not precise
        and swap_if_independent(sequence, low, lp.basic, lp.table)
    ):
        intervals = sequence.intervals
        intervals[low].length = 0
        cross(points, collision.low)
        # The speeds stay valid, unless a neighbour is too short for them to resolve.
        shorter = min(intervals[low - 1].length, intervals[low + 1].length)
        if collision.alone and shorter > ROUNDING * points[stop - start].time:
            swap_speeds(intervals[start:stop], points, collision.low)
            progress.swapped = collision.low
        return GOING

    left, right = _neighbours(sequence, path, low, high)
    apart = 1 if min(left, right) == NONE else distance(sequence.basic[left], sequence.basic[right])
    if max(left, right) == NONE or not 1 <= apart <= 2:
        return NO_SCLP_PIVOT
    if apart == 2:
        path.pivot_at = low
        path.first, path.second = _leaving_order(sequence, low, high)
    crosses = collision.crossing and apart == 2 and path.second == leaving_at(sequence, low)
    if crosses and progress.updates < MAX_UPDATES:
        begin_update(sequence, low, updates)
        progress.replaced = collision.low
    else:
        progress.updates = NONE
    remove(sequence, low, high)
    if apart == 1:
        join(sequence, low)
    return GOING


@routine
def _leaving_order(sequence: Sequence, start: int, stop: int) -> tuple[int, int]:
    """The two variables that leave across a vanishing block, in their order after the collision."""
    left = sequence.basic[sequence.intervals[start - 1].slot]
    right = sequence.basic[sequence.intervals[stop].slot]
    first = second = NONE
    for k in range(len(left)):
        if left[k] and not right[k]:
            first, second = second, k
    if _leaving_time(sequence, start, stop, second) < _leaving_time(sequence, start, stop, first):
        return second, first
    return first, second


@routine
def _leaving_time(sequence: Sequence, start: int, stop: int, k: int) -> float:
    """When variable k would leave, from the block's start, if θ went on past the collision."""
    intervals, primal = sequence.intervals, k < sequence.tally[0].classes
    state, span, moving = 0.0, 0.0, True
    for offset in range(stop - start):
        interval = intervals[start + offset if primal else stop - 1 - offset]
        rate = sequence.rate[interval.slot, k]
        moving &= rate != 0
        state, span = state + moving * rate * interval.growth, span + interval.growth
    if primal:
        return state / sequence.rate[intervals[start - 1].slot, k]
    return span - state / sequence.rate[intervals[stop].slot, k]


@routine
def _neighbours(sequence: Sequence, path: Record, start: int, stop: int) -> tuple[int, int]:
    """The slots on each side of the positions [start, stop), or NONE at an end of the path."""
    low, high = window(sequence, path)
    left = sequence.intervals[start - 1].slot if start > low else NONE
    right = sequence.intervals[stop].slot if stop < high else NONE
    return left, right


@inlined
@routine
def open_rates_lp(program: Program, work: Workspace) -> int:
    """Set the Rates-LP's sign restrictions, and start from a neighbour or else the idle basis."""
    progress, sequence, lp = work.progress[0], work.sequence, work.lp
    path, boundary = work.paths[progress.depth], work.boundary[progress.depth]
    classes = program.classes
    left, right = _neighbours(sequence, path, path.pivot_at, path.pivot_at)
    for k in range(classes):
        lp.free[k] = boundary[k].positive if left == NONE else sequence.basic[left, k]
    for k in range(classes, len(boundary)):
        lp.free[k] = boundary[k].positive if right == NONE else not sequence.basic[right, k]
    if path.first != NONE:
        lp.free[path.first] = path.first >= classes
    if path.second != NONE:
        lp.free[path.second] = path.second < classes

    source, numbers = right if left == NONE else left, lp.dictionary.numbers[0]
    if source == NONE:
        for k in range(len(boundary)):
            lp.basic[k] = k < len(program.rows.start) - 1
    else:
        copy_basis(sequence.basic[source], sequence.value[source], lp.basic, lp.table)
        progress.age, numbers.current = sequence.slots[source].age, sequence.slots[source].number
    if source == NONE or progress.age > MAX_AGE:
        refine = bool(0)  # a literal would have Numba compile `recompute` twice
        progress.age, status = 0, recompute(program, lp, refine)
        if status != GOING:
            return status
        if source != NONE:
            sequence.slots[source].number = numbers.current
    perturb_negatives(program, lp)
    progress.lp_pivots, progress.source = 0, source
    return GOING


@inlined
@routine
def continue_rates_lp(program: Program, work: Workspace) -> int:
    """Make one pivot in the Rates-LP. Once it is optimal, insert its basis."""
    progress = work.progress[0]
    status = improve(program, work.lp)
    if status == FINISHED:
        progress.age += progress.lp_pivots
        progress.lp_pivots = NONE
        if program.precise:
            progress.age, status = 0, recompute(program, work.lp, program.precise)
            if status != GOING:
                return status
        return _insert_basis(work)
    if status == GOING and progress.lp_pivots == 0 and progress.source != NONE:
        source = work.sequence.slots[progress.source]  # if it had no factors, it is now the root
        source.number = max(source.number, work.lp.dictionary.numbers[0].root)
    progress.lp_pivots += 1
    return CYCLING if progress.lp_pivots > MAX_PIVOTS * len(program.jitter) else status


@routine
def _insert_basis(work: Workspace) -> int:
    """Insert the Rates-LP's basis. Open a subproblem unless it is adjacent to both neighbours."""
    progress, sequence, lp = work.progress[0], work.sequence, work.lp
    path = work.paths[progress.depth]
    at, path.pivot_at = path.pivot_at, NONE
    left, right = _neighbours(sequence, path, at, at)
    to_left = 1 if left == NONE else distance(lp.basic, sequence.basic[left])
    to_right = 1 if right == NONE else distance(lp.basic, sequence.basic[right])
    insert(sequence, at, lp.basic, lp.table, progress.age)
    sequence.slots[sequence.intervals[at].slot].number = lp.dictionary.numbers[0].current
    if to_left == to_right == 1:
        return GOING
    if to_left == 0 or to_right == 0 or progress.depth == MAX_DEPTH:
        return NO_SCLP_PIVOT

    progress.depth, progress.updates = progress.depth + 1, NONE
    inner, boundary = work.paths[progress.depth], work.boundary[progress.depth]
    inner.start, inner.after = at, sequence.tally[0].intervals - at - 1
    inner.theta, inner.stalls, inner.retests, inner.pending = 0, 0, 0, path.first
    inner.pivot_at = NONE if right == NONE else at + 1
    inner.first, inner.second = path.second, NONE
    sequence.intervals[at].length = 1
    for k in range(len(boundary)):
        boundary[k].base = boundary[k].drift = 0
        boundary[k].positive = boundary[k].ignored = lp.free[k]
    return _set_boundary(sequence, boundary, path, left, sequence.intervals[at].slot, right)


@routine
def _set_boundary(
    sequence: Sequence, boundary: Records, path: Record, left: int, middle: int, right: int
) -> int:
    """A subproblem's boundary values: the new basis is optimal at θ = 0, the neighbours at 1."""
    classes, share = sequence.tally[0].classes, 1.0 if min(left, right) == NONE else 0.5
    for k in (path.first, path.second):
        if k == NONE:
            continue
        side = left if k < classes else right
        free = k == (path.second if k < classes else path.first)
        begin = -sequence.rate[middle, k] if free else 0.0
        end = 0.0 if side == NONE else -share * sequence.rate[side, k]
        if min(begin, end) < 0:
            return NO_SCLP_PIVOT
        boundary[k].base, boundary[k].drift = begin, end - begin
        boundary[k].positive, boundary[k].ignored = max(begin, end) > 0, False
    return GOING


@inlined
@routine
def close_subproblem(work: Workspace) -> bool:
    """End a subproblem if its end bases equal its neighbours, and keep the bases between."""
    progress, sequence = work.progress[0], work.sequence
    intervals, basic = sequence.intervals, sequence.basic
    start, stop = window(sequence, work.paths[progress.depth])
    left, right = _neighbours(sequence, work.paths[progress.depth - 1], start, stop)
    if left != NONE and distance(basic[left], basic[intervals[start].slot]):
        return False
    if right != NONE and distance(basic[right], basic[intervals[stop - 1].slot]):
        return False
    for at in range(start, stop):
        intervals[at].length = 0
    for side, at in ((right, stop - 1), (left, start)):
        if side != NONE:
            remove(sequence, at, at + 1)
            join(sequence, at)
    progress.depth, progress.updates = progress.depth - 1, NONE
    return True
