"""All the memory of one run, so that it can pause between any two iterations."""

from typing import NamedTuple

import numpy as np

from fluidq.solver.sclp import NONE
from fluidq.solver.sclp.dictionary import new_dictionary
from fluidq.solver.sclp.program import Program
from fluidq.solver.sclp.rates import RatesLP, new_rates_lp
from fluidq.solver.sclp.sequence import Sequence, new_sequence
from fluidq.solver.sclp.sparse import Factors, new_factors
from fluidq.solver.sclp.states import BOUNDARY, POINT, Forms, new_forms
from fluidq.solver.sclp.updates import Updates, new_updates
from fluidq.support.arrays import Record, Records, enlarged, record
from fluidq.support.compiled import routine

# The deepest nesting of subproblems. Untuned.
MAX_DEPTH = 40
# The most values in a first workspace: 512 MB, of which only the pages in use are mapped.
FIRST_VALUES = 1 << 26
# The most numbers in the dense tail of the LU factors: 32 MB.
MAX_TAIL = 1 << 22
# The most states in one run.
MAX_BATCH = 256

# The path of the problem, or of a subproblem
PATH = record(
    theta="f8",
    start="i8",  # the position of its first interval
    after="i8",  # the number of intervals after its last
    stalls="i8",  # steps of length zero in a row
    retests="i8",  # ratio tests of the current near tie
    pivot_at="i8",  # the position at which new bases are due, or NONE
    first="i8",  # there, this variable must leave the basis
    second="i8",  # before this one
    pending="i8",  # a variable that must then leave at the path's start
)
PROGRESS = record(
    safe_delta="f8",  # after a swap, no minimum elsewhere reaches zero within this Δθ
    horizon_speed="f8",
    swapped="i8",  # the interval whose ends the last step swapped, or NONE
    updates="i8",  # of the equations' factors, or NONE if the sequence has none
    replaced="i8",  # the interval whose new basis the factors are yet to take in, or NONE
    depth="i8",
    steps="i8",
    unrefined="i8",  # steps since the lengths were refined
    leg="i8",  # the kind of the current leg
    legs="i8",  # the number of legs before it
    solved="i8",  # the states of the batch that are done
    lp_pivots="i8",  # of the open Rates-LP, or NONE if none is open
    source="i8",  # the slot whose basis that LP started from
    age="i8",  # pivots since its values were computed afresh
    ended="?",
)
# Where a state's saved intervals and changes end in the log. The first record is zero.
RUN = record(intervals="i8", changes="i8", steps="i8")
SAVED = record(length="f8", perturbed="f8", changes="u4", age="u4")
CHANGE = record(exact="f8", shift="f8", variable="u4", basic="?")


class Log(NamedTuple):
    """The saved sequences of a batch, one after another."""

    runs: Records
    intervals: Records
    changes: Records


class Workspace(NamedTuple):
    progress: Records  # one record
    paths: Records  # by depth
    boundary: Records  # (depth, variable)
    sequence: Sequence
    lp: RatesLP
    forms: Forms
    lu: Factors
    updates: Updates
    points: Records
    log: Log


def new_workspace(program: Program) -> Workspace:
    variables = len(program.jitter)
    slots = min(2 * variables + 32, FIRST_VALUES // (3 * variables))
    pieces = 32 * (slots + variables) + len(program.rows.entries)
    return Workspace(
        np.zeros(1, PROGRESS),
        np.empty(MAX_DEPTH + 1, PATH),
        np.empty((MAX_DEPTH + 1, variables), BOUNDARY),
        new_sequence(variables, slots, pieces),
        new_rates_lp(variables, 2 * pieces),
        *_scratch(variables, slots, pieces),
        Log(np.zeros(MAX_BATCH + 1, RUN), np.empty(pieces, SAVED), np.empty(4 * pieces, CHANGE)),
    )


def grown(workspace: Workspace) -> Workspace:
    """A copy with more room. The bases take most memory, so they grow only when full."""
    sequence = workspace.sequence
    slots, variables = sequence.basic.shape
    pieces = len(sequence.pieces)
    workspace.progress["swapped"] = NONE  # the speeds are not carried over
    workspace.progress["updates"] = workspace.progress["source"] = NONE
    if sequence.tally["slots"][0] == slots:
        slots += slots // 2
    else:
        pieces *= 2
    by_slot = ("intervals", "slots", "basic", "value", "rate")
    larger = {name: enlarged(getattr(sequence, name), slots) for name in by_slot}
    sequence = sequence._replace(pieces=enlarged(sequence.pieces, pieces), **larger)
    sequence.slots["number"] = NONE  # nor are the factors
    lp = workspace.lp._replace(dictionary=new_dictionary(variables, 2 * pieces))
    runs, intervals, changes = workspace.log
    log = Log(runs, enlarged(intervals, pieces), enlarged(changes, 4 * pieces))
    forms, lu, updates, points = _scratch(variables, slots, pieces)
    return Workspace(*workspace[:3], sequence, lp, forms, lu, updates, points, log)


def _scratch(variables: int, slots: int, pieces: int) -> tuple[Forms, Factors, Updates, Records]:
    lu = new_factors(slots, 2 * pieces, min(slots * slots, MAX_TAIL))
    return new_forms(slots, pieces), lu, new_updates(variables, slots), np.zeros(slots + 1, POINT)


@routine
def window(sequence: Sequence, path: Record) -> tuple[int, int]:
    """The positions of a path's intervals."""
    return path.start, sequence.tally[0].intervals - path.after
