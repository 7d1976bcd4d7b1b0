"""Job records: entering and leaving the network, its queues, and what is measured on the way."""

import numpy as np

from fluidq.dispatch.ranking import count_waiting
from fluidq.simulation import histogram
from fluidq.simulation.calendar import set_clock, start_clock
from fluidq.simulation.state import (
    FREE,
    IN_SERVICE,
    LOST,
    NEW,
    NONE,
    SAME_INSTANT,
    WAITING,
    FloorState,
    Number,
    SimulationState,
)
from fluidq.simulation.variates import PATIENCE, PRODUCT, duration, uniform
from fluidq.support.arrays import Record
from fluidq.support.compiled import inlined, routine


@inlined
@routine
def new_job(sim: SimulationState, floor: FloorState | None, i: Number) -> int:
    """The record of a job that arrives from outside."""
    run, job_class, job = sim.run[0], sim.classes[i], sim.run[0].spare_record
    if job == NONE:
        job = run.fresh_record
        run.fresh_record += 1
    else:
        run.spare_record = sim.records[job].link
    product = np.uint64(job_class.first_product)
    if job_class.stop_product - job_class.first_product > 1:
        draw = uniform(sim.streams[i, PRODUCT])
        while draw >= sim.products[product].below:
            product += np.uint64(1)
    run.jobs += 1
    run.entered += 1
    record = sim.records[np.uint64(job)]
    record.link, record.job_class, record.product, record.status = NONE, i, product, NEW
    record.number, record.entered, record.waited = run.entered, run.now, 0.0
    record.due = run.now + sim.products[product].lead_time
    record.priority = sim.products[product].priority
    sim.products[product].arrived += 1
    if floor is not None:
        for tie in range(floor.ties.shape[1]):
            floor.ties[job, tie] = NONE
    return job


@inlined
@routine
def leave(sim: SimulationState, job: Number, finished: bool) -> None:
    """Count a job that has finished or given up, and free its record."""
    run, record = sim.run[0], sim.records[job]
    product = sim.products[record.product]
    product.tardiness += max(run.now - record.due, 0.0)
    product.overdue_time += max(run.now - max(record.due, run.measured_from), 0.0)
    if finished:
        product.finished += 1
        product.on_time += run.now <= record.due * SAME_INSTANT
        product.waiting_time += record.waited
        product.job_time += run.now - max(record.entered, run.measured_from)
        if len(sim.histograms):
            row = 2 * (len(sim.classes) + np.int64(record.product))
            histogram.add(sim.histograms, row, record.waited * run.pace)
            histogram.add(sim.histograms, row + 1, (run.now - max(record.entered, 0.0)) * run.pace)
    else:
        product.gave_up += 1
    _free(sim, job)


@inlined
@routine
def lose(sim: SimulationState, job: Number) -> None:
    """Count an arrival that found no room, and free its record."""
    record = sim.records[job]
    record.status = LOST
    sim.classes[record.job_class].lost += 1
    sim.products[record.product].lost += 1
    _end_wait(sim, record, False)
    if len(sim.log):
        write_to_log(sim, record)
    _free(sim, job)


@inlined
@routine
def bring_up_to_date(sim: SimulationState, i: Number) -> None:
    job_class, now = sim.classes[i], sim.run[0].now
    job_class.job_time += (sim.jobs[i] + job_class.delayed) * (now - job_class.changed)
    job_class.changed = now


@inlined
@routine
def begin_wait(sim: SimulationState, floor: FloorState | None, job: Number) -> None:
    """Note that a job has come to its class, and start its patience."""
    run, record = sim.run[0], sim.records[job]
    i, record.queued, record.activity = record.job_class, run.now, NONE
    if floor is not None and floor.classes[i].patience > 0:
        wait = duration(sim.streams[i, PATIENCE], floor.classes[i].patience, sim.samples)
        start_clock(sim.calendar, run.first_job_clock + job, run.now + wait)


@inlined
@routine
def stop_patience(sim: SimulationState, floor: FloorState | None, job: Number) -> None:
    if floor is not None and floor.classes[sim.records[job].job_class].patience > 0:
        set_clock(sim.calendar, sim.run[0].first_job_clock + job, np.inf)


@inlined
@routine
def take_place(floor: FloorState, record: Record, j: Number) -> None:
    """Count a job in a server's finite buffer, until it leaves its queue."""
    record.place = j
    floor.servers[j].placed += 1


@inlined
@routine
def join_queue(sim: SimulationState, floor: FloorState | None, job: Number) -> None:
    """Put a job behind those of its priority or higher, and number it in order of arrival."""
    run, record = sim.run[0], sim.records[job]
    queue = sim.classes[record.job_class].queue
    run.turns += 1
    record.turn = run.turns
    before, after = np.uint32(sim.records[queue].back), queue
    if floor is not None:
        if len(floor.operations):
            queue = floor.operations[record.operation].queue
        before, after = _place_by_priority(sim, queue, record.priority)
    _insert(sim, floor, job, before, after)


@inlined
@routine
def rejoin_queue(sim: SimulationState, floor: FloorState | None, job: Number) -> None:
    """Give an interrupted job the place that it had. It needs no room, and no longer gives up."""
    record = sim.records[job]
    if floor is not None and floor.classes[record.job_class].gate != NONE:
        take_place(floor, record, sim.activities[record.activity].server)
    queue = sim.classes[record.job_class].queue
    before, after = queue, np.uint32(sim.records[queue].link)
    while after != queue and goes_before(sim.records[after], record):
        before, after = after, np.uint32(sim.records[after].link)
    _insert(sim, floor, job, before, after)


@inlined
@routine
def leave_queue(sim: SimulationState, floor: FloorState | None, job: Number) -> None:
    record = sim.records[job]
    unlink(sim, record)
    _count_waiting(sim, floor, record.job_class, -1)
    stop_patience(sim, floor, job)
    if floor is not None and floor.classes[record.job_class].gate != NONE:
        floor.servers[record.place].placed -= 1


@inlined
@routine
def unlink(sim: SimulationState, record: Record) -> None:
    sim.records[np.uint32(record.back)].link = record.link
    sim.records[np.uint32(record.link)].back = record.back
    record.link = NONE


@inlined
@routine
def link_by_priority(sim: SimulationState, job: Number, queue: Number) -> None:
    """Put a job in the queue of a gate."""
    before, after = _place_by_priority(sim, np.uint32(queue), sim.records[job].priority)
    _link(sim, job, before, after)


@inlined
@routine
def begin_service(sim: SimulationState, record: Record, a: Number, machine: Number) -> None:
    """Note that a job is on a machine. Its wait ends the first time."""
    run, job_class = sim.run[0], sim.classes[record.job_class]
    if record.activity == NONE:
        wait = run.now - record.queued
        record.started = run.now
        record.waited += wait
        job_class.starts += 1
        job_class.waiting_time += wait
        _end_wait(sim, record, True)
        if len(sim.histograms):
            histogram.add(sim.histograms, 2 * record.job_class, wait * run.pace)
    record.status, record.activity, record.machine = IN_SERVICE, a, machine
    record.resumed = run.now


@inlined
@routine
def end_visit(sim: SimulationState, job: Number) -> None:
    """Note that a job's service is over, or that it has given up waiting."""
    run, record = sim.run[0], sim.records[job]
    job_class = sim.classes[record.job_class]
    if record.status == WAITING:
        job_class.gave_up += 1
        _end_wait(sim, record, False)
    else:
        time = run.now - record.queued
        job_class.served += 1
        job_class.time_in_class += time
        if len(sim.histograms):
            histogram.add(sim.histograms, 2 * record.job_class + 1, time * run.pace)
    if len(sim.log):
        write_to_log(sim, record)


@inlined
@routine
def write_to_log(sim: SimulationState, record: Record) -> None:
    run = sim.run[0]
    record.ended = run.now
    sim.log[run.logged] = record
    run.logged += 1


@inlined
@routine
def _end_wait(sim: SimulationState, record: Record, started: bool) -> None:
    run, job_class = sim.run[0], sim.classes[record.job_class]
    job_class.queue_time += run.now - max(record.queued, run.measured_from)
    if len(sim.service_levels):
        intervals = sim.service_levels.shape[1]
        interval = int(record.queued * SAME_INSTANT / run.cycle * intervals) % intervals
        level = sim.service_levels[record.job_class, interval]
        level.arrivals += 1
        if started and run.now <= (record.queued + job_class.target_wait) * SAME_INSTANT:
            level.in_time += 1


@inlined
@routine
def _place_by_priority(
    sim: SimulationState, queue: Number, priority: float
) -> tuple[Number, Number]:
    """The neighbours of a new job. The search starts from the end whose priority is nearer."""
    first, last = np.uint32(sim.records[queue].link), np.uint32(sim.records[queue].back)
    if sim.records[first].priority - priority < priority - sim.records[last].priority:
        before, after = queue, first
        while sim.records[after].priority >= priority:
            before, after = after, np.uint32(sim.records[after].link)
    else:
        before, after = last, queue
        while sim.records[before].priority < priority:
            before, after = np.uint32(sim.records[before].back), before
    return before, after


@inlined
@routine
def goes_before(one: Record, other: Record) -> bool:
    if one.priority == other.priority:
        return one.turn < other.turn
    return one.priority > other.priority


@inlined
@routine
def _insert(
    sim: SimulationState, floor: FloorState | None, job: Number, before: Number, after: Number
) -> None:
    """Make a job wait between two neighbours in a queue."""
    record = sim.records[job]
    record.status = WAITING
    _link(sim, job, before, after)
    _count_waiting(sim, floor, record.job_class, 1)


@inlined
@routine
def _link(sim: SimulationState, job: Number, before: Number, after: Number) -> None:
    sim.records[job].back, sim.records[job].link = before, after
    sim.records[before].link = sim.records[after].back = job


@inlined
@routine
def _free(sim: SimulationState, job: Number) -> None:
    run, record = sim.run[0], sim.records[job]
    run.jobs -= 1
    record.status, record.link, run.spare_record = FREE, run.spare_record, job


@inlined
@routine
def _count_waiting(sim: SimulationState, floor: FloorState | None, i: Number, jobs: int) -> None:
    if floor is not None:
        floor.classes[i].waiting += jobs
        floor.classes[floor.classes[i].family].family_waiting += jobs
        if len(sim.table.ranking.parts):
            count_waiting(sim.table.ranking.queues[i], floor.signals, jobs)
