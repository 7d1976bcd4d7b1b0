"""The path of the whole problem, as a few straight *legs*. On each, θ starts from zero.

A cold solve has one leg, on which the horizon grows from zero. A warm start has a sequence that is
optimal for another state, and comes to that leg by three kinds of others, which end at θ = 1:

1. The horizon is stretched, so that it stays clear of the time to drain.
2. A buffer that was empty is filled. Each needs a pivot at time zero, and so has its own leg.
3. The other buffers move to their new contents together.

A buffer that is to be empty keeps a trace of fluid, as part of the perturbation. Or else the
collisions of all such buffers would tie at θ = 1.
"""

from fluidq.solver.sclp import NONE
from fluidq.solver.sclp.program import Program
from fluidq.solver.sclp.sequence import clear
from fluidq.solver.sclp.workspace import Workspace
from fluidq.support.arrays import Floats
from fluidq.support.compiled import inlined, routine

# The kinds of leg
GROWING = 0  # the horizon grows
PREPARING = 1  # kinds 1 and 2 above
MOVING = 2  # kind 3


@inlined
@routine
def begin(program: Program, work: Workspace, state: Floats) -> None:
    """Start at horizon zero, with an empty sequence whose first basis is due."""
    clear(work.sequence, program.classes, program.eps)
    progress, path = work.progress[0], work.paths[0]
    progress.lp_pivots, progress.swapped, progress.ended = NONE, NONE, False
    progress.updates = NONE
    progress.depth = progress.steps = progress.legs = progress.unrefined = 0
    progress.leg, progress.horizon_speed = GROWING, 1.0
    path.theta = path.start = path.after = path.stalls = path.retests = path.pivot_at = 0
    path.first = path.second = path.pending = NONE
    for k in range(len(program.jitter)):
        edge = work.boundary[0, k]
        edge.base = state[k] if k < len(state) else 0.0
        edge.drift, edge.positive, edge.ignored = 0, edge.base > 0, False


@inlined
@routine
def next_leg(program: Program, work: Workspace, state: Floats) -> None:
    """At the end of a warm start's leg, set out on the next towards the new state."""
    progress, path, sequence = work.progress[0], work.paths[0], work.sequence
    boundary, empty = work.boundary[0], NONE
    for k in range(len(state)):
        edge = boundary[k]
        edge.base, edge.drift = edge.base + path.theta * edge.drift, 0
        if state[k] > 0 and not edge.positive:
            empty = k
    path.theta, path.stalls, path.retests, progress.swapped = 0, 0, 0, NONE
    progress.updates = NONE
    if progress.leg == MOVING:
        progress.leg, progress.horizon_speed = GROWING, 1.0
    else:
        progress.leg, progress.horizon_speed = MOVING if empty == NONE else PREPARING, 0.0
    progress.legs += 1
    for k in range(len(state)):
        edge = boundary[k]
        if k == empty or (progress.leg == MOVING and edge.positive):
            edge.drift = max(state[k], program.eps * program.jitter[k]) - edge.base
            edge.positive = True
    if empty != NONE and not sequence.basic[sequence.intervals[0].slot, empty]:
        path.pending = empty
