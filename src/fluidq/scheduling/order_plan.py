"""A fluid plan for orders with dates: a linear program on a grid of times.

The classes hold fluid, which enters as the orders are released. What leaves a route goes into a
stock, and the orders are filled from it. Each share of an order pays for its own lateness.
"""

from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from fluidq.network import Network
from fluidq.network.book import Book
from fluidq.scheduling.capacity import capacities
from fluidq.scheduling.cost import ScheduleCost
from fluidq.scheduling.tracking import priorities_of
from fluidq.simulation.book import Priorities
from fluidq.solver.highs import Bounds, LinearProgram
from fluidq.support.arrays import Floats, Ints
from fluidq.support.deadline import Deadline

# Among equal plans, this share of the orders' weight prefers the one that finishes them sooner.
_HASTE = 1e-3


def plan_orders(
    book: Book, cost: ScheduleCost, fluid: Network, times: Floats, deadline: Deadline
) -> Priorities | None:
    """The keys that follow the plan on an even grid. None is for a program not solved in time."""
    intervals, due = len(times) - 1, book.of_orders("due")
    middles = (times[1:] + times[:-1]) / 2
    weight = np.bincount(book.job_order[cost.first_job], cost.weight, len(due))
    filling = weight * (middles[:, None] - due).clip(min=0)
    filling += _HASTE * weight.mean() * (middles[:, None] - book.start)
    holding = np.zeros(len(fluid.classes))
    if cost.name == "cost":
        holding = fluid.holding_cost * (times[1] - times[0])

    matrix, limits = _constraints(book, fluid, times)
    serving = np.zeros(intervals * len(fluid.server))
    prices = np.r_[serving, filling.ravel(), np.tile(holding, intervals)]
    prices = np.pad(prices / (prices.max() or 1), (0, matrix.shape[1] - len(prices)))
    program = LinearProgram(matrix, limits)
    optimum = program.solve(prices, deadline, solver="ipm", run_crossover="off")
    if optimum is None:
        return None
    column_ends = intervals * np.cumsum([len(fluid.server), len(due)])
    served, filled, _ = np.split(optimum.values.clip(min=0), column_ends)
    output = np.vstack([np.zeros(len(fluid.server)), served.reshape(intervals, -1).cumsum(axis=0)])
    finish = middles @ filled.reshape(intervals, -1)
    if cost.name == "tardiness":  # an order that is on time can wait until it is due
        finish = np.maximum(finish, due)
    return priorities_of(book, times - book.start, output, finish)


def _constraints(book: Book, fluid: Network, times: Floats) -> tuple[sparse.csc_array, Bounds]:
    """The columns are the pieces served, the shares of orders filled, the queues and the stocks.

    The rows balance the queues and the stocks, fill every order, and limit the servers' work.
    """
    n, intervals, length = len(fluid.classes), len(times) - 1, times[1] - times[0]
    step, quantity = book.of_orders("step").astype(np.int64), book.of_orders("quantity")
    entries = fluid.routing.share, fluid.routing.target, fluid.routing.start
    routing = sparse.csr_array(entries, (n, n), copy=True)
    routes, route = connected_components(routing, directed=False)
    serves = _matrix(fluid.activity_class, n, np.ones(len(fluid.server)))
    finishes = _matrix(route, routes, (1 - routing.sum(axis=1)).clip(min=0)) @ serves
    takes = _matrix(route[step], routes, quantity)
    work = _matrix(fluid.server, len(fluid.servers), fluid.service_time / length)

    # A block for each interval, and its change from one interval to the next
    each = partial(sparse.kron, sparse.eye_array(intervals))
    change = partial(sparse.kron, sparse.eye_array(intervals) - sparse.eye_array(intervals, k=-1))
    rows = [
        [each(serves - routing.T @ serves), None, change(sparse.eye_array(n)), None],
        [each(-finishes), each(takes), None, change(sparse.eye_array(routes))],
        [None, sparse.hstack([sparse.eye_array(len(step))] * intervals), None, None],
        [each(work), None, None, None],
    ]
    released = np.zeros((intervals, n))
    interval = np.searchsorted(times[1:-1], book.of_orders("release"), "right")
    np.add.at(released, (interval, step), quantity)
    totals = [capacity.until(times) for capacity in capacities(book, times[-1])]
    offered = np.diff(totals).T / length
    offered[-1] = np.inf  # whatever is left is done then, so that there is always a plan
    fixed = np.r_[released.ravel(), np.zeros(intervals * routes), np.ones(len(step))]
    limits = np.r_[fixed, np.zeros(offered.size)], np.r_[fixed, offered.ravel()]
    return sparse.block_array(rows, format="csc"), limits


def _matrix(rows: Ints, count: int, values: Floats) -> sparse.csr_array:
    """One value in each column, at its row."""
    return sparse.csr_array((values, (rows, np.arange(len(rows)))), (count, len(rows)))
