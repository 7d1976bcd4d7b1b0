"""Discrete review: effort that is set at fixed intervals, and held in between.

A feedback rule's effort may be right for only an instant: a trace of fluid in one buffer can claim
a whole server. Held for a period, it would leave that server idle. The mean of the closed loop's
effort over the period reaches the same state as the closed loop does, along a straight line. Both
ends of that line are feasible, and so is all of it.

That line may end with a buffer just emptied. If the service that feeds it is slower than was
planned, its server starves in every period. A safety stock prevents that, at a cost that vanishes
with the period.
"""

import math

import daqp
import numpy as np

from fluidq.control.base import FluidControl
from fluidq.control.closed_loop import Observer, simulate_fluid
from fluidq.control.transfer import effort_matrices
from fluidq.support.arrays import Floats, Ints

# Paths are followed this many at a time, which bounds the memory.
_BATCH = 128
# The stock may fall short where nothing can feed it. That weighs this much more than a change of
# effort does.
_WEIGHT_OF_A_SHORTFALL = 1e4
# The constraints hold to within this many machines.
_PRECISION = 1e-12
# A server that is used beyond this share cannot make up for lost time. It is a judgement.
_FULL = 0.99


def held_effort(control: FluidControl, states: Floats, period: float) -> Floats:
    """The effort to hold from each of (k, n) states until the next review."""
    network, efforts = control.network, []
    steady = network.steady_effort(control.robust and network.is_stable(robust=True))
    for batch in np.array_split(states, len(states) // _BATCH + 1):
        paths = simulate_fluid(control, batch, period)
        empty_for = np.where(paths.drained, period - paths.time, 0)[:, None]
        efforts.append((paths.work + empty_for * steady) / period)
    return np.concatenate(efforts)


def stocked_effort(control: FluidControl, states: Floats, period: float) -> Floats:
    """`held_effort`, with a stock for each buffer whose slowest feeders would starve a full server.

    The control is followed as if the stock were not there. The nearest effort then tops it up.
    """
    network, effort = control.network, held_effort(control, states, period)
    serves, takes, feeds = effort_matrices(network)
    slowed = 1 - network.service_time / (network.service_time + network.service_time_deviation)
    is_full = (effort @ serves.T > _FULL * network.machines)[:, network.server]
    feeds_full_server = (effort * is_full) @ takes.T > 0
    stocks = np.where(feeds_full_server, period * (effort * slowed) @ feeds.T, 0.0)
    unserved, falls = states + period * network.arrival_rate, period * (takes - feeds)
    stocks[unserved - effort @ falls.T >= stocks] = 0.0  # these buffers keep enough anyway
    short = np.flatnonzero(stocks.any(axis=1))
    if not len(short):
        return effort
    effort[short] = held_effort(control, (states - stocks)[short].clip(min=0), period)

    # Each buffer's row is in machines on its class, and has a variable for its shortfall.
    (n, size), scale = falls.shape, period * takes.max(axis=1)
    rows = np.block([[serves, np.zeros((len(serves), n))], [falls / scale[:, None], -np.eye(n)]])
    weights = np.diag(np.r_[np.ones(size), np.full(n, _WEIGHT_OF_A_SHORTFALL)])
    lower = np.r_[np.zeros(size + n), np.full(len(rows), -np.inf)]
    for k in short:
        bounds = np.full(size, np.inf), stocks[k] / scale
        upper = np.concatenate([*bounds, network.machines, (unserved[k] - stocks[k]) / scale])
        aim = np.r_[effort[k], np.zeros(n)]
        nearest, _, status, _ = daqp.solve(weights, -aim, rows, upper, lower, primal_tol=_PRECISION)
        if status == 1:  # or else the effort stays, which is feasible too
            effort[k] = nearest[:size].clip(min=0)
    return effort


def reviewed_cost(
    control: FluidControl, starts: Floats, period: float, horizon: float | None, observer: Observer
) -> Floats:
    """The cost from each start under `held_effort`. One closed loop gives every review's state."""
    cost = control.network.holding_cost
    end = None if horizon is None else math.ceil(horizon / period) * period
    last = np.inf if horizon is None else math.ceil(horizon / period) - 1
    # The state is linear between reviews, so the cost is a trapezoid sum of their cost rates.
    # `total` adds up those of reviews 1 to `last`, and `latest` is that of review `last`.
    time, total = np.zeros(len(starts)), np.zeros(len(starts))
    latest = starts @ cost if last == 0 else np.zeros(len(starts))

    def add_reviews(rows: Ints, before: Floats, after: Floats, steps: Floats) -> None:
        """Add the reviews `first` to `final`, which fall within one step of the closed loop."""
        observer(rows, before, after, steps)
        start, rate = time[rows], before @ cost
        rise = np.divide(after @ cost - rate, steps, out=np.zeros(len(rows)), where=steps > 0)
        first = np.floor(start / period) + 1
        final = np.floor((start + steps) / period).clip(max=last)
        count = (final - first + 1).clip(min=0)
        total[rows] += count * (rate + rise * ((first + final) / 2 * period - start))
        holds_last = (count > 0) & (final == last)
        latest[rows] += np.where(holds_last, rate + rise * (final * period - start), 0.0)
        time[rows] += steps

    paths = simulate_fluid(control, starts, end, observer=add_reviews)
    total = period * (total + (starts @ cost - latest) / 2)
    if horizon is not None:
        rest, closing = horizon - last * period, paths.states @ cost
        total += rest * (latest + (closing - latest) * rest / period / 2)
    return np.where(np.isfinite(paths.cost), total, np.inf)
