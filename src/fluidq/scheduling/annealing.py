"""Simulated annealing on a classical job shop's list of operations.

A move takes an operation on a critical path, and puts it before one that it waits for or on another
machine, as in van Laarhoven, Aarts and Lenstra (1992). Only the starts that change are worked out.
"""

import math
from typing import NamedTuple

import numpy as np

from fluidq.network.book import Book, Timetable
from fluidq.scheduling.cost import ScheduleCost
from fluidq.scheduling.sequence import (
    OperationList,
    Shop,
    clear_of_downtime,
    last_to_finish,
    ready_time,
    sequence_of,
    shop_of,
    timetable_of,
)
from fluidq.simulation.variates import STREAM, uniform
from fluidq.support.arrays import Bools, Floats, Ints, Records
from fluidq.support.compiled import inlined, kernel, routine
from fluidq.support.deadline import Deadline

# Temperatures, in units of what it costs to delay one job by a mean operation. The constants here
# were chosen on the shops ft06, ft10, la21 and mk04.
_HOTTEST = 3.0
_COLDEST = 0.2
# A move counts once in the makespan, and in a sum for each job that it delays.
_HOTTEST_FOR_MAKESPAN = 0.7
_COLDEST_FOR_MAKESPAN = 0.1
# With fewer moves than this for each operation, all temperatures are lower in proportion.
_MOVES_FOR_FULL_HEAT = 300
# A move is given up once its cost so far exceeds what would be accepted by so many of those units.
_HOPELESS = 8
# The operations that a call of the kernel works out, which takes about 20 ms
_WORK_AT_A_TIME = 2_000_000
# The share of moves that change a flexible operation's machine
_REASSIGNING = 0.4
# The chance that a move passes one operation more
_FURTHER = 0.3
# The share of moves that take any critical operation, and not one at the end of its block
_INSIDE_BLOCK = 0.2
# The critical operations are listed again when this share of all the operations have been moved.
_STALE = 0.01


class _Workspace(NamedTuple):
    position: Ints  # of each operation in the list
    free: Floats  # by machine: when its last operation so far ends
    machine_flag: Bools  # each routine says what it flags
    flag: Bools  # by operation
    saved_order: Ints  # by position, as are the next two: what undoes a move
    saved_start: Floats
    saved_end: Floats
    previous: Ints  # by operation: the one before it on its machine
    critical: Ints
    block_ends: Ints


def anneal(
    book: Book,
    cost: ScheduleCost,
    start: Timetable,
    bound: float,
    deadline: Deadline,
    random: np.random.Generator,
) -> Timetable:
    """The best timetable that it meets before the deadline, or before it reaches the bound."""
    shop, value = shop_of(book, cost), cost.of(start)
    sequence = sequence_of(book, shop, start)
    best, values, stream = sequence.steps.copy(), np.array([value, value]), np.zeros(1, STREAM)
    stream["word"] = random.integers(2**63)
    unit = float(book.least_time.mean() * _cost_of_delay(book, cost))
    hottest, coldest = _HOTTEST, _COLDEST
    if cost.name == "makespan":
        hottest, coldest = _HOTTEST_FOR_MAKESPAN, _COLDEST_FOR_MAKESPAN
    seconds, moves = deadline.remaining, 0
    while values[1] > bound and not deadline.expired:
        share_left = deadline.remaining / seconds
        moves_in_all = moves / (1 - share_left) if share_left < 1 else 0
        cooling = min(moves_in_all / (len(book) * _MOVES_FOR_FULL_HEAT), 1)
        temperature = unit * cooling * coldest * (hottest / coldest) ** share_left
        by_start = np.argsort(sequence.steps["started"][sequence.order], kind="stable")
        sequence.order[:] = sequence.order[by_start]
        moves += _anneal(shop, sequence, best, values, temperature, _HOPELESS * unit, stream)
    return timetable_of(shop, best)


def _cost_of_delay(book: Book, cost: ScheduleCost) -> float:
    weights = cost.weight[cost.weight > 0]
    holding = np.abs(cost.on_leaving[book.last]).mean() + cost.on_start.mean()
    return float(holding + (weights.mean() if len(weights) else 0)) or 1.0


@kernel
def _anneal(
    shop: Shop,
    sequence: OperationList,
    best: Records,
    values: Floats,
    temperature: float,
    hopeless: float,
    streams: Records,
) -> int:
    """Make some moves, and return how many. `values` holds the present value and the best one."""
    steps, order, stream = sequence.steps, sequence.order, streams[0]
    n, machines = len(steps), len(shop.first_stop) - 1
    work = _Workspace(
        np.empty(n, np.int64),
        np.empty(machines),
        np.zeros(machines, np.bool_),
        np.zeros(n, np.bool_),
        np.empty(n, np.int64),
        np.empty(n),
        np.empty(n),
        np.empty(n, np.int64),
        np.empty(n, np.int64),
        np.empty(n, np.int64),
    )
    for p in range(n):
        work.position[order[p]] = p
    lateness, moves, effort = _lateness(shop, steps), 0, 0
    accepted, critical, block_ends = n, 0, 0  # so that the first pass lists the critical ones
    while effort < _WORK_AT_A_TIME:
        if accepted > _STALE * n:
            critical, block_ends = _list_critical(shop, sequence, work)
            accepted, effort = 0, effort + n
        moves, effort = moves + 1, effort + machines
        if critical == 0:
            break
        reassigns = uniform(stream) < _REASSIGNING and len(shop.options) > 0
        operation = work.critical[int(uniform(stream) * critical)]
        reassigns = reassigns and steps[operation].stop_option - steps[operation].first_option > 1
        if not reassigns and block_ends > 0 and uniform(stream) > _INSIDE_BLOCK:
            operation = work.block_ends[int(uniform(stream) * block_ends)]
        step = steps[operation]
        old_option, old_machine, change = step.option, step.machine, 0.0
        passes = int(math.log(uniform(stream)) / math.log(_FURTHER)) + (0 if reassigns else 1)
        if reassigns:
            others = step.stop_option - step.first_option - 1
            option = step.first_option + int(uniform(stream) * others)
            change = _assign(shop, steps, operation, option + (option >= old_option))
        last = work.position[operation]
        first = _move_earlier(sequence, work, last, passes)
        allowed, stop, new_lateness = -temperature * math.log(uniform(stream)), first, lateness
        if reassigns or first < last:
            shift, stop, finishes_moved = _retime(
                shop, sequence, work, first, last, old_machine, allowed + hopeless
            )
            effort += stop - first
            if finishes_moved and len(shop.cost.first_job) > 0 and shift < np.inf:
                new_lateness, effort = _lateness(shop, steps), effort + len(shop.cost.last)
            change += shift + new_lateness - lateness
        if stop > first and change <= allowed:
            lateness, accepted = new_lateness, accepted + 1
            values[0] += change
            if values[0] < values[1]:
                values[1] = values[0]
                for k in range(n):
                    best[k] = steps[k]
        else:
            _undo(sequence, work, first, last, stop)
            _assign(shop, steps, operation, old_option)
    return moves


@inlined
@routine
def _assign(shop: Shop, steps: Records, operation: int, option: int) -> float:
    """Put an operation on a machine, and return what its new time adds to the cost."""
    step, before = steps[operation], steps[operation].time
    step.option, step.machine = option, shop.options[option].machine
    step.time = step.size * shop.options[option].time
    return shop.cost.on_leaving[operation] * (step.time - before)


@inlined
@routine
def _move_earlier(sequence: OperationList, work: _Workspace, last: int, passes: int) -> int:
    """Move the operation at a position before so many of its machine's, unless its job needs them.

    Returns the first position that changed.
    """
    steps, order, moved = sequence.steps, sequence.order, sequence.order[last]
    first, machine, p = last, steps[moved].machine, last - 1
    while passes > 0 and p >= 0:
        if steps[order[p]].machine == machine:
            first, passes = p, passes - 1
        p -= 1
    for p in range(first, last + 1):
        work.saved_order[p] = order[p]

    # Flag what follows from the operations that it passes. If its own job does, it cannot move.
    work.machine_flag[:] = False
    work.machine_flag[machine] = True
    for p in range(first, last):
        step = steps[order[p]]
        if work.machine_flag[step.machine] or (not step.is_first and work.flag[order[p] - 1]):
            work.flag[order[p]] = work.machine_flag[step.machine] = True
    can_move = steps[moved].is_first or not work.flag[moved - 1]
    if can_move:
        k = first
        for flagged in (False, True):
            for p in range(first, last + 1):
                if work.flag[work.saved_order[p]] == flagged:
                    order[k], work.position[work.saved_order[p]] = work.saved_order[p], k
                    k += 1
    for p in range(first, last):
        work.flag[work.saved_order[p]] = False
    return first if can_move else last


@inlined
@routine
def _retime(
    shop: Shop,
    sequence: OperationList,
    work: _Workspace,
    first: int,
    last: int,
    old_machine: int,
    limit: float,
) -> tuple[float, int, bool]:
    """Work out the starts from a position on, until they are as they were.

    Returns what they add to the cost before lateness, or infinity if that passed the limit, the
    position where it stopped, and whether some job finishes at another time.
    """
    steps, order = sequence.steps, sequence.order
    work.free[:], unseen, p = -np.inf, len(work.free), first - 1
    while unseen > 0 and p >= 0:
        step = steps[order[p]]
        if work.free[step.machine] == -np.inf:
            work.free[step.machine], unseen = step.ended, unseen - 1
        p -= 1
    work.machine_flag[:] = False  # whether a machine may be free at another time than it was
    change, machines_changed, reach, finishes_moved = 0.0, 0, last, False
    for p in range(first, len(order)):
        operation = order[p]
        step = steps[operation]
        start = max(ready_time(steps, operation), work.free[step.machine])
        if len(shop.downtime):
            start = clear_of_downtime(shop, step, start)
        work.saved_start[p], work.saved_end[p] = step.started, step.ended
        differs = start + step.time != step.ended
        change += step.rate * (start - step.started)
        step.started, step.ended = start, start + step.time
        work.free[step.machine] = step.ended
        if differs and step.is_last:
            finishes_moved = True
        elif differs:
            reach = max(reach, work.position[operation + 1])
        differs = differs or p <= last
        machines_changed += int(differs) - int(work.machine_flag[step.machine])
        work.machine_flag[step.machine] = differs
        if p == last and not work.machine_flag[old_machine]:
            work.machine_flag[old_machine], machines_changed = True, machines_changed + 1
        if p >= reach and machines_changed == 0:
            return change, p + 1, finishes_moved
        if change > limit and p >= last:
            return np.inf, p + 1, finishes_moved
    return change, len(order), finishes_moved


@inlined
@routine
def _undo(sequence: OperationList, work: _Workspace, first: int, last: int, stop: int) -> None:
    for p in range(first, stop):
        step = sequence.steps[sequence.order[p]]
        step.started, step.ended = work.saved_start[p], work.saved_end[p]
    for p in range(first, last + 1):
        sequence.order[p], work.position[work.saved_order[p]] = work.saved_order[p], p


@routine
def _lateness(shop: Shop, steps: Records) -> float:
    total = 0.0
    for group in range(len(shop.cost.first_job)):
        total += last_to_finish(shop.cost, steps, group)[1]
    return total


@routine
def _list_critical(shop: Shop, sequence: OperationList, work: _Workspace) -> tuple[int, int]:
    """List the operations whose delay would cost something, and count them.

    A block is a run of them on one machine. Only a swap at either end of it can shorten their path.
    """
    steps, order = sequence.steps, sequence.order
    work.free[:] = -1
    for operation in order:
        step = steps[operation]
        work.previous[operation], work.free[step.machine] = int(work.free[step.machine]), operation
        work.flag[operation] = step.rate > 0
    for group in range(len(shop.cost.first_job)):
        operation, lateness = last_to_finish(shop.cost, steps, group)
        work.flag[operation] |= lateness > 0
    critical, block_ends = 0, 0
    work.machine_flag[:] = False  # whether a critical operation waits for the machine's next one
    for operation in order[::-1]:
        step, previous = steps[operation], work.previous[operation]
        ends_block = work.flag[operation]
        is_critical = ends_block or work.machine_flag[step.machine]
        waits = is_critical and previous >= 0 and step.started > ready_time(steps, operation)
        work.flag[operation], work.machine_flag[step.machine] = False, waits
        if is_critical:
            work.critical[critical], critical = operation, critical + 1
        if is_critical and not waits and not step.is_first:
            work.flag[operation - 1] = True
        if waits and (ends_block or steps[previous].started == ready_time(steps, previous)):
            work.block_ends[block_ends], block_ends = operation, block_ends + 1
    return critical, block_ends
