"""Many scoring rules simulated in lockstep, one in each lane, on the same jobs.

A lane is one element of a SIMD vector. Every step gives each lane its own next event, by the same
instructions and without a branch. That is many times as fast as running the candidates one by one.
A class has one clock, which runs as fast as it has machines. This is exact for single machines and
for exponential times, and otherwise an approximation: it only guides a search, and the full
simulator judges the result.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fluidq.dispatch.table import Table
from fluidq.support.arrays import Floats, Indices, Records, record
from fluidq.support.compiled import inlined, kernel, routine
from fluidq.tuning.lockstep.lanes import LANES, Lanes, if_equal, if_less, load, spread, store

Rows = NDArray[np.float32]  # of shape (rows, LANES)
_u4, _f4 = np.uint32, np.float32

# When a clock runs out, its job moves to the class `target`, or leaves if that is negative. The
# clock is then set to `work`, and its next draw is the one numbered `following`.
DRAW = record(work=_f4, target=_f4, following=_u4)
# The rows of `Lockstep.event`: the time until it, the clock that runs out, the holding cost per
# unit of time until then, and the `work` and `target` of that clock's draw
WAIT, CLOCK, HELD, WORK, TARGET = range(5)


class Model(NamedTuple):
    """A network with one activity for each class, and the terms of their scores.

    The weights are each class's constant, and then one for each term. Term k multiplies the row
    `term_row[k]` of the levels.
    """

    table: Table
    machines: NDArray[np.float32]
    cost: NDArray[np.float32]
    signals: Records  # a term for each row of the levels after the classes'
    term_row: Indices
    preemptive: bool


class Lockstep(NamedTuple):
    """The state of every lane. There is a clock for each class, and then for each source."""

    levels: Rows  # the jobs in each class, and then the signals
    remaining: Rows  # by clock
    speed: Rows  # by clock: the machines at work
    score: Rows  # by entry of the table
    ready: Rows  # by entry: the jobs that a free machine may take
    event: Rows  # the next event, in the rows WAIT to TARGET
    draw: Indices  # by clock and lane


@kernel
def run_lanes(
    model: Model, lanes: Lockstep, weights: Rows, draws: Records, left: Floats, cost: Floats
) -> None:
    """Run each lane for the time that it has `left`, and add up its holding cost."""
    running = True
    while running:
        _read_signals(model, lanes)
        for j in range(len(model.machines)):
            _assign(model, lanes, weights, j)
        _find_event(lanes)
        _draw(lanes, draws)
        _move(model, lanes)
        running = False
        for lane in range(LANES):
            wait = np.float64(lanes.event[WAIT, lane])
            wait = wait if wait < left[lane] else left[lane]
            left[lane] -= wait
            cost[lane] += wait * lanes.event[HELD, lane]
            running |= left[lane] > 0


@inlined
@routine
def _read_signals(model: Model, lanes: Lockstep) -> None:
    one, parts = spread(1), model.table.scores.parts
    for s in range(len(model.signals)):
        signal, level = model.signals[s], spread(0)
        for k in range(signal.first, signal.stop):
            level = level + spread(parts[k].share) * load(lanes.levels, parts[k].job_class)
        store(lanes.levels, len(model.cost) + s, one / (one + level) if signal.inverse else level)


@inlined
@routine
def _assign(model: Model, lanes: Lockstep, weights: Rows, j: int) -> None:
    """Give each class the machines that the classes with higher scores leave over."""
    own, entries, zero = model.table.lists[j], model.table.entries, spread(0)
    free = spread(model.machines[j])
    for k in range(own.first, own.stop):
        i = entries[k].activity
        formula, score = model.table.scores.formulas[i], load(weights, i)
        for term in range(formula.first, formula.stop):
            weight = load(weights, len(model.cost) + term)
            score = score + weight * load(lanes.levels, model.term_row[term])
        ready = load(lanes.levels, i)
        if not model.preemptive:
            ready, free = ready - load(lanes.speed, i), free - load(lanes.speed, i)
        if formula.stocks < np.inf:  # a negative score idles the class, unless `buffer` is empty
            ready = if_less(score * load(lanes.levels, formula.buffer), zero, zero, ready)
        store(lanes.score, k, score)
        store(lanes.ready, k, ready)
    for k in range(own.first, own.stop):
        i, score, spare = entries[k].activity, load(lanes.score, k), free
        # Of two classes with equal scores, the earlier one goes first.
        for other in range(own.first, k):
            after = spare - load(lanes.ready, other)
            spare = if_less(load(lanes.score, other), score, spare, after)
        for other in range(k + np.uint64(1), np.uint64(own.stop)):
            after = spare - load(lanes.ready, other)
            spare = if_less(score, load(lanes.score, other), after, spare)
        given = _least(load(lanes.ready, k), if_less(spare, zero, zero, spare))
        store(lanes.speed, i, given if model.preemptive else given + load(lanes.speed, i))


@inlined
@routine
def _find_event(lanes: Lockstep) -> None:
    wait, clock = spread(np.inf), spread(0)
    for i in range(len(lanes.remaining)):
        until = load(lanes.remaining, i) / load(lanes.speed, i)
        wait, clock = _least(until, wait), if_less(until, wait, spread(i), clock)
    store(lanes.event, WAIT, wait)
    store(lanes.event, CLOCK, clock)


@inlined
@routine
def _draw(lanes: Lockstep, draws: Records) -> None:
    for lane in range(LANES):
        clock = np.uint32(lanes.event[CLOCK, lane])
        draw = draws[lanes.draw[clock, lane]]
        lanes.event[WORK, lane], lanes.event[TARGET, lane] = draw.work, draw.target
        lanes.draw[clock, lane] = draw.following


@inlined
@routine
def _move(model: Model, lanes: Lockstep) -> None:
    """Run the clocks up to the event, and move its job."""
    wait, clock = load(lanes.event, WAIT), load(lanes.event, CLOCK)
    work, target = load(lanes.event, WORK), load(lanes.event, TARGET)
    zero, one, held = spread(0), spread(1), spread(0)
    for i in range(len(lanes.remaining)):
        here, speed = spread(i), load(lanes.speed, i)
        remaining = load(lanes.remaining, i) - wait * speed
        remaining = if_less(zero, remaining, remaining, zero)
        store(lanes.remaining, i, if_equal(clock, here, work, remaining))
        if i < len(model.cost):
            jobs, finished = load(lanes.levels, i), if_equal(clock, here, one, zero)
            held = held + spread(model.cost[i]) * jobs
            store(lanes.levels, i, if_equal(target, here, jobs + one, jobs) - finished)
            store(lanes.speed, i, speed - finished)
    store(lanes.event, HELD, held)


@inlined
@routine
def _least(first: Lanes, second: Lanes) -> Lanes:
    return if_less(first, second, first, second)
