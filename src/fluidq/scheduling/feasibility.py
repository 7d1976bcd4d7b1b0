"""A check of a timetable against its book, which shares no code with what made it."""

import numpy as np

from fluidq.network import Network
from fluidq.network.book import ANY, Book, Timetable, pauses_with_shift
from fluidq.network.floor import batch_families, setup_of
from fluidq.scheduling.capacity import opening_hours, shift_times
from fluidq.support.arrays import Bools, Floats, Ints

# The share of the latest time by which two times may differ through rounding
_ROUNDING = 1e-9


class Infeasible(ArithmeticError):
    """A timetable breaks a rule of its book. That is a fault of fluidq's, and not of the input."""


def require_feasible(book: Book, timetable: Timetable) -> None:
    """Check the routes, the times, the machines, the batches, the shifts and the downtime."""
    network, (activity, machine, started, ended, left) = book.network, timetable
    tolerance = _ROUNDING * left.max()
    _require(network.activity_class[activity] == book.job_class, "is on a server that cannot do it")
    server = network.server[activity]
    first, stop = book.first_machine[server], book.first_machine[server + 1]
    is_at_server = np.isin(server, network.floor.unlimited) | (first <= machine) & (machine < stop)
    _require(is_at_server, "is on another server's machine")
    _require(~book.is_fixed | (machine == book.fixed_machine), "has left its machine")
    ready = np.maximum(book.arrivals(timetable), book.not_before)
    _require(started >= ready - tolerance, "starts early")
    _require(np.abs(left - ended - book.delay) <= tolerance, "skips its delay")
    _check_machines(book, timetable, tolerance)
    _check_durations(book, timetable, tolerance)
    _check_shifts(book, timetable, tolerance)
    _check_ties(book, machine)


def setup_times(book: Book, timetable: Timetable) -> Floats:
    """The setup that each operation needs after the one before it. A batch has one in all."""
    network, times = book.network, np.zeros(len(book))
    names = [setup_of(network, i) for i in range(len(network.classes))]
    has_setup = np.array([name is not None for name in names])[book.job_class]
    set_up_for: dict[int, str | None] = {}
    for operation in _by_machine(timetable, has_setup).tolist():
        i, machine = int(book.job_class[operation]), int(timetable.machine[operation])
        if (before := set_up_for.get(machine)) != names[i]:
            times[operation] = setup_time(network, int(book.machine_server[machine]), before, i)
            set_up_for[machine] = names[i]
    return times


def setup_time(network: Network, j: int, before: str | None, i: int) -> float:
    """How long a machine of server j takes to change from the setup `before` to class i's."""
    setup = setup_of(network, i)
    if setup is None or setup == before:
        return 0.0
    usual = network.floor.of_class(i).setup_time or 0.0
    return network.floor.of_server(j).setup_times.get(before or "", {}).get(setup, usual)


def _require(holds: Bools, fault: str) -> None:
    if not holds.all():
        raise Infeasible(f"the schedule failed its check: an operation {fault}.")


def _by_machine(timetable: Timetable, chosen: Bools | bool = True) -> Ints:
    operations = np.flatnonzero((timetable.machine != ANY) & chosen)
    return operations[np.lexsort((timetable.started[operations], timetable.machine[operations]))]


def _check_machines(book: Book, timetable: Timetable, tolerance: float) -> None:
    """Two operations share a machine only as one batch."""
    operations = _by_machine(timetable)
    _, machine, started, ended, _ = (column[operations] for column in timetable)
    job_class, network = book.job_class[operations], book.network
    overlaps = (machine[1:] == machine[:-1]) & (started[1:] < ended[:-1] - tolerance)
    family = batch_families(network)[job_class]
    together = (np.diff(started) == 0) & (np.diff(ended) == 0) & (np.diff(family) == 0)
    _require(~overlaps | together, "shares its machine")
    if len(operations):
        first = np.flatnonzero(np.r_[True, ~overlaps])
        room = network.floor.column("batch_size", len(network.classes))[job_class]
        size = np.diff(np.r_[first, len(operations)])
        _require(size <= np.maximum.reduceat(room, first), "overfills its batch")


def _check_durations(book: Book, timetable: Timetable, tolerance: float) -> None:
    """An operation lasts longer than its work only for a batch, a shift's end or downtime."""
    network, server = book.network, book.network.server[timetable.activity]
    batches = network.floor.column("batch_size", len(network.classes))[network.activity_class] > 1
    at_batch_server = np.isin(server, network.server[batches])
    needed = book.size * network.service_time[timetable.activity]
    needed += np.where(at_batch_server, 0, setup_times(book, timetable))  # any job may lead a batch
    started, ended, down = timetable.started, timetable.ended, np.zeros(len(book))
    for stop in book.downtime:
        overlap = np.minimum(ended, stop.end) - np.maximum(started, stop.start)
        down += np.where(timetable.machine == stop.machine, overlap.clip(min=0), 0)
    may_last = at_batch_server | np.isin(server, [*network.machine_schedules]) | book.is_fixed
    _require(ended - started - down >= needed - tolerance, "is too short")
    is_in_time = ended - started <= needed + tolerance
    _require(may_last | is_in_time, "is too long, or runs into downtime")
    for j in network.machine_schedules:
        if pauses_with_shift(network, j):
            hours, here = opening_hours(network, j, float(ended.max())), server == j
            worked = hours.between(started[here], ended[here])
            _require(worked >= needed[here] - tolerance, "runs outside its shifts")


def _check_shifts(book: Book, timetable: Timetable, tolerance: float) -> None:
    """No more machines are at work on what they started within a shift than the shift has."""
    for j in book.network.machine_schedules:
        times, machines = shift_times(book.network, j, float(timetable.ended.max()))
        here = book.network.server[timetable.activity] == j
        runs = np.unique(np.c_[timetable.started, timetable.ended, timetable.machine][here], axis=0)
        starts = runs[:, 0] + tolerance
        shift = np.searchsorted(times, starts, "right") - 1
        ends = np.sort(np.minimum(runs[:, 1], times[shift + 1]))
        # The runs are sorted by start, so these have started less those that have ended.
        at_work = np.arange(1, len(runs) + 1) - np.searchsorted(ends, starts, "right")
        _require(at_work <= machines[shift], "starts with no machine on shift")


def _check_ties(book: Book, machine: Ints) -> None:
    position = {name: i for i, name in enumerate(book.network.classes)}
    details = book.network.floor.classes.items()
    tied_to = {i: position[entry.same_machine_as] for i, entry in details if entry.same_machine_as}
    used: dict[tuple[int, int], int] = {}
    is_kept = np.ones(len(book), bool)
    is_in_tie = np.isin(book.job_class, [*tied_to, *tied_to.values()])
    for operation in np.flatnonzero(is_in_tie).tolist():
        job, i = int(book.job[operation]), int(book.job_class[operation])
        if i in tied_to and (job, tied_to[i]) in used:
            is_kept[operation] = used[job, tied_to[i]] == machine[operation]
        used[job, i] = machine[operation]
    _require(is_kept | book.is_fixed, "is not on the machine that it is tied to")
