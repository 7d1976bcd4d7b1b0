"""A priority list of the orders, chosen on the fluid model.

Under a strict list, each server drains the orders one after another, and an order is finished when
its slowest server is. That takes microseconds to work out, so annealing can try millions of lists.
"""

import math
from typing import NamedTuple

import numpy as np

from fluidq.network import Network
from fluidq.network.book import Book
from fluidq.scheduling.cost import ScheduleCost, holding_rates
from fluidq.simulation.book import Priorities
from fluidq.simulation.variates import STREAM, uniform
from fluidq.support.arrays import Floats, Ints, Records
from fluidq.support.compiled import kernel, routine

# The search works out so many loads for each second that it is given.
_LOADS_A_SECOND = 3e8
# More moves than this, for each pair of orders, gain nothing.
_MOVES_A_PAIR = 50
# The first temperature, in units of what it costs to delay one order by a mean load
_HOTTEST = 1.0


class _Orders(NamedTuple):
    """`load` is each order's time on each server, and `tail` its time from there to the end."""

    load: Floats
    tail: Floats
    release: Floats
    due: Floats
    weight: Floats
    holding: Floats


def order_list(
    book: Book,
    cost: ScheduleCost,
    fluid: Network,
    activity: Ints,
    seconds: float,
    random: np.random.Generator,
) -> Priorities:
    """An order's key is about when it finishes. `activity` places flexible operations."""
    orders = _orders(book, cost, fluid, activity)
    largest = orders.load.max(axis=1)
    urgency = (orders.holding + orders.weight) / largest
    starts = np.argsort(-urgency), np.argsort(orders.due), np.argsort(orders.release + largest)
    moves = int(
        min(seconds * _LOADS_A_SECOND / orders.load.size, _MOVES_A_PAIR * len(largest) ** 2)
    )
    stream = np.zeros(1, STREAM)
    stream["word"] = random.integers(2**63)
    temperature = _HOTTEST * orders.load.mean() * (orders.holding + orders.weight).mean()
    ranked = _anneal(orders, np.array(starts), moves, temperature, stream)
    keys = np.empty(len(ranked))
    keys[ranked] = (
        book.start + largest[ranked].cumsum() * orders.load.sum(axis=0).max() / largest.sum()
    )
    return Priorities(keys[book.job_order[book.job]])


def _orders(book: Book, cost: ScheduleCost, fluid: Network, activity: Ints) -> _Orders:
    order, server = book.job_order[book.job], fluid.server[activity]
    load = np.zeros((len(book.orders), len(fluid.servers)))
    np.add.at(
        load, (order, server), book.size * fluid.service_time[activity] / fluid.machines[server]
    )
    tail = np.full(load.shape, np.inf)
    np.minimum.at(tail, (order, server), book.time_left - book.least_time)
    holding = np.zeros(len(book.orders))
    if cost.name == "cost":
        np.add.at(holding, book.job_order, holding_rates(book)[0][book.last])
    weight = np.bincount(book.job_order[cost.first_job], cost.weight, len(holding))
    due = book.of_orders("due")
    release = np.minimum.reduceat(book.earliest[book.first], book.first_job).clip(min=book.start)
    return _Orders(load, tail, release, due, np.where(due < np.inf, weight, 0), holding)


@kernel
def _anneal(orders: _Orders, starts: Ints, moves: int, hottest: float, streams: Records) -> Ints:
    """Take the best of some lists, and move one order at a time."""
    free, stream = np.zeros(orders.load.shape[1]), streams[0]
    ranked, value = starts[0], np.inf
    for start in starts:
        if _fluid_cost(orders, start, free) < value:
            ranked, value = start, _fluid_cost(orders, start, free)
    for move in range(moves):
        source, target = int(uniform(stream) * len(ranked)), int(uniform(stream) * len(ranked))
        if uniform(stream) < 0.5:  # half of the moves are short ones
            target = source + int((target - source) * uniform(stream) ** 2)
        _move(ranked, source, target)
        trial = _fluid_cost(orders, ranked, free)
        if trial <= value - hottest * (1 - move / moves) ** 2 * math.log(uniform(stream)):
            value = trial
        else:
            _move(ranked, target, source)
    return ranked


@routine
def _move(ranked: Ints, source: int, target: int) -> None:
    step = 1 if target > source else -1
    for k in range(source, target, step):
        ranked[k], ranked[k + step] = ranked[k + step], ranked[k]


@routine
def _fluid_cost(orders: _Orders, ranked: Ints, free: Floats) -> float:
    free[:], total = 0.0, 0.0
    for k in ranked:
        finish = 0.0
        for j in range(len(free)):
            if orders.load[k, j] > 0:
                free[j] = max(free[j], orders.release[k]) + orders.load[k, j]
                finish = max(finish, free[j] + orders.tail[k, j])
        total += orders.holding[k] * finish + orders.weight[k] * max(finish - orders.due[k], 0.0)
    return total
