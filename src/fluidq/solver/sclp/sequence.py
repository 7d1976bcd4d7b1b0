"""The sequence of bases that makes up a solution, and how fast each state changes under each basis.

A pivot changes few of those rates. So each variable keeps a linked list of its state's linear
*pieces*, and a state is a sum over a few pieces, not over all intervals. A basis is stored in a
*slot*, a row of the arrays that it keeps while other bases come and go.

The perturbation gives every moving state a nonzero rate, so a rate of zero marks a state at zero.
"""

from typing import Any, NamedTuple

import numpy as np

from fluidq.solver.sclp import NONE
from fluidq.solver.sclp.program import EXACT, SHIFT
from fluidq.solver.sclp.vectors import nonzeros
from fluidq.support.arrays import Bools, Floats, Indices, Record, Records, record
from fluidq.support.compiled import inlined, routine

# Two rates that differ by less than this share count as equal, and so continue one piece.
# Too small a share would only make needless pieces, so it was not tuned.
SAME_RATE = 1e-13

# Two slots hold no basis. They stand before the first and after the last, and own the dummy pieces
# that begin and end each variable's list, so that no list is ever empty.
BEFORE = 0
AFTER = 1
# Why a piece begins
LEAVES = 0  # its variable leaves the basis
MINIMUM = 1  # its state has a local minimum
OTHER = 2

# Once the perturbation is removed, `perturbed` keeps the length from before.
INTERVAL = record(length="f8", growth="f8", perturbed="f8", slot="u4")
# `pieces` heads a list of those that begin at this basis, for each reason. `age` counts pivots,
# and `number` finds the basis's factors.
SLOT = record(position="i8", age="i8", number="i8", next_free="i8", pieces=("i8", 3))
PIECE = record(rate="f8", sibling="i8", slot="u4", variable="u4", earlier="u4", later="u4")
TALLY = record(
    intervals="i8", slots="i8", free_slot="i8", pieces="i8", free_piece="i8", classes="i8", eps="f8"
)


class Sequence(NamedTuple):
    tally: Records  # one record
    intervals: Records  # in the order of time
    slots: Records
    pieces: Records
    basic: Bools  # (slot, variable)
    value: Floats  # (slot, EXACT or SHIFT, variable), as in the Rates-LP
    # (slot, variable): the state's slope. Time runs forward for x, and back from the horizon for q.
    rate: Floats
    cursor: Indices  # by variable: the piece that changed last, where a search starts
    scratch: Floats  # by variable
    changed: Indices  # scratch, by variable


def new_sequence(variables: int, slots: int, pieces: int) -> Sequence:
    return Sequence(
        np.zeros(1, TALLY),
        np.empty(slots, INTERVAL),
        np.empty(slots, SLOT),
        np.empty(pieces, PIECE),
        np.empty((slots, variables), bool),
        np.empty((slots, 2, variables)),
        np.empty((slots, variables)),
        np.empty(variables, np.uint32),
        np.empty(variables),
        np.empty(variables, np.uint32),
    )


@routine
def clear(sequence: Sequence, classes: int, eps: float) -> None:
    tally, variables = sequence.tally[0], sequence.basic.shape[1]
    tally.intervals, tally.slots, tally.pieces = 0, 2, 2 * variables
    tally.free_slot = tally.free_piece = NONE
    tally.classes, tally.eps = classes, eps
    sequence.slots[BEFORE].position, sequence.slots[AFTER].position = -1, 1 << 62
    for k in range(variables):
        sequence.basic[BEFORE, k], sequence.rate[BEFORE, k] = False, 0
        sequence.value[BEFORE, EXACT, k] = sequence.value[BEFORE, SHIFT, k] = 0
        first, last = sequence.pieces[k], sequence.pieces[variables + k]
        first.rate, first.slot, first.later = 0, BEFORE, variables + k
        last.rate, last.slot, last.earlier = 0, AFTER, k
        sequence.cursor[k] = k


@inlined
@routine
def has_room(sequence: Sequence) -> bool:
    """Whether one more basis fits, with the pieces of two new joins."""
    tally, needed = sequence.tally[0], 2 * sequence.basic.shape[1]
    return tally.slots < len(sequence.slots) and tally.pieces + needed <= len(sequence.pieces)


@inlined
@routine
def leaving_at(sequence: Sequence, position: int) -> int:
    """The variable that leaves the basis at the start of an interval."""
    slot = sequence.slots[sequence.intervals[position].slot]
    return sequence.pieces[slot.pieces[LEAVES]].variable


@routine
def distance(one: Bools, other: Bools) -> int:
    """The number of pivots between two bases."""
    differences = 0
    for k in range(len(one)):
        differences += one[k] != other[k]
    return differences // 2


@inlined
@routine
def drained(sequence: Sequence) -> bool:
    """Whether the last basis keeps every buffer empty, so that a longer horizon changes nothing."""
    last = sequence.basic[sequence.intervals[sequence.tally[0].intervals - 1].slot]
    filled = False
    for k in range(sequence.tally[0].classes):
        filled |= last[k]
    return not filled


@routine
def insert(sequence: Sequence, at: int, basic: Bools, value: Floats, age: int) -> None:
    """Add a basis, with an interval of length zero."""
    tally, slot = sequence.tally[0], sequence.tally[0].free_slot
    if slot == NONE:
        slot = tally.slots
        tally.slots += 1
    else:
        tally.free_slot = sequence.slots[slot].next_free
    store(sequence, slot, basic, value, age)
    for reason in range(3):
        sequence.slots[slot].pieces[reason] = NONE
    for position in range(tally.intervals, at, -1):
        _move(sequence, position - 1, position)
    new = sequence.intervals[at]
    new.slot, new.length, sequence.slots[slot].position = slot, 0, at
    tally.intervals += 1
    join(sequence, at)
    join(sequence, at + 1)


@inlined
@routine
def store(sequence: Sequence, slot: Any, basic: Bools, value: Floats, age: int) -> None:
    """Put a basis in a slot. The caller then joins it to its neighbours."""
    classes, eps, rate = sequence.tally[0].classes, sequence.tally[0].eps, sequence.rate[slot]
    copy_basis(basic, value, sequence.basic[slot], sequence.value[slot])
    for k in range(len(basic)):
        # A buffer's x moves while its variable is basic. For a dual state q it is the reverse.
        moves = basic[k] == (k < classes)
        rate[k] = (value[EXACT, k] + eps * value[SHIFT, k]) * moves
    sequence.slots[slot].age, sequence.slots[slot].number = age, NONE


@routine
def remove(sequence: Sequence, start: int, stop: int) -> None:
    """Drop some bases. The caller then joins their neighbours, or inserts a basis between them."""
    tally = sequence.tally[0]
    for position in range(start, stop):
        slot = sequence.intervals[position].slot
        _drop_pieces(sequence, sequence.slots[slot])
        sequence.slots[slot].next_free, tally.free_slot = tally.free_slot, slot
    for position in range(stop, tally.intervals):
        _move(sequence, position, position - (stop - start))
    tally.intervals -= stop - start


@routine
def join(sequence: Sequence, at: int) -> None:
    """Begin a piece at this position for each rate that differs from the one before."""
    tally = sequence.tally[0]
    if at == tally.intervals:
        return
    slot = np.int64(sequence.intervals[at].slot)
    previous = np.int64(sequence.intervals[at - 1].slot) if at else BEFORE
    _drop_pieces(sequence, sequence.slots[slot])
    was, now, differs = sequence.basic[previous], sequence.basic[slot], sequence.scratch
    old, new = sequence.rate[previous], sequence.rate[slot]
    for k in range(len(now)):
        differs[k] = abs(new[k] - old[k]) > SAME_RATE * abs(new[k])
    for k in sequence.changed[: nonzeros(differs, sequence.changed)]:
        falls, rises = (old[k], new[k]) if k < tally.classes else (new[k], old[k])
        otherwise = MINIMUM if (falls < 0) & (rises > 0) else OTHER
        _begin_piece(sequence, slot, k, new[k], LEAVES if was[k] > now[k] else otherwise)


@routine
def copy_basis(basic: Bools, value: Floats, new_basic: Bools, new_value: Floats) -> None:
    for k in range(len(basic)):
        new_basic[k] = basic[k]
    for part in range(2):
        for k in range(len(basic)):
            new_value[part, k] = value[part, k]


@routine
def piece_at(sequence: Sequence, k: int, position: int) -> int:
    """The piece of variable k that covers an interval."""
    pieces, slots, piece = sequence.pieces, sequence.slots, sequence.cursor[k]
    while slots[pieces[piece].slot].position > position:
        piece = pieces[piece].earlier
    while slots[pieces[pieces[piece].later].slot].position <= position:
        piece = pieces[piece].later
    return piece


@routine
def _move(sequence: Sequence, source: int, target: int) -> None:
    old, new = sequence.intervals[source], sequence.intervals[target]
    new.slot, new.length = old.slot, old.length
    sequence.slots[new.slot].position = target


@inlined
@routine
def _begin_piece(sequence: Sequence, slot: Any, k: int, rate: float, reason: int) -> None:
    tally, pieces, index = sequence.tally[0], sequence.pieces, sequence.tally[0].free_piece
    if index == NONE:
        index = tally.pieces
        tally.pieces += 1
    else:
        tally.free_piece = pieces[index].sibling
    new, owner = pieces[index], sequence.slots[slot]
    new.rate, new.slot, new.variable = rate, slot, k
    new.sibling, owner.pieces[reason] = owner.pieces[reason], index
    new.earlier = piece_at(sequence, k, owner.position)
    new.later = pieces[new.earlier].later
    pieces[new.earlier].later = pieces[new.later].earlier = sequence.cursor[k] = index


@routine
def _drop_pieces(sequence: Sequence, owner: Record) -> None:
    tally, pieces = sequence.tally[0], sequence.pieces
    for reason in range(3):
        while owner.pieces[reason] != NONE:
            index = owner.pieces[reason]
            piece = pieces[index]
            pieces[piece.earlier].later, pieces[piece.later].earlier = piece.later, piece.earlier
            owner.pieces[reason], sequence.cursor[piece.variable] = piece.sibling, piece.earlier
            piece.sibling, tally.free_piece = tally.free_piece, index
