"""The main loop of the SCLP-simplex method.

A parameter θ moves along a *path*, on which the horizon grows from zero. In a subproblem or a
warm start, θ moves the boundary values. Within a validity region, lengths and states are linear
in θ. So:

1. Solve the base sequence's equations for the lengths, and for their growth with θ.
2. Find by a ratio test the next *collision*, where a length or a state reaches zero.
3. Move θ there, to the edge of the validity region.
4. Make the *SCLP pivot* into the next region: remove bases, insert bases, or both.

The bases to insert come from a Rates-LP, and if need be from a *subproblem*, which this same loop
solves one depth down. It keeps its own stack, so that it can pause after any iteration. The path
ends at the horizon, or once the network drains. Only then is the perturbation of `program` removed.
"""

import numpy as np

from fluidq.solver.sclp import CYCLING, FINISHED, FULL, GOING, NO_COLLISION, NONE
from fluidq.solver.sclp.bases import save
from fluidq.solver.sclp.collision import Collision, next_collision
from fluidq.solver.sclp.legs import GROWING, begin, next_leg
from fluidq.solver.sclp.lengths import remove_perturbation, solve_lengths
from fluidq.solver.sclp.pivot import (
    begin_sclp_pivot,
    close_subproblem,
    continue_rates_lp,
    open_rates_lp,
)
from fluidq.solver.sclp.program import Program
from fluidq.solver.sclp.sequence import drained, has_room
from fluidq.solver.sclp.workspace import Workspace, window
from fluidq.support.arrays import Floats, Record, Records
from fluidq.support.compiled import in_place, inlined, kernel, routine

# A subproblem ends by θ = 1, give or take rounding. Past this, its end has been missed.
OVERSHOT = 1 + 1e-6
# This many steps of length zero in a row count as cycling. Untuned.
MAX_STALLS = 50
# After this many retests, a near tie counts as a tie. Untuned.
MAX_RETESTS = 12


@in_place
@kernel
def advance(
    program: Program, work: Workspace, states: Floats, horizons: Floats, iterations: int, anew: bool
) -> int:
    """Solve for each state in turn, and save its sequence in the log. Return the status.

    This pauses after so many iterations. With none, it saves the sequence as it stands.
    """
    progress, status = work.progress[0], GOING
    if anew:
        progress.solved = 0
    while True:
        state, horizon = states[progress.solved], horizons[progress.solved]
        if anew:
            begin(program, work, state)
        for _ in range(0 if progress.ended else iterations):
            status, iterations = _iterate(program, work, state, horizon), iterations - 1
            if status != GOING:
                break
            if not iterations:
                return GOING
        if status == FINISHED:
            status = remove_perturbation(work, state)
            progress.ended = status == FINISHED
        if status == GOING or progress.ended:
            status = save(work)
        if status != FINISHED or not progress.ended:
            return status
        progress.solved += 1
        if progress.solved == len(states):
            return FINISHED
        status, iterations, anew = GOING, iterations + 1, True


@inlined
@routine
def _iterate(program: Program, work: Workspace, state: Floats, horizon: float) -> int:
    progress = work.progress[0]
    path, growing = work.paths[progress.depth], progress.leg == GROWING
    if not has_room(work.sequence):
        return FULL
    if progress.lp_pivots != NONE:  # step 4 is under way, and may open a subproblem
        return continue_rates_lp(program, work)
    if path.pivot_at != NONE:  # step 4 needs a new basis
        return open_rates_lp(program, work)
    if path.pending != NONE:  # a state that becomes positive needs one at the path's start
        path.pivot_at, path.first, path.second, path.pending = path.start, NONE, path.pending, NONE
        progress.updates = NONE
        return GOING
    if progress.depth == 0 and growing and drained(work.sequence):
        return FINISHED
    if progress.depth > 0 and close_subproblem(work):
        return GOING
    status = _cross_validity_region(work, horizon, program.precise)  # steps 1 to 4
    if status == FINISHED and not growing:
        next_leg(program, work, state)
        return GOING
    return status


@inlined
@routine
def _cross_validity_region(work: Workspace, horizon: float, precise: bool) -> int:
    """Steps 1 to 3, and the start of step 4."""
    progress, sequence, points = work.progress[0], work.sequence, work.points
    path, boundary = work.paths[progress.depth], work.boundary[progress.depth]
    start, stop = window(sequence, path)
    status = solve_lengths(work, precise)
    if status != GOING:
        return status
    collision = next_collision(progress, sequence, path, boundary, work.forms, points, precise)
    status = _move_to(collision, progress, path, sequence.intervals[start:stop], points, horizon)
    if status != GOING or path.retests:  # short of a near tie, the ratio test is repeated first
        return status
    return begin_sclp_pivot(
        collision, progress, sequence, path, work.lp, work.updates, points, precise
    )


@routine
def _move_to(
    collision: Collision,
    progress: Record,
    path: Record,
    intervals: Records,
    points: Records,
    horizon: float,
) -> int:
    """Move θ to the collision, or just short of a near tie, or to the path's end."""
    end, outermost = points[len(intervals)], progress.depth == 0
    retest = collision.short_of_tie > 0 and path.retests < MAX_RETESTS
    path.retests = path.retests + 1 if retest else 0
    to_end = (1.0 if outermost else OVERSHOT) - path.theta
    if outermost and progress.leg == GROWING:
        to_end = horizon - end.time
    step = min(collision.short_of_tie * collision.delta if retest else collision.delta, to_end)
    if not np.isfinite(step + end.speed):
        return NO_COLLISION
    for i in range(len(intervals)):
        intervals[i].length = max(intervals[i].length + step * intervals[i].growth, 0.0)
    path.theta, path.stalls = path.theta + step, path.stalls + 1 if step == 0 else 0
    progress.safe_delta, progress.steps = progress.safe_delta - step, progress.steps + 1
    if step == to_end:
        return FINISHED if outermost else NO_COLLISION
    return CYCLING if path.stalls > MAX_STALLS else GOING
