"""A schedule as one list of all operations, each of which starts as early as that order allows.

Unlike a dispatch rule, a list can keep a machine idle for a job that is about to arrive. It covers
the *classical* job shop, with flexible servers, lots, delays, releases and downtime. It does not
cover shifts, setups, batches, ties, maintenance, priorities or fixed operations.
"""

from typing import NamedTuple

import numpy as np

from fluidq.network.book import Book, Timetable
from fluidq.scheduling.cost import ScheduleCost
from fluidq.support.arrays import Floats, Ints, Record, Records, record
from fluidq.support.compiled import inlined, routine

_i4, _f8 = np.int32, np.float64
# One step of one job, with its present machine and times. It may take any of
# `options[first_option:stop_option]`, each of which is a machine and its time for a piece.
STEP = record(
    machine=_i4,
    option=_i4,
    first_option=_i4,
    stop_option=_i4,
    is_first=np.bool_,
    is_last=np.bool_,
    size=_f8,
    time=_f8,
    delay=_f8,
    not_before=_f8,
    rate=_f8,  # the cost of starting a unit of time later
    started=_f8,
    ended=_f8,
)
OPTION = record(machine=_i4, activity=_i4, time=_f8)
_FLOOR_KEYS = ("batch_size", "setup", "setup_time", "same_machine_as", "maintenance", "priority")


class Shop(NamedTuple):
    """Machine k is down in the rows of `downtime` from `first_stop[k]` up to the next machine's."""

    options: Records
    first_stop: Ints
    downtime: Floats
    cost: ScheduleCost


class OperationList(NamedTuple):
    """`steps` is indexed by operation, and `order` lists the operations."""

    steps: Records
    order: Ints


def is_classical(book: Book) -> bool:
    network = book.network
    if network.machine_schedules or network.floor.unlimited or book.is_fixed.any():
        return False
    return not network.floor.has(*_FLOOR_KEYS)


def shop_of(book: Book, cost: ScheduleCost) -> Shop:
    network, machines = book.network, np.diff(book.first_machine)[book.network.server]
    options = np.zeros(machines.sum(), OPTION)
    options["activity"] = activity = np.repeat(np.arange(len(machines)), machines)
    within_server = np.arange(len(options)) - (machines.cumsum() - machines)[activity]
    options["machine"] = book.first_machine[network.server[activity]] + within_server
    options["time"] = network.service_time[activity]
    downtime = np.array(book.downtime).reshape(-1, 3)
    first_stop = np.searchsorted(downtime[:, 0], np.arange(len(book.machine_server) + 1))
    if not cost.weight.any():  # no lateness costs anything, so the search need not follow it
        cost = cost._replace(first_job=cost.first_job[:0])
    return Shop(options, first_stop, downtime[:, 1:].copy(), cost)


def sequence_of(book: Book, shop: Shop, timetable: Timetable) -> OperationList:
    steps = np.zeros(len(book), STEP)
    activities = np.arange(len(book.network.server) + 1)
    first_option = np.searchsorted(shop.options["activity"], activities)
    steps["first_option"] = first_option[book.default_activity]
    steps["stop_option"] = first_option[book.first_activity[book.job_class + 1]]
    first = first_option[timetable.activity]
    steps["option"] = first + timetable.machine - shop.options["machine"][first]
    steps["is_first"][book.first] = steps["is_last"][book.last] = True
    steps["machine"], steps["size"], steps["delay"] = timetable.machine, book.size, book.delay
    steps["time"] = book.size * shop.options["time"][steps["option"]]
    steps["not_before"], steps["rate"] = book.not_before, shop.cost.on_start + shop.cost.on_leaving
    steps["started"], steps["ended"] = timetable.started, timetable.ended
    return OperationList(steps, np.argsort(timetable.started, kind="stable"))


def timetable_of(shop: Shop, steps: Records) -> Timetable:
    activity = shop.options["activity"][steps["option"]].astype(np.int64)
    machine = steps["machine"].astype(np.int64)
    started, ended = steps["started"].copy(), steps["ended"].copy()
    return Timetable(activity, machine, started, ended, ended + steps["delay"])


@inlined
@routine
def ready_time(steps: Records, operation: int) -> float:
    step = steps[operation]
    if step.is_first:
        return step.not_before
    return max(step.not_before, steps[operation - 1].ended + steps[operation - 1].delay)


@inlined
@routine
def clear_of_downtime(shop: Shop, step: Record, start: float) -> float:
    for k in range(shop.first_stop[step.machine], shop.first_stop[step.machine + 1]):
        if start < shop.downtime[k, 1] and start + step.time > shop.downtime[k, 0]:
            start = shop.downtime[k, 1]
    return start


@inlined
@routine
def last_to_finish(cost: ScheduleCost, steps: Records, group: int) -> tuple[int, float]:
    """The operation that ends one of the cost's groups of jobs, and what its lateness costs."""
    stop = cost.first_job[group + 1] if group + 1 < len(cost.first_job) else len(cost.last)
    last, finish = 0, -np.inf
    for job in range(cost.first_job[group], stop):
        step = steps[cost.last[job]]
        if step.ended + step.delay > finish:
            last, finish = cost.last[job], step.ended + step.delay
    return last, cost.weight[group] * max(finish - cost.due[group], 0.0)
