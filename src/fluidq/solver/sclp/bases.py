"""A run's result in compact form: each basis as its changes from the one before.

A plan is read from this, and keeps it, so that a warm start can restore the base sequence.
"""

from typing import Any, NamedTuple

import numpy as np

from fluidq.solver.sclp import FINISHED, FULL
from fluidq.solver.sclp.program import EXACT, SHIFT, Attempt
from fluidq.solver.sclp.sequence import BEFORE
from fluidq.solver.sclp.vectors import nonzeros
from fluidq.solver.sclp.workspace import Workspace
from fluidq.support.arrays import Floats, Records
from fluidq.support.compiled import inlined, kernel, routine
from fluidq.support.pivot import CANCELLED, less

# An interval is dropped if it takes under this share of the time, and moves no state by as much.
NEGLIGIBLE = 1e-12


class Bases(NamedTuple):
    """An optimal base sequence of the perturbed problem, in that problem's units."""

    attempt: Attempt
    state: Floats
    intervals: bytes  # SAVED records, which NumPy would copy far more slowly
    changes: bytes  # CHANGE records
    steps: int  # of the cold solve that it goes back to


@inlined
@routine
def save(work: Workspace) -> int:
    """Add the sequence to the workspace's log, after the states that are solved."""
    progress, sequence, inner, log = work.progress[0], work.sequence, work.paths[1], work.log
    previous: Any
    count, differs, previous = sequence.tally[0].intervals, sequence.scratch, BEFORE
    before, entry = log.runs[progress.solved], log.runs[progress.solved + 1]
    if before.intervals + count > len(log.intervals):
        return FULL
    used = before.changes
    for i in range(count):
        interval, saved = sequence.intervals[i], log.intervals[before.intervals + i]
        was, now = sequence.basic[previous], sequence.basic[interval.slot]
        old, new, previous = (
            sequence.value[previous],
            sequence.value[interval.slot],
            np.int64(interval.slot),
        )
        for k in range(len(now)):
            moved = (old[EXACT, k] != new[EXACT, k]) | (old[SHIFT, k] != new[SHIFT, k])
            differs[k] = moved | (was[k] != now[k])
        saved.changes = nonzeros(differs, sequence.changed)
        if used + saved.changes > len(log.changes):
            return FULL
        for k in sequence.changed[: saved.changes]:
            change, used = log.changes[np.uint64(used)], used + 1
            change.exact, change.shift = new[EXACT, k], new[SHIFT, k]
            change.variable, change.basic = k, now[k]
        in_subproblem = progress.depth > 0 and inner.start <= i < count - inner.after
        saved.length = 0.0 if in_subproblem else interval.length
        saved.age = sequence.slots[interval.slot].age
        saved.perturbed = interval.perturbed if progress.ended else saved.length
    entry.intervals, entry.changes, entry.steps = before.intervals + count, used, progress.steps
    return FINISHED


class Units(NamedTuple):
    """What leads from a run's variables to the user's numbers."""

    flows: int  # the first flow among the variables
    service_time: Floats  # in the problem's units
    holding_cost: Floats
    cost_unit: float


@kernel
def read_solution(
    intervals: Records, changes: Records, units: Units, until: float, scale: float, perturbed: bool
) -> tuple[Floats, Floats, Floats]:
    """The lengths that count, and on each the effort and how fast the costate falls.

    The last basis may be the one that keeps the network empty. It lasts `until` that time.
    """
    count, classes, activities = len(intervals), len(units.holding_cost), len(units.service_time)
    lengths, slopes = np.empty(count), np.empty(classes)
    effort, fall = np.empty((count + 1, activities)), np.empty((count + 1, classes))
    total = 0.0
    for i in range(count):
        lengths[i] = intervals[i].perturbed if perturbed else intervals[i].length
        if i == count - 1 and until >= 0:
            lengths[i] = until - total if until < np.inf else 0.0
        total += lengths[i]
    for a in range(activities):
        effort[0, a] = 0
    for k in range(classes):
        slopes[k], fall[0, k] = 0, units.holding_cost[k]
    kept = used = 0
    for i in range(count):
        for change in changes[used : used + intervals[i].changes]:
            k, rate = np.int64(change.variable), max(change.exact, 0.0)  # type: ignore[assignment]
            if k < classes:
                reduced_cost = units.cost_unit * (not change.basic) * rate
                fall[kept, k] = less(units.holding_cost[k], reduced_cost, CANCELLED)
                slopes[k] = abs(change.exact) * change.basic
            elif 0 <= k - units.flows < activities:
                time = units.service_time[k - units.flows]
                effort[kept, k - units.flows] = time * change.basic * rate
        used += intervals[i].changes
        counts = lengths[i] > NEGLIGIBLE * total
        if not counts:
            for k in range(classes):
                counts |= lengths[i] * slopes[k] > NEGLIGIBLE
        if counts:
            lengths[kept], kept = scale * lengths[i], kept + 1
            for a in range(activities):
                effort[kept, a] = effort[kept - 1, a]
            for k in range(classes):
                fall[kept, k] = fall[kept - 1, k]
    return lengths[:kept], effort[:kept], fall[:kept]
