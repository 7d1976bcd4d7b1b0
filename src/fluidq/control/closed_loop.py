"""The closed loop: the fluid network under a control, simulated event by event.

Between events the effort is constant, so the state moves in a straight line and its cost is exact.
An event is a buffer that empties or starts to fill, or a switching plane that is crossed.
All paths take their steps together, so that the control is asked in batches.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fluidq.control.base import FluidControl
from fluidq.control.comparison import Controls
from fluidq.control.sliding import SwitchingPlanes
from fluidq.network import Network
from fluidq.network.routing import solve_traffic
from fluidq.support.arrays import Bools, Floats, Ints
from fluidq.support.compiled import kernel

# A step overshoots its plane by a share of the jobs, so that the control sees the other side. Where
# it chatters and no sliding motion is found, the overshoot grows by this factor, to get on.
_OVERSHOOT_GROWTH = 10.0
_MOST_OVERSHOOT = 1e-3
# A run of brief steps is examined for sliding at each of these lengths.
_EXAMINED_LENGTHS = (12, 24, 48, 96, 192)
_LONGEST_RUN = _EXAMINED_LENGTHS[-1]
_IS_EXAMINED = np.isin(np.arange(_LONGEST_RUN + 1), _EXAMINED_LENGTHS)
# A buffer that one step cuts to this share of its jobs is empty but for rounding.
_EMPTIED = 1e-10
# Buffers may empty ever faster in turn (Zeno). So when one empties, so do all that hold at most
# this share of the jobs.
_ZENO = 1e-14
# A path does not drain if it takes this many times as long as its work requires.
_MOST_DRAIN_TIMES = 1000

# Told of each step: which paths took it, their states before and after, and how long it took
Observer = Callable[[Ints, Floats, Floats, Floats], None]


class Precision(NamedTuple):
    """How closely paths are followed.

    Attributes:
        overshoot: The least overshoot at first.
        steps_per_growth: It grows once in this many steps, which ends any slow spiral.
        drained: With this share of its jobs left, a network has drained. The cost to come goes
            with its square.
        steps: A path that takes more does not drain.
    """

    overshoot: float
    steps_per_growth: int
    drained: float
    steps: int


FINE = Precision(overshoot=1e-9, steps_per_growth=2000, drained=1e-7, steps=100_000)


class Paths(NamedTuple):
    """What happened from each start.

    Attributes:
        cost: The total holding cost. It is infinite for a path that neither drains nor reaches a
            horizon.
        drained: Whether the network emptied.
        time: When the path ended.
        states: The state at that time.
        events: The number of steps taken.
        work: The machine time spent on each activity.
    """

    cost: Floats
    drained: Bools
    time: Floats
    states: Floats
    events: Ints
    work: Floats


def simulate_fluid(
    control: FluidControl,
    starts: Floats,
    horizon: float | None = None,
    precision: Precision = FINE,
    observer: Observer | None = None,
) -> Paths:
    """Follow a control on its network from each of (k, n) starts, until empty or the horizon.

    An overloaded network needs a horizon.
    """
    network = control.network
    if horizon is None:
        network.require_stable()
    run = _ClosedLoop(control, network.check_states(starts), horizon, precision, observer)
    for number in range(precision.steps):
        rows = np.flatnonzero(~run.drained() & (run.time < run.end))
        if not len(rows):
            break
        run.step(rows, number)
    drained = run.drained()
    complete = drained | ((run.time >= run.end) & (horizon is not None))
    cost = np.where(complete, run.cost, np.inf)
    return Paths(cost, drained, run.time, run.states, run.events, run.work)


def _drain_time(network: Network, states: Floats) -> Floats:
    """For each of (k, n) states, the longest that any server needs to clear the work ahead.

    A class with several servers is shared out by their spare rates, which gives an upper bound.
    """
    spare, class_of = network.machines * (1 - network.loads), network.activity_class
    rate = spare[network.server] / network.service_time
    time = network.service_time * (rate / np.bincount(class_of, rate)[class_of])
    works = (solve_traffic(network.routing, x)[class_of] * time for x in states)
    spare = np.where(spare > 0, spare, np.inf)
    return np.array([max(np.bincount(network.server, work, len(spare)) / spare) for work in works])


class _ClosedLoop:
    """The paths under way, with a row of each array for each.

    Attributes:
        run_length: The brief steps that a path has taken in a row. `past_states`, `past_slopes`,
            `past_steps` and `past_efforts` record them, to find a sliding motion in.
        residue: With no more jobs than this, a path has drained.
    """

    def __init__(
        self,
        control: FluidControl,
        starts: Floats,
        horizon: float | None,
        precision: Precision,
        observer: Observer | None,
    ) -> None:
        (count, classes), network = starts.shape, control.network
        self.network, self.control, self.states = network, control, starts
        self.precision, self.observer = precision, observer
        self.controls = Controls(network)
        self.planes = SwitchingPlanes(control.switching_trees(), classes)
        self.time, self.cost = np.zeros((2, count))
        self.events, self.run_length = np.zeros((2, count), dtype=np.int64)
        self.overshoot = np.full(count, precision.overshoot)
        self.residue = precision.drained * starts.sum(axis=1)
        self.can_drain = network.is_stable()
        if horizon is None:
            self.end = _MOST_DRAIN_TIMES * _drain_time(network, starts)
        else:
            self.end = np.full(count, horizon)
        if not self.can_drain:
            self.residue += precision.drained * self.end * network.arrival_rate.sum()
        self.past_states, self.past_slopes = np.zeros((2, count, _LONGEST_RUN, classes))
        self.past_steps = np.zeros((count, _LONGEST_RUN))
        self.work = np.zeros((count, len(network.server)))
        self.past_efforts = np.zeros((count, _LONGEST_RUN, len(network.server)))

    def drained(self) -> Bools:
        return np.asarray((self.states.sum(axis=1) <= self.residue) & self.can_drain)

    def step(self, rows: Ints, number: int) -> None:
        """Move these paths to their next events, and let those that only chatter slide."""
        states = self.states[rows]
        effort, lasts = self.control.feedback(states)
        slopes = self.controls.slope(effort)
        if (slopes[states == 0] < 0).any():
            raise ValueError("the control drains an empty buffer")
        lasts = np.minimum(lasts, self.planes.time_to_cross(states, slopes))
        growths = number // self.precision.steps_per_growth
        least = self.precision.overshoot * _OVERSHOOT_GROWTH**growths
        self.overshoot[rows] = self.overshoot[rows].clip(least, _MOST_OVERSHOOT)
        steps, brief = self._advance(rows, effort, slopes, lasts)
        place = rows, self.run_length[rows]
        self.past_states[place], self.past_slopes[place] = states, slopes
        self.past_steps[place], self.past_efforts[place] = steps, effort
        self.run_length[rows] = np.where(brief, self.run_length[rows] + 1, 0)
        if len(examined := rows[_IS_EXAMINED[self.run_length[rows]]]):
            self._slide(examined)

    def _slide(self, rows: Ints) -> None:
        moves = []
        for row in rows.tolist():
            run = row, slice(self.run_length[row])
            past = self.past_states[run], self.past_slopes[run], self.past_steps[run]
            if (found := self.planes.slide(*past)) is not None:
                moves.append((row, found.shares @ self.past_efforts[run], found.slope, found.lasts))
        if moves:
            moved, *motion = map(np.array, zip(*moves, strict=True))
            slid = moved[~self._advance(moved, *motion)[1]]
            self.run_length[slid] = 0
            self.overshoot[slid] /= _OVERSHOOT_GROWTH
        stuck = rows[self.run_length[rows] == _LONGEST_RUN]
        self.run_length[stuck] = 0
        self.overshoot[stuck] *= _OVERSHOOT_GROWTH

    def _advance(
        self, rows: Ints, effort: Floats, slopes: Floats, lasts: Floats
    ) -> tuple[Floats, Bools]:
        """Move just past `lasts`, or until a buffer empties. Say how long, and if brief."""
        states, left = self.states[rows], self.end[rows] - self.time[rows]
        limits = lasts, left, self.overshoot[rows], self.residue[rows]
        after, steps, brief = _moved(states, np.ascontiguousarray(slopes), *limits)
        self.states[rows] = after
        if self.observer:
            self.observer(rows, states, after, steps)
        self.cost[rows] += steps * ((states + after) @ self.network.holding_cost) / 2
        self.time[rows] = np.where(steps < left, self.time[rows] + steps, self.end[rows])
        self.work[rows] += steps[:, None] * effort
        self.events[rows] += 1
        return steps, brief


@kernel
def _moved(
    states: Floats, slopes: Floats, lasts: Floats, left: Floats, overshoot: Floats, residue: Floats
) -> tuple[Floats, Floats, Bools]:
    """The states after a step, its length for each, and whether that is brief."""
    after, steps = np.empty(states.shape), np.empty(len(states))
    brief = np.empty(len(states), np.bool_)
    for s in range(len(states)):
        jobs, speed, empties, until = 0.0, 0.0, np.inf, lasts[s]
        for i in range(states.shape[1]):
            jobs, speed = jobs + states[s, i], speed + abs(slopes[s, i])
            if slopes[s, i] < 0:
                empties = min(empties, states[s, i] / -slopes[s, i])
            elif slopes[s, i] > 0 and states[s, i] == 0:
                until = 0.0
        turnover = np.divide(max(jobs, residue[s]), speed)
        steps[s] = min(empties, until + overshoot[s] * turnover, left[s])
        brief[s] = steps[s] < np.sqrt(overshoot[s]) * turnover
        negligible = _ZENO * jobs if steps[s] == empties else 0.0
        for i in range(states.shape[1]):
            after[s, i] = states[s, i] + steps[s] * slopes[s, i]
            if after[s, i] <= _EMPTIED * states[s, i] + negligible:
                after[s, i] = 0.0
    return after, steps, brief
