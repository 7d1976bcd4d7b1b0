"""Runs of an order book. A free machine starts the waiting operation with the least key."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fluidq.dispatch.baselines import baseline
from fluidq.dispatch.table import Table, new_matching
from fluidq.errors import InputError
from fluidq.network import Network
from fluidq.network.book import Book, Timetable, pauses_with_shift
from fluidq.network.floor import batch_families
from fluidq.objective import Objective
from fluidq.simulation import state
from fluidq.simulation.calendar import new_calendar
from fluidq.simulation.experiment import Experiment
from fluidq.simulation.floor import floor_state
from fluidq.simulation.run import Run
from fluidq.simulation.state import NONE, FloorState, SimulationState
from fluidq.simulation.template import RunTemplate
from fluidq.simulation.time_scales import last_change
from fluidq.simulation.variates import fitted, seeded
from fluidq.support.arrays import Floats, Ints, Records
from fluidq.support.messages import quote

# Where machines can wait for one another's jobs, a run looks for a deadlock so many times.
_DEADLOCK_CHECKS = 200
# The fields of a state that a run changes
_CHANGING = "run jobs classes activities servers clocks calendar records products pending occupancy"


class Priorities(NamedTuple):
    """A key for each operation and, if it is chosen in advance, an activity."""

    keys: Floats
    activity: Ints | None = None


class BookSimulator:
    """`table` is the dispatch rule among operations of equal keys: by default, first come."""

    def __init__(self, book: Book, table: Table | None = None) -> None:
        network = _without_arrivals(book.network)
        table = table or baseline("FCFS", network).table
        no_jobs = np.zeros(len(network.classes))
        experiment = Experiment(network, Objective(network), False, no_jobs, 0.0, np.inf)
        self.book, self._floor = book, _floor(book, table)
        empty = RunTemplate(experiment, table).start(np.random.SeedSequence(0))
        self._sim = _state(book, empty.sim)
        self._priority = book.of_jobs("priority")[book.job]
        # A batch fills from the queues of all its servers, and a tie overrules a choice.
        has_free_choice = not network.floor.has("batch_size", "same_machine_as")
        self.can_assign = network.is_flexible and has_free_choice
        self._fixed_activity = book.activity_on(book.fixed_machine)
        self._has_priorities = np.ptp(self._priority) > 0

        work = np.bincount(network.server[book.default_activity], book.least_time)
        longest = (work / network.most_machines[: len(work)]).max() + book.time_left.max()
        self._first_stop = float(book.not_before.max())
        self._last_change = max([last_change(network), *(stop.end for stop in book.downtime)])
        can_deadlock = network.floor.has("batch_size", "minimum_run")
        self._check_interval = longest / _DEADLOCK_CHECKS if can_deadlock else 2 * longest

        # Few fixed operations find their machine off shift, and later runs stop only for those.
        self._call_ins = _fixed_starts_in_short_shifts(book)
        if self._call_ins:
            run, floor = self._start(Priorities(np.zeros(len(book))), None)
            self._call_ins = [call for call in self._call_ins if _call_in(run, floor, *call)]

    def timetable(
        self, priorities: Priorities, seed: np.random.SeedSequence | None = None
    ) -> Timetable:
        """Without a seed, each time is its mean, and no machine fails."""
        run, floor = self._start(priorities, seed)
        for time, machine in self._call_ins:
            _call_in(run, floor, time, machine)
        self._finish(run, floor)
        done = floor.operations
        activity, machine = done["activity"].astype(np.int64), done["machine"].astype(np.int64)
        return Timetable(activity, machine, *(done[time].copy() for time in Timetable._fields[2:]))

    def _start(
        self, priorities: Priorities, seed: np.random.SeedSequence | None
    ) -> tuple[Run, FloorState]:
        book, n = self.book, len(self._sim.classes)
        copies = {name: _copy(getattr(self._sim, name)) for name in _CHANGING.split()}
        sim = self._sim._replace(**copies, matching=new_matching(self._sim.table, n))
        floor = FloorState(*map(_copy, self._floor))
        if seed is None:
            streams, outage_streams = sim.streams.copy(), floor.streams
            streams[...] = outage_streams[...] = fitted(0)
            floor.outages["gap"][floor.outages["kind"] == state.FAILURE] = np.inf
        else:
            streams, outage_streams = seeded(sim.streams, floor.streams, seed)
        if priorities.activity is not None and self.can_assign:
            activity = np.where(book.is_fixed, self._fixed_activity, priorities.activity)
            floor.servers["queue"] = n + np.arange(len(floor.servers))
            floor.operations["queue"] = n + book.network.server[activity]
        priority = floor.operations["priority"] = -self._overriding(priorities.keys)

        # Jobs that enter in order of priority join their queues at the back, which is quickest.
        first_record = len(sim.records) - len(book.first)
        chain = first_record + np.argsort(-priority[book.first], kind="stable")
        sim.run["moving"], sim.records["link"][chain] = chain[0], np.r_[chain[1:], NONE]
        floor = floor._replace(streams=outage_streams)
        return Run(sim._replace(streams=streams), floor), floor

    def _overriding(self, keys: Floats) -> Floats:
        """Fixed operations go first, in their order, and then the products of higher priority."""
        book = self.book
        if self._has_priorities:
            keys = keys - np.unique(self._priority, return_inverse=True)[1] * (np.ptp(keys) + 1)
        if book.is_fixed.any():
            ahead_of_all = book.not_before - self._first_stop + keys.min() - 1
            keys = np.where(book.is_fixed, ahead_of_all, keys)
        return keys

    def _finish(self, run: Run, floor: FloorState) -> None:
        """Run until the last job has left, and end each deadlock on the way."""
        stop, moved_at = self._first_stop, self._first_stop
        longest_pause = 2 * (self.book.network.period or 0) + self._check_interval
        while run.sim.run["jobs"][0]:
            stop += self._check_interval
            if not len(run.through(np.array([stop]))):
                raise KeyboardInterrupt
            if not run.sim.run["jobs"][0] or run.is_serving:
                continue
            moved_at = max(run.sim.classes["changed"].max(), moved_at)
            if stop - moved_at < longest_pause or _waive_minimums(run, floor):
                continue
            give_up_at = max(self._last_change, moved_at) + _DEADLOCK_CHECKS * longest_pause
            if stop > floor.machines["down_until"].max(initial=give_up_at):
                name = self.book.network.classes[run.jobs["job_class"][0]]
                raise InputError(
                    f"the jobs of class {quote(name)} are never served: after time "
                    f"{moved_at:g}, no machine that may take them is on shift."
                )


def _waive_minimums(run: Run, floor: FloorState) -> bool:
    """End a deadlock of batches and runs that wait for one another. Say whether a job started."""
    least_batch = floor.classes["least_batch"].copy()
    floor.classes["least_batch"], floor.machines["run_left"] = 1, 0
    _decide_again(run)
    floor.classes["least_batch"] = least_batch
    return run.is_serving


def _fixed_starts_in_short_shifts(book: Book) -> list[tuple[float, int]]:
    """The starts and machines of fixed operations, at servers that some shift staffs in part."""
    network = book.network
    servers = [
        j
        for j, shifts in network.machine_schedules.items()
        if any(0 < machines < network.most_machines[j] for machines in shifts.values)
    ]
    is_there = np.isin(book.fixed_machine, np.flatnonzero(np.isin(book.machine_server, servers)))
    starts, machines = book.not_before[is_there].tolist(), book.fixed_machine[is_there].tolist()
    return sorted(set(zip(starts, machines, strict=True)))


def _call_in(run: Run, floor: FloorState, time: float, machine: int) -> bool:
    """Run to a time, and put a machine on shift in place of an idle one. Say whether it took that.

    A shift says how many machines work, and not which. A fixed operation says which.
    """
    run.through(np.array([time]))
    clocks, wanted = run.sim.clocks, floor.machines[machine]
    server = run.sim.servers[wanted["server"]]
    is_fit = wanted["held_activity"] == NONE and wanted["down_until"] <= time
    if not (clocks["subject"][machine] == state.OFF_SHIFT and is_fit and server["free"]):
        return False
    # The two change places in the server's linked lists of idle and of absent machines.
    idle = int(server["first_idle"])
    other = {machine: idle, idle: machine}
    clocks[[machine, idle]] = clocks[[idle, machine]]
    links = clocks["link"][server["first_machine"] :][: server["machines"]]
    links[:] = [other.get(link, link) for link in links.tolist()]
    for end in "first_idle", "last_idle", "off_shift":
        server[end] = other.get(int(server[end]), server[end])
    _decide_again(run)
    return True


def _decide_again(run: Run) -> None:
    run.sim.run["stock"] = np.nan  # a new safety stock has every server decide again
    run.through(np.array([run.now]))


def _copy(array: Records) -> Records:
    """NumPy copies records field by field, and bytes much faster."""
    return array.view(np.uint8).copy().view(array.dtype) if array.size else array


def _without_arrivals(network: Network) -> Network:
    floor = network.floor._replace(products=())
    return replace(
        network, arrival_rate=0 * network.arrival_rate, arrival_schedules={}, floor=floor
    )


def _floor(book: Book, table: Table) -> FloorState:
    network, n = book.network, len(book.network.classes)
    floor = floor_state(network, table, book.downtime)
    floor.classes["to_come"] = np.bincount(book.job_class, minlength=n)
    family = floor.classes["family"][book.job_class]
    floor.classes["family_to_come"] = np.bincount(family, minlength=n)
    floor.servers["queue"] = n + network.server_group
    operations = np.zeros(len(book), state.OPERATION)
    operations["job_class"], operations["lot_size"] = book.job_class, book.size
    operations["lot_size"][: len(book.finished_pieces)] = book.finished_pieces
    operations["queue"] = floor.servers["queue"][network.server[book.default_activity]]
    operations["not_before"], operations["fixed_machine"] = book.not_before, book.fixed_machine
    operations["fixed_batch"], operations["fixed_batch_size"] = _fixed_batches(book)
    operations["is_last"][book.last] = True
    operations["has_begun"] = book.is_fixed & (book.not_before < book.start)
    floor.outages["due"][floor.outages["kind"] == state.FAILURE] = book.start
    records = n + len(network.servers) + len(book.first)
    ties = np.full((records, floor.ties.shape[1]), NONE, np.int32)
    return floor._replace(operations=operations, ties=ties)


def _fixed_batches(book: Book) -> tuple[Ints, Ints]:
    """Each fixed operation's batch, and its size. A batch has one machine, start and family."""
    network, fixed = book.network, np.flatnonzero(book.is_fixed)
    number, size = np.full(len(book), NONE), np.ones(len(book), np.int64)
    family = batch_families(network)[book.job_class]
    batches: dict[tuple[int, float, int], list[int]] = {}
    for k in fixed.tolist():
        room = network.floor.of_class(book.job_class[k]).batch_size
        key = book.fixed_machine[k], book.not_before[k], family[k]
        if not 0 < len(batches.get(key, ())) < room:
            batches[key] = []
        batches[key].append(k)
        number[k] = batches[key][0]
    size[fixed] = np.bincount(number[fixed])[number[fixed]]
    return number, size


def _state(book: Book, empty: SimulationState) -> SimulationState:
    """The state of an empty network, with a queue for each server and a record for each job."""
    network, run = book.network, empty.run
    queues = len(network.classes) + len(network.servers)
    records = np.zeros(queues + len(book.first), state.JOB)
    records["link"][:queues] = records["back"][:queues] = np.arange(queues)
    records["turn"][:queues] = records["priority"][:queues] = np.inf
    jobs, release, due = records[queues:], book.of_jobs("release"), book.of_jobs("due")
    jobs["job_class"], jobs["operation"] = book.job_class[book.first], book.first
    jobs["status"], jobs["activity"], jobs["entered"] = state.NEW, NONE, release
    jobs["due"] = np.where(due < np.inf, due, release + book.time_left[book.first])

    empty.servers["selects"] = True
    for j in network.machine_schedules:
        pauses = pauses_with_shift(network, j)
        empty.servers["shift_end"][j] = state.PAUSE if pauses else state.FINISH
    clocks = len(empty.clocks) + 1
    if network.floor.has_outages or book.downtime:
        clocks += len(book.machine_server)
    run["first_job_clock"], run["fresh_record"] = clocks - len(network.classes), len(records)
    run["jobs"], run["room"], run["most_jobs"] = len(jobs), len(jobs) + 1, len(jobs) + 1
    if book.not_before.any() or book.delay.any() or network.floor.unlimited:
        clocks += len(network.servers) + len(jobs)
    return empty._replace(
        records=records,
        calendar=new_calendar(clocks),
        products=np.zeros(1, state.PRODUCT),
        service_levels=empty.service_levels[:0],
    )
