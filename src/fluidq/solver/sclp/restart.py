"""Where a warm start sets out from: the point of the earlier plan that is most like the new state.

The rest of an optimal plan is optimal for the state that it has reached. So when a plant has
followed its plan for a while, only its departure from that plan needs a path.
"""

import numpy as np

from fluidq.solver.sclp import FULL, GOING, NONE
from fluidq.solver.sclp.legs import begin
from fluidq.solver.sclp.program import EXACT, SHIFT, Program
from fluidq.solver.sclp.sequence import has_room, insert
from fluidq.solver.sclp.workspace import Workspace
from fluidq.support.arrays import Floats, Records
from fluidq.support.compiled import in_place, kernel, routine

# The values below are judgements.
# The start lies in an interval that takes at least this share of the earlier plan's time.
LONG = 1e-5
# It keeps this share of that interval's length from both its ends. At an end, the first interval
# would have no length or a buffer would be just empty, and the path would begin with a tie.
INSIDE = 1e-3
# Some buffers are empty at a later point, and filling them costs steps. So such a point is taken
# only if the sine² of its angle to the new state is this many times less than at time zero.
CLOSER = 2.0


@kernel
def nearest_point(
    start: Floats, intervals: Records, changes: Records, eps: float, state: Floats
) -> tuple[int, float, Floats]:
    """The interval, the share of it gone by and the state at the least angle to the new one."""
    x, nearest, slope = np.empty(len(state)), np.empty(len(state)), np.empty(len(state))
    for k in range(len(state)):
        x[k], nearest[k], slope[k] = start[k], start[k], 0.0
    horizon, used = 0.0, 0
    for i in range(len(intervals)):
        horizon += intervals[i].perturbed
    first, share, least = 0, 0.0, _closest(x, slope, 0.0, state)[1] / CLOSER
    for i in range(len(intervals)):
        length = intervals[i].perturbed
        for change in changes[used : used + intervals[i].changes]:
            if change.variable < len(state):
                slope[change.variable] = (change.exact + eps * change.shift) * change.basic
        used += intervals[i].changes
        time, distance = _closest(x, slope, length, state)
        if length > LONG * horizon and distance < least:
            first, share, least = i, time / length, distance
            for k in range(len(state)):
                # Whatever the rounding, a buffer holds fluid just where its slope is basic.
                least_held = abs(slope[k]) * length * INSIDE**2
                nearest[k] = max(x[k] + time * slope[k], least_held) * (slope[k] != 0)
        for k in range(len(state)):
            x[k] = max(x[k] + length * slope[k], 0.0) * (slope[k] != 0)
    return first, share, nearest


@routine
def _closest(x: Floats, slope: Floats, length: float, y: Floats) -> tuple[float, float]:
    """The time in an interval at which x + time × slope has the least angle to y, and its sine²."""
    xx = xs = ss = xy = sy = yy = 0.0  # the dot products of x, y and s, the slope
    for k in range(len(y)):
        xx, xs, ss = xx + x[k] * x[k], xs + x[k] * slope[k], ss + slope[k] * slope[k]
        xy, sy, yy = xy + x[k] * y[k], sy + slope[k] * y[k], yy + y[k] * y[k]
    # The cosine is (xy + time × sy) / (|y| |x + time × slope|), whose derivative is zero here.
    time = (sy * xx - xy * xs) / (xy * ss - sy * xs)
    time = min(time, (1 - INSIDE) * length) if time > INSIDE * length else INSIDE * length
    return time, 1 - (xy + time * sy) ** 2 / (yy * (xx + time * (2 * xs + time * ss)))


@in_place
@kernel
def restore(
    program: Program,
    work: Workspace,
    state: Floats,
    intervals: Records,
    changes: Records,
    first: int,
    share: float,
    scale: float,
) -> int:
    """Begin a run with the saved bases from that point on, and scale their lengths."""
    begin(program, work, state)
    sequence, basic, value, used = work.sequence, work.lp.basic, work.lp.table, 0
    for k in range(len(basic)):
        basic[k], value[EXACT, k], value[SHIFT, k] = False, 0.0, 0.0
    for i in range(len(intervals)):
        if not has_room(sequence):
            return FULL
        for change in changes[used : used + intervals[i].changes]:
            k = change.variable
            basic[k], value[EXACT, k], value[SHIFT, k] = change.basic, change.exact, change.shift
        used += intervals[i].changes
        if i >= first:
            insert(sequence, i - first, basic, value, intervals[i].age)
            sequence.intervals[i - first].length = scale * intervals[i].perturbed
    sequence.intervals[0].length *= 1 - share
    work.paths[0].pivot_at = NONE
    return GOING
