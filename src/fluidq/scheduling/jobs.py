"""From orders to jobs and their operations."""

import math
from collections.abc import Sequence

import numpy as np

from fluidq.errors import InputError
from fluidq.network import Network
from fluidq.network.book import ANY, Book, Downtime, Order, branching_classes
from fluidq.support.arrays import Ints
from fluidq.support.messages import quote

# A schedule takes about a kilobyte of memory for each.
_MOST_OPERATIONS = 5_000_000
_LEAVES = -1


def book_of(
    network: Network, orders: Sequence[Order], start: float = 0.0, downtime: Sequence[Downtime] = ()
) -> Book:
    """An order is cut into lots, of which the last may be smaller."""
    _refuse_unsupported(network, orders)
    lots = np.array([math.ceil(order.quantity / order.lot_size) for order in orders])
    _require_few(int(lots.sum()))
    job_order = np.repeat(np.arange(len(orders)), lots)
    job_size = np.array([order.lot_size for order in orders])[job_order]
    job_size[lots.cumsum() - 1] = [(order.quantity - 1) % order.lot_size + 1 for order in orders]
    job, job_class = _operations(network, np.array([order.step for order in orders])[job_order])
    orders = tuple(order._replace(release=max(order.release, start)) for order in orders)
    not_before, first = np.zeros(len(job)), np.flatnonzero(np.diff(job, prepend=-1))
    not_before[first] = np.array([order.release for order in orders])[job_order]
    book = Book(
        network=network,
        orders=orders,
        start=start,
        job_order=job_order,
        job_size=job_size,
        job=job,
        job_class=job_class,
        not_before=not_before,
        fixed_machine=np.full(len(job), ANY),
        downtime=_merged(downtime),
    )
    _refuse_lots_in_batches(book)
    return book


def _operations(network: Network, first_class: Ints) -> tuple[Ints, Ints]:
    """Each operation's job and class. Where a route branches, the jobs take turns by its shares."""
    routing = network.routing
    only_target = np.full(len(network.classes), _LEAVES)
    only_target[routing.source] = routing.target
    splitters = {i: _Splitter(network, i) for i in branching_classes(network).tolist()}
    branches = np.isin(np.arange(len(network.classes)), [*splitters])

    job, job_class, steps, count = np.arange(len(first_class)), first_class, [], 0
    while len(job):
        steps.append((job, job_class))
        count += len(job)
        _require_few(count)
        following, branching = only_target[job_class], np.flatnonzero(branches[job_class])
        following[branching] = [splitters[i].next_class() for i in job_class[branching].tolist()]
        job, job_class = job[following != _LEAVES], following[following != _LEAVES]
    job, job_class = map(np.concatenate, zip(*steps, strict=True))
    by_job = np.argsort(job, kind="stable")
    return job[by_job], job_class[by_job]


class _Splitter:
    """Sends each job from a class along the branch that is furthest short of its share."""

    def __init__(self, network: Network, i: int) -> None:
        routing = network.routing
        branches = slice(routing.start[i], routing.start[i + 1])
        self._targets = [*routing.target[branches].tolist(), _LEAVES]
        self._shares = [*routing.share[branches].tolist(), 1 - routing.share[branches].sum()]
        self._owed = [0.0] * len(self._shares)

    def next_class(self) -> int:
        self._owed = [owed + share for owed, share in zip(self._owed, self._shares, strict=True)]
        branch = self._owed.index(max(self._owed))
        self._owed[branch] -= 1
        return self._targets[branch]


def _merged(downtime: Sequence[Downtime]) -> tuple[Downtime, ...]:
    merged: list[Downtime] = []
    for stop in sorted(downtime):
        if merged and merged[-1].machine == stop.machine and stop.start <= merged[-1].end:
            merged[-1] = merged[-1]._replace(end=max(stop.end, merged[-1].end))
        else:
            merged.append(stop)
    return tuple(merged)


def _require_few(operations: int) -> None:
    if operations > _MOST_OPERATIONS:
        raise InputError(
            f"the orders have over {_MOST_OPERATIONS:,} operations, which is the most that a "
            "schedule holds. Give the large orders a lot_size."
        )


def _refuse_unsupported(network: Network, orders: Sequence[Order]) -> None:
    if keys := network.floor.limit_keys:
        raise InputError(
            f"the network has a {keys[0]}, and a schedule sets no limit on the work in the "
            "system. Remove it, or use simulate."
        )
    for i, details in network.floor.classes.items():
        if details.patience is not None:
            raise InputError(
                f"class {quote(network.classes[i])} has a patience, and no job of a schedule can "
                "give up. Remove it, or use simulate."
            )
    for j in network.machine_schedules:
        if network.floor.of_server(j).shift_end == "hand_over":
            raise InputError(
                f'server {quote(network.servers[j])} has shift_end = "hand_over", and a schedule '
                'keeps each operation on one machine. Choose "pause" or "finish".'
            )


def _refuse_lots_in_batches(book: Book) -> None:
    network = book.network
    is_batch = network.floor.column("batch_size", len(network.classes))[book.job_class] > 1
    if (is_lot_in_batch := is_batch & (book.size > 1)).any():
        operation = is_lot_in_batch.argmax()
        order = book.orders[book.order[operation]]
        raise InputError(
            f"order {quote(order.name)} has a lot_size, and its step "
            f"{quote(network.classes[book.job_class[operation]])} runs in batches. Remove the "
            "lot_size, or state that route's times and batches in lots."
        )
