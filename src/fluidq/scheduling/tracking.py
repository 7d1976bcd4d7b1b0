"""Following the fluid plan with whole jobs.

The whole book is the plan's initial state. An operation's key is the time at which the plan reaches
the middle of it, and a free machine takes the least key. This is the fluid synchronisation of
Bertsimas and Sethuraman (2002), and of Bertsimas, Gamarnik and Sethuraman (2003) for holding costs.
"""

from dataclasses import replace

import numpy as np

from fluidq.network import Network
from fluidq.network.book import Book
from fluidq.network.floor import ShopFloor, effective_times
from fluidq.network.routing import Routing
from fluidq.simulation.book import Priorities
from fluidq.solver.plan import Plan
from fluidq.support.arrays import Floats, Ints


def fluid_network(book: Book) -> Network:
    """The book as fluid, with its own split at each branch. A lot's setup counts in its load."""
    network, n = book.network, len(book.network.classes)
    pieces = np.bincount(book.job_class, book.size, n)
    later = np.setdiff1d(np.arange(len(book)), book.first, assume_unique=True)
    pairs = book.job_class[later - 1] * n + book.job_class[later]
    moves, move = np.unique(pairs, return_inverse=True)
    source, target = np.divmod(moves, n)
    share = np.bincount(move, book.size[later]) / pieces[source]

    lots = np.bincount(book.job_class, book.size > 1, n)
    setup = network.floor.column("setup_time", n) * lots / pieces.clip(min=1)
    machines = network.machines.astype(np.float64)
    for j, shifts in network.machine_schedules.items():
        machines[j] = shifts.long_run(network.period) or np.mean(shifts.values)
    return replace(
        network,
        routing=Routing(np.searchsorted(source, np.arange(n + 1)), target, share),
        service_time=effective_times(_without_failures(network))[0] + setup[network.activity_class],
        holding_cost=network.fluid.holding_cost,
        initial=np.bincount(book.job_class[book.first], book.job_size, n).astype(np.float64),
        arrival_rate=np.zeros(n),
        machines=machines,
        arrival_schedules={},
        machine_schedules={},
        period=None,
        averaged=True,
        floor=ShopFloor(),
    )


def tracking(book: Book, plan: Plan) -> Priorities:
    """The keys of a plan, and the servers that it uses."""
    served = plan.effort * np.diff(plan.times)[:, None] / plan.network.service_time
    output = np.vstack([np.zeros(served.shape[1]), served.cumsum(axis=0)])
    return priorities_of(book, plan.times, output)


def even_pace(book: Book, fluid: Network) -> Priorities:
    """A plan of least makespan: each class keeps one pace, as if the book came in steadily."""
    steady = fluid.replace(arrival_rate=fluid.initial)
    output = np.vstack([np.zeros(len(fluid.server)), steady.activity_throughput])
    return priorities_of(book, np.array([0, steady.loads.max()]), output)


def priorities_of(
    book: Book, times: Floats, output: Floats, rank: Floats | None = None
) -> Priorities:
    """`output` has the pieces that each activity has served by each time since the book's start.

    A class serves its jobs by their orders' `rank`, then by when they can start, then by due date.
    """
    criteria = [book.of_jobs("due")[book.job], book.earliest]
    if rank is not None:
        criteria.append(rank[book.order])
    in_turn = np.lexsort([*criteria, book.job_class])
    classes, first = np.unique(book.job_class[in_turn], return_index=True)

    keys, activity = np.zeros(len(book)), book.default_activity.copy()
    for i, operations in zip(classes, np.split(in_turn, first[1:]), strict=True):
        by_activity = output[:, book.first_activity[i] : book.first_activity[i + 1]]
        size = book.size[operations]
        keys[operations] = np.interp(size.cumsum() - size / 2, by_activity.sum(axis=1), times)
        if by_activity.shape[1] > 1:
            planned = [np.interp(keys[operations], times, column) for column in by_activity.T]
            activity[operations] += _furthest_behind(np.array(planned).T, size)
    return Priorities(book.start + keys, activity if book.network.is_flexible else None)


def _furthest_behind(planned: Floats, sizes: Ints) -> Ints:
    """For each job in turn, the activity that has been given least beside its planned output."""
    given, chosen = np.zeros(planned.shape[1]), np.zeros(len(sizes), np.int64)
    for k, size in enumerate(sizes.tolist()):
        chosen[k] = (planned[k] - given).argmax()
        given[chosen[k]] += size
    return chosen


def _without_failures(network: Network) -> Network:
    servers = {
        j: details.model_copy(update={"time_to_failure": None, "time_to_repair": None})
        for j, details in network.floor.servers.items()
    }
    return replace(network, floor=network.floor._replace(servers=servers))
